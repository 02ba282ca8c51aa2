// The messages about peers and paths between a worker and the control core. The only table that the
// two share holds the counts of helped datagrams.
//
// The worker owns the peer and path tables: it opens, evicts and expires entries, and reports that.
// The control core runs each entry's timers under the same index, and sends back a view, a summary
// of its state, when that changes. Serial numbers keep a late view from a reused index.
#pragma once

#include <variant>

#include <surplus/dplpmtud.hpp>

#include "drivers/port.hpp"
#include "nodes/endpoint/counters.hpp"
#include "nodes/endpoint/path_view.hpp"
#include "os/doorbell.hpp"
#include "pipeline/context.hpp"
#include "pipeline/ring.hpp"
#include "protocol/ip/icmp.hpp"
#include "protocol/peering/greeting.hpp"
#include "protocol/peering/peer_view.hpp"
#include "util/index_list.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

using dplpmtud::PathKey;

/// A flow's egress port and headers, so that probes and greetings take the same route.
struct EgressHeaders {
    std::array<u8, max_link_header> link;
    u8 link_size;
    u8 traffic_class;
    u32 flow_label;
    u16 interface;  ///< In host mode, the link's number.
    PortId port;
    PortId inside;

    /// Takes the headers from an outbound packet, or reverses those of an inbound one.
    static EgressHeaders of(Packet& packet, bool is_inbound) noexcept;

    /// The egress link's MTU for IP, after any PPPoE header.
    u16 mtu(const Ports& ports) const noexcept {
        return ip_mtu_under(link, link_size, ports[port]->mtu({.link = interface}));
    }
    /// The largest packet that the local hosts can send. A host's stack has its link's MTU.
    u16 host_mtu(const Ports& ports, bool is_host) const noexcept {
        return is_host ? mtu(ports) : ip_mtu_under(link, link_size, ports[inside]->mtu());
    }

    /// A frame with this link header, and room for `ip_size` bytes. Null if no buffer is free.
    Packet* create(Context& context, size_t ip_size) const noexcept;
};

/// Describes a flow's latest datagram, and what its rule asks for.
struct FlowUse {
    peering::Demand demand{};
    bool is_large : 1 = false;
    bool is_helped : 1 = false;
    bool resumes_help : 1 = false;   ///< The first to need help after a long pause, so it waits.
    bool follows_pause : 1 = false;  ///< The first of any size after a pause; a NAT may forget it.
    bool is_invitation : 1 = false;  ///< This reports a probe from the peer, not a datagram.
    bool is_invited : 1 = false;     ///< The peer has recently probed this flow.
    bool is_wrapped : 1 = false;     ///< The peer's probe was wrapped.
    bool is_trusted : 1 = false;     ///< The rule has peer=known or peer=always.
    bool forces_options : 1 = false;
    bool needs_exact_size : 1 = false;  ///< Under oversize=ptb, an estimate will not do.
};

/// Counts of datagrams that were sent to a peer, and received from it, with options.
template <class Count>
struct Helped {
    Count out{};
    Count in{};
};

namespace report {

/// The flow that an answer or an ICMP error is about: a path, or a peer's greetings or port 0.
struct Subject {
    enum class Kind : u8 { path, peer_port, port_zero };

    Index index;
    Kind kind;
};

struct PeerUsed {
    Index peer;
    EgressHeaders egress;
    peering::Use use;
};

/// Also closes any earlier peer with the same index.
struct PeerOpened {
    PeerUsed first;
    PathKey hosts;
    u32 serial;
    u16 port;
    Helped<u64> earlier;  ///< The counts that earlier peers have left at this index.
};

struct PeerClosed {
    Index peer;
    Helped<u64> counts;
};

/// The peer has taken back the announcement of a flow, as it does when it stops.
struct Retracted {
    Index peer;
};

struct Greeted {
    Index peer;
    bool is_authentic;
    peering::Greeting greeting;
};

struct PathUsed {
    /// How a busy flow's size is checked: by a separate probe, or by a REQ in this datagram.
    enum class Check : u8 { not_now, by_probe, in_data };

