// How a worker and the control core talk about peers and paths. They share no table but
// the counts of helped datagrams.
//
// The worker owns both tables: it opens, evicts and expires their entries, and reports that. The
// control core runs an entry's timers under the same index, and sends back a new view whenever one
// changes. An entry's serial number keeps a late view from reaching its successor.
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

/// How a flow's packets leave, so that probes and greetings can follow them.
struct EgressHeaders {
    std::array<u8, max_link_header> link;
    u8 link_size;
    u8 traffic_class;
    u32 flow_label;
    u16 interface;  ///< A host's link.
    PortId port;
    PortId inside;

    /// From a packet that leaves that way, or one that has come the opposite way.
    static EgressHeaders of(Packet& packet, bool is_inbound) noexcept;

    /// What the link leaves for IP.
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

/// What a flow's latest datagram was, and what its rule asks for.
struct FlowUse {
    peering::Demand demand{};
    bool is_large : 1 = false;
    bool is_helped : 1 = false;
    bool resumes_help : 1 = false;   ///< It is the first to need help for so long that it waits.
    bool follows_pause : 1 = false;  ///< The same for any datagram, since a NAT may have forgotten.
    bool is_invitation : 1 = false;  ///< It is no datagram, but a probe from the remote host.
    bool is_invited : 1 = false;     ///< There has lately been such a probe.
    bool is_wrapped : 1 = false;     ///< That probe was.
    bool is_trusted : 1 = false;     ///< Its rule vouches for the peer.
    bool forces_options : 1 = false;
    bool needs_exact_size : 1 = false;  ///< Hosts are told the size, so an estimate will not do.
};

/// Datagrams that were sent to a peer with options, and that were received from it so.
template <class Count>
struct Helped {
    Count out{};
    Count in{};
};

namespace report {

/// The flow that an answer or an ICMP error is about: a path's own, or one of a peer's two.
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

/// It replaces whatever had its index.
struct PeerOpened {
    PeerUsed first;
    PathKey hosts;
    u32 serial;
    u16 port;
    Helped<u64> earlier;  ///< What its index has counted for other peers.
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
    /// For a busy flow: it wants a probe, or its datagram has served as one.
    enum class Check : u8 { not_now, by_probe, in_data };

    Index path;
    EgressHeaders egress;
    FlowUse use;
    Check check = Check::not_now;
    u16 size = 0;  ///< These two are for `in_data`.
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
    bool is_answered;  ///< By an endpoint further on, whose key it shows.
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
    /// By a peer's index. The worker writes them, and they never go back.
    ZeroedArray<Helped<Relaxed<u64>>> helped;

    /// The control core counts up when rules have gone, or the process is to stop. The worker then
    /// tells the peers, and sets `withdrawn` to the same number once they need it no longer.
    alignas(RTE_CACHE_LINE_SIZE) std::atomic<u32> withdrawal = 0;
    Relaxed<bool> is_stopping;
    /// When a port last lost frames that it had no time to receive.
    Relaxed<TimePoint> last_overrun{TimePoint::min()};
    alignas(RTE_CACHE_LINE_SIZE) Relaxed<u32> withdrawn;
};

/// The worker's end.
class Reporter {
public:
    Reporter(Context& context, Channel& channel) noexcept : context_(context), channel_(channel) {}

    /// Whether there is room to open or close an entry. Half is kept for those that are open.
    bool has_room() const noexcept { return channel_.reports.size() < Channel::ring_size / 2; }
    /// Returns false, and counts that, if there is no room at all.
    bool send(const Report& report) noexcept;
    /// The same, for a report that a stranger can cause at any rate. Those get a quarter.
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

/// An instant in four bytes, for a table's entries. It comes round after 49 days.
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
