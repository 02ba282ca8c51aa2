#pragma once

#include <deque>
#include <map>

#include "control/router/link_output.hpp"

namespace surplus {

/// ARP and IPv6 neighbour discovery, on the control core.
///
/// Workers only read `NeighborTable`, and mark the entries that they use. A packet whose next hop
/// has no MAC address is punted here, and waits while up to three solicitations are sent. It then
/// goes back to its worker, to be routed again or to draw an ICMP error. An entry that goes stale
/// is confirmed only if it has been used. A gateway's is pinned by its routes, whose next hops hold
/// its id; any other id is reused only after an RCU grace period. A gateway whose routes have
/// another next hop is solicited every second, so that its flows can leave it and come back.
///
/// On an interface with a twin, Linux answers the solicitations.
class NeighborCache : Pinned {
public:
    /// Packets, for all neighbours together.
    static constexpr u32 max_waiting = 1024;

    /// As in RFC 4861 §7.3.2. A `failed` entry is a gateway's, which stays in the table.
    enum class State : u8 { incomplete, reachable, stale, probe, failed, permanent };

    struct Entry {
        NeighborId id{};
        State state = State::failed;
        u8 solicitations = 0;
        u32 routes = 0;     ///< The sets of next hops that have it as a gateway.
        u32 watchers = 0;   ///< Those of them that have another.
        TimePoint since{};  ///< The last advertisement or solicitation.
        std::vector<Packet*> waiting{};
    };

    /// `context` is the control core's own.
    NeighborCache(ForwardingTable& table, HandoffRings& rings, Rcu& rcu, Context& context)
        : table_(table), rings_(rings), context_(context), output_(rings, context), erased_(rcu) {}

    /// Each takes over a packet: an ARP or neighbour discovery message, or one whose next hop is
    /// unresolved.
    void receive(Packet& packet);
    void hold(Packet& packet);
    /// Runs the timers. Returns when they are next due.
    TimePoint serve();
    /// Gives up the packets that still wait.
    void flush();

    /// Keeps neighbours in the table, each at one id, for as long as it lives.
    class Pins {
    public:
        explicit Pins(NeighborCache& cache, bool watches = false) noexcept
            : cache_(cache), watches_(watches) {}
        Pins(Pins&&) = default;
        ~Pins();

        /// Throws when the table is full.
        NeighborId add(const Neighbor& neighbor);

    private:
        NeighborCache& cache_;
        bool watches_;
        std::vector<std::map<Neighbor, Entry>::iterator> entries_;
    };

    void set_permanent(const Neighbor& neighbor, const Mac& mac);
    /// Returns whether anything was known of it.
    bool forget(const Neighbor& neighbor);

    const std::map<Neighbor, Entry>& entries() const noexcept { return entries_; }

private:
    using Iterator = std::map<Neighbor, Entry>::iterator;

    Iterator enter(const Neighbor& neighbor);
    Iterator enter_or_throw(const Neighbor& neighbor);
    void learn(Iterator entry, const Mac& mac, State state);
    void age(Iterator entry);
    void solicit(Iterator entry, State state);
    void mark_failed(Iterator entry);
    void release_packets(Entry& entry, bool resolved);
    void reroute(Packet& packet);

    ForwardingTable& table_;
    HandoffRings& rings_;
    Context& context_;
    LinkOutput output_;
    std::map<Neighbor, Entry> entries_;
    std::map<NeighborId, Neighbor> gateways_;
    std::deque<Neighbor> unanswered_;  // the latest to be solicited, whatever came of it
    DeferQueue erased_;
    size_t packets_waiting_ = 0;
    TimePoint next_ageing_{};
};

}  // namespace surplus
