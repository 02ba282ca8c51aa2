// One worker's nodes, and the walk through them.
//
// In most packet graphs each node sorts its packets into a stream for each successor, which
// reorders a flow whose packets take different branches. Here the nodes form one chain, and a burst
// goes along it whole. Each packet has a set of needs, a node works on the packets that have the
// one it serves, and nodes that no packet needs are skipped. Each packet still follows a graph,
// whose edges `find_edges` derives from the nodes' declarations.
#pragma once

#include <deque>
#include <map>
#include <vector>

#include "pipeline/node.hpp"

namespace surplus {

/// The parts of the chain, in order. Within one, nodes stand in the order in which they are added.
enum class Stage : u8 {
    receive,
    lookup,     ///< Chooses the egress port, where that is not the ingress port's partner.
    verify,     ///< Checks whole packets.
    translate,  ///< Takes datagrams apart, and puts them together.
    filter,     ///< Finishes the checks, and drops by them.
    forward,    ///< Local delivery, errors, and the new link header.
    egress,     ///< Last changes, for the egress port.
    transmit,
};

/// One worker's graph.
class Graph : Pinned {
public:
    /// Only one walk in this many is timed, as reading the cycle counter costs as much as a small
    /// packet. The number is prime, so that periodic traffic does not bias the samples.
    static constexpr u64 timing_interval = 17;

    struct alignas(RTE_CACHE_LINE_SIZE) Step {
        explicit Step(NodePtr own_node) noexcept : node(std::move(own_node)) {}

        NodePtr node;
        /// Where a packet can go from here.
        std::vector<const Step*> next{};
        Relaxed<u64> calls{};
        Relaxed<u64> packets{};
        Relaxed<u64> timed_packets{};
        Relaxed<u64> timed_cycles{};
    };

    void add(Stage stage, NodePtr node) { added_.emplace(stage, std::move(node)); }

    /// Call after the last `add`. Checks the nodes' declarations; the last must serve every packet.
    void connect();

    /// Polls each source once and runs its packets to completion. Returns whether there were any.
    bool walk() noexcept;

    void expire(TimePoint now, size_t limit) noexcept {
        for (const Step& step : steps_) {
            step.node->expire(now, limit);
        }
    }

    const std::deque<Step>& steps() const noexcept { return steps_; }

private:
    /// The fields of a step that a walk reads, kept compact.
    struct Link {
        Step* step;
        Needs serves;
    };

    struct Source {
        Step* step;
        size_t first_link;  ///< Where the source's packets join the chain.
    };

    size_t run(Step& step, bool is_timed) noexcept;

    std::multimap<Stage, NodePtr> added_;
    std::deque<Step> steps_;
    std::vector<Source> sources_;
    std::vector<Link> chain_;
    ZeroedArray<Burst> burst_{1};
    u64 walks_until_timed_ = 0;
};

}  // namespace surplus