    Index path;
    EgressHeaders egress;
    FlowUse use;
    Check check = Check::not_now;
    u16 size = 0;  ///< `size` and `token` are valid with `in_data`.
    u32 token = 0;
};

struct PathOpened {
    PathUsed first;
    PathKey key;
    u32 serial;
    Index peer;
};

struct PathClosed {
    Index path;
};

struct Answered {
    Subject subject;
    u32 token;
    std::optional<Mrds> mrds;
    dplpmtud::Hints hints;
};

struct IcmpError {
    Subject subject;
    std::optional<u32> token;
    std::optional<size_t> mtu;               ///< If it is a PTB.
    Refusal refusal = Refusal::unreachable;  ///< If it is not.
};

/// A greeting between two hosts that no rule covers.
struct Stranger {
    PathKey hosts;
    PortId inside;
    bool is_answered;  ///< The greeting has a key, so an endpoint behind this one has answered.
};

struct ZeroChecksum {
    PathKey key;
};

}  // namespace report

using Report =
    std::variant<report::PeerClosed, report::PeerOpened, report::PeerUsed, report::Greeted,
                 report::Retracted, report::PathOpened, report::PathUsed, report::PathClosed,
                 report::Answered, report::IcmpError, report::Stranger, report::ZeroChecksum>;

struct Update {
    /// No rule covers the peer any more.
    struct ClosePeer {};

    Index index;
    u32 serial;
    std::variant<PathView, peering::PeerView, ClosePeer> view;
};

struct Channel : Pinned {
    static constexpr unsigned ring_size = 8192;

    Channel(Doorbell& control_core, u32 max_peers) : control(control_core), helped(max_peers + 1) {}

    Ring<Report> reports{ring_size};
    Ring<Update> updates{ring_size};
    Doorbell& control;
    /// By peer index. Only the worker writes them, and they are not reset when an index is reused.
    ZeroedArray<Helped<Relaxed<u64>>> helped;

    /// The control core increments this when rules are removed, or the process is to stop. The
    /// worker notifies the peers, and copies the number to `withdrawn` once they have finished.
    alignas(RTE_CACHE_LINE_SIZE) std::atomic<u32> withdrawal = 0;
    Relaxed<bool> is_stopping;
    /// When a port last lost frames that it had no time to receive.
    Relaxed<TimePoint> last_overrun{TimePoint::min()};
    alignas(RTE_CACHE_LINE_SIZE) Relaxed<u32> withdrawn;
};

/// The worker's end of a `Channel`.
class Reporter {
public:
    Reporter(Context& context, Channel& channel) noexcept : context_(context), channel_(channel) {}

    /// Whether an entry may be opened or closed. Half the ring is reserved for other reports.
    bool has_room() const noexcept { return channel_.reports.size() < Channel::ring_size / 2; }
    /// Returns false, and counts the loss, if the ring is full.
    bool send(const Report& report) noexcept;
    /// Sends a report that any host can cause at any rate, unless the ring is a quarter full.
    void offer(const Report& report) noexcept {
        channel_.reports.size() < Channel::ring_size / 4
            ? void(send(report))
            : context_.counters.add(counter::control_ring_full);
    }

    /// Wakes the control core, if there have been reports. Once for each burst.
    void flush() noexcept {
        if (std::exchange(has_sent_, false)) {
            channel_.control.ring();
        }
    }

private:
    Context& context_;
    Channel& channel_;
    bool has_sent_ = false;
};

/// A compact timestamp for table entries, in milliseconds. It wraps around after 49 days.
class Moment {
public:
    Moment() = default;
    explicit Moment(TimePoint time) noexcept
        : millisecond_(static_cast<u32>(time.since_origin() / std::chrono::milliseconds{1})) {}

    /// Further back than any timer reaches.
    Moment long_before() const noexcept {
        Moment earlier = *this;
        earlier.millisecond_ -= 1U << 30;
        return earlier;
    }

    std::chrono::milliseconds operator-(Moment earlier) const noexcept {
        return std::chrono::milliseconds{millisecond_ - earlier.millisecond_};
    }

private:
    u32 millisecond_ = 0;
};

}  // namespace surplus
