#pragma once

#include <deque>
#include <map>

#include "pipeline/exchange.hpp"
#include "pipeline/forwarding_table.hpp"
#include "pipeline/rcu.hpp"
#include "protocol/neighbor_discovery.hpp"

namespace surplus {

/// ARP and IPv6 neighbour discovery, on the control core: it asks, answers and ages, and keeps the
/// first packets for a neighbour until it has answered.
class NeighborCache : Pinned {
public:
    /// Packets, for all neighbours together.
    static constexpr u32 max_waiting = 1024;

    /// As in RFC 4861 §7.3.2. A `failed` entry is a gateway's, which stays in the table.
    enum class State : u8 { incomplete, reachable, stale, probe, failed, permanent };

    struct Entry {
        NeighborId id = 0;
        State state = State::failed;
        u8 questions = 0;
        u32 routes = 0;  ///< The sets of next hops that have it as a gateway.
        Time since{};    ///< The last answer or question.
        std::vector<Packet*> waiting{};
    };

    /// `context` is the control core's own.
    NeighborCache(ForwardingTable& table, Exchange& exchange, Rcu& rcu, Context& context) noexcept
        : table_(table), exchange_(exchange), rcu_(rcu), context_(context) {}

    /// Takes what the workers have handed over, and runs the timers. Returns when there is more.
    Time serve();
    /// Drops the packets that still wait.
    void finish();

    /// Keeps neighbours in the table, each at one id, for as long as it lives.
    class Pins {
    public:
        explicit Pins(NeighborCache& cache) noexcept : cache_(cache) {}
        Pins(Pins&&) = default;
        ~Pins();

        /// Throws when the table is full.
        NeighborId add(const Neighbor& neighbor);

    private:
        NeighborCache& cache_;
        std::vector<std::map<Neighbor, Entry>::iterator> entries_;
    };

    void set_permanent(const Neighbor& neighbor, const Mac& mac);
    /// In order.
    std::vector<Neighbor> permanent() const;
    /// Returns whether anything was known of it.
    bool forget(const Neighbor& neighbor);

    const std::map<Neighbor, Entry>& entries() const noexcept { return entries_; }

private:
    using Iterator = std::map<Neighbor, Entry>::iterator;

    Iterator enter(const Neighbor& neighbor);
    Iterator enter_or_throw(const Neighbor& neighbor);
    void hold(Packet& packet);
    void hear(Packet& packet);
    void learn(Iterator entry, const Mac& mac, State state);
    void age(Iterator entry);
    void ask(Iterator entry, State state);
    void give_up(Iterator entry);
    void hand_back(Entry& entry, bool resolved);
    void reroute(Packet& packet);
    void say(InterfaceId interface, NeighborMessage message, std::optional<Mac> receiver);

    ForwardingTable& table_;
    Exchange& exchange_;
    Rcu& rcu_;
    Context& context_;
    std::map<Neighbor, Entry> entries_;
    std::map<NeighborId, Neighbor> gateways_;
    std::deque<Neighbor> unanswered_;  // the latest to be asked for, whatever came of it
    std::vector<NeighborId> erased_;
    size_t packets_waiting_ = 0;
    Time next_ageing_{};
};

}  // namespace surplus
