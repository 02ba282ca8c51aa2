// A thin typed layer over rte_graph.
#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "pipeline/node.hpp"

struct rte_graph;
struct rte_node;

namespace surplus {

/// One worker's graph: a chain of nodes, and sources that feed it. A node has an edge to each
/// later node up to the first that sees every burst, so bursts skip what they do not need.
class Graph : Pinned {
public:
    /// One walk in this many is timed. Reading the cycle counter costs as much as a small packet.
    /// It is a prime, so that traffic with a period does not always show the same bursts.
    static constexpr u64 timing_interval = 17;

    /// Of DPDK's memory, for the streams of up to 32 nodes.
    static constexpr size_t memory = 32 * Burst::stream_size * sizeof(Packet*);

    struct Step {
        explicit Step(std::unique_ptr<Node> own_node, bool is_source = false) noexcept
            : node(std::move(own_node)), source(is_source) {}

        std::unique_ptr<Node> node;
        bool source;
        std::vector<const Step*> next{};
        Relaxed<u64> calls{};
        Relaxed<u64> packets{};
        Relaxed<u64> timed_packets{};
        Relaxed<u64> timed_cycles{};
    };

    Graph() = default;
    ~Graph();

    /// Adds a node to the end of the chain.
    void add(std::unique_ptr<Node> node) { steps_.emplace_back(std::move(node)); }

    /// Adds a source, whose packets enter the chain at whichever node is added next.
    void add_source(std::unique_ptr<Node> node) { steps_.emplace_back(std::move(node), true); }

    /// Ends the building. The last node sees every burst and leaves it empty.
    void create(unsigned worker);

    /// Polls each source once and runs its packets to completion. Returns whether there were any.
    bool walk() noexcept;

    void expire(Time now, size_t limit) noexcept {
        for (const Step& step : steps_) {
            step.node->expire(now, limit);
        }
    }

    const std::deque<Step>& steps() const noexcept { return steps_; }

private:
    static u16 run_step(rte_graph* graph, rte_node* node, void** objects, u16 count) noexcept;

    std::deque<Step> steps_;
    rte_graph* graph_ = nullptr;
    // Shared by all the bursts of a walk, so that a later one cannot overtake an earlier one.
    Need needs_ = Need::nothing;
    u64 walks_until_timed_ = 0;
    bool busy_ = false;
};

}  // namespace surplus
