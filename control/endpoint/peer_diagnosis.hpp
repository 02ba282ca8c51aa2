// Why a peer is in its state, and what an operator can do about it.
#pragma once

#include <string>

#include "nodes/endpoint/channel.hpp"
#include "nodes/endpoint/rules.hpp"
#include "protocol/peering/peer.hpp"

namespace surplus {

using PeerState = peering::Peer::State;

/// If an address's pairs of hosts have different causes, the first in this order is shown.
enum class PeerCause : u8 {
    helping,
    options_dropped,
    not_needed,
    trusted,  ///< The peer answers no greeting, and its rule does not require that.
    ports_not_covered,
    port_blocked,
    cannot_reassemble,
    stopped,
    went_silent,
    not_covered,  ///< The peer answers for other local hosts, but not for this one.
    no_surplus,
    unreachable,
    firewall,
    greeting,
};

std::string_view name_of(PeerCause cause) noexcept;

/// Problems sort first.
struct PeerCondition {
    bool is_fine = true;
    PeerCause cause = PeerCause::greeting;
    PeerState state = PeerState::unknown;

    auto operator<=>(const PeerCondition&) const = default;
};

/// What the diagnosis of a pair of hosts needs beside their `Peer`.
class PeerEvidence {
public:
    /// Why a flow that needs help, and has been in use lately, gets none.
    enum class FlowFault : u8 { none, refused, left_out, unanswered, no_mrds };

    /// `counts` are the starting values, left by earlier peers at the same index.
    PeerEvidence(Helped<u64> counts, TimePoint now) noexcept;

    void set_rules(const Coverage& coverage) noexcept;
    /// Call these for each round of greetings, and for each ICMP error about one.
    void on_greeting() noexcept;
    void on_refusal(Refusal refusal) noexcept;
    void on_retraction(TimePoint now) noexcept { retracted_ = now; }
    void on_flow(FlowFault before, FlowFault after, u16 port, TimePoint now) noexcept;

    /// Call after any event, and at `expiry`.
    PeerCondition assess(const peering::Peer& peer, Helped<u64> counts, TimePoint now) noexcept;
    TimePoint expiry(TimePoint now) const noexcept;

    /// As in a `Problem`. The remedy is empty if there is nothing to do.
    struct Explanation {
        std::string finding;
        std::string remedy{};

        std::string sentences() const { return remedy.empty() ? finding : finding + ". " + remedy; }
    };

    /// `local` is the text with which to name the local host.
    Explanation explain(PeerCondition condition, const peering::Peer& peer, std::string_view local,
                        u16 peer_port) const;

private:
    static constexpr TimePoint long_ago{Duration::min() / 2};

    struct Flows {
        u32 count = 0;
        u16 port = 0;  ///< The remote port of the latest such flow.
    };

    const Flows& flows(FlowFault fault) const noexcept {
        return flows_[static_cast<size_t>(fault)];
    }
    void follow(const peering::Peer& peer, Helped<u64> counts, TimePoint now) noexcept;
    PeerState state_of(const peering::Peer& peer, TimePoint now) const noexcept;
    bool has_unhelped_flows() const noexcept;
    PeerCause cause_if_working(const peering::Peer& peer) const noexcept;
    PeerCause cause_if_absent(TimePoint now) const noexcept;
    std::string remedy_for_firewall(u16 peer_port) const;

    std::array<Flows, 5> flows_{};
    u64 helped_;  // the sum of both counts
    TimePoint last_helped_ = long_ago;
    TimePoint greeting_until_;  // before then, silence is no fault
    TimePoint retracted_ = long_ago;
    TimePoint unanswered_since_{};
    peering::PortSet own_ports_;
    std::optional<Refusal> refusal_;
    u8 greetings_since_refusal_ = 0;
    EndpointRule::Peer trust_ = EndpointRule::Peer::discover;
    bool was_greeted_ = false;
    bool was_known_ = false;  // the peer has answered our greetings, or sent its own
    bool is_calling_ = false;
};

}  // namespace surplus
