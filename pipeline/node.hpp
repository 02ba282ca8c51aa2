#pragma once

#include <memory>

#include "pipeline/burst.hpp"
#include "pipeline/context.hpp"
#include "pipeline/node_spec.hpp"

namespace surplus {

/// One step of the graph. Each worker has its own instance, which only that worker touches. The
/// alignment prevents false sharing between instances that are adjacent on the heap.
class alignas(RTE_CACHE_LINE_SIZE) Node : Pinned {
public:
    Node(Context& context, NodeSpec spec) noexcept : context_(context), spec_(std::move(spec)) {}
    virtual ~Node() = default;

    const NodeSpec& spec() const noexcept { return spec_; }

    /// Returns how many packets the node has worked on, or for a source how many it has added.
    size_t run(Burst& burst) noexcept {
        const size_t given = burst.size();
        burst.begin_node(spec_.serves);
        context_.trace([&](Tracer& tracer) { tracer.visiting(spec_, burst); });
        process(burst);
        return spec_.is_source ? burst.size() - given : burst.served();
    }

    /// Expires at most `limit` entries. Runs every millisecond while the worker is awake, except on
    /// capture files, and with `never` when the worker stops.
    virtual void expire(TimePoint /*now*/, size_t /*limit*/) noexcept {}

protected:
    virtual void process(Burst& burst) noexcept = 0;

    Context& context() const noexcept { return context_; }

    void count(Counter counter, u64 amount = 1) noexcept { context_.counters.add(counter, amount); }

private:
    Context& context_;
    NodeSpec spec_;
};

using NodePtr = std::unique_ptr<Node>;

}  // namespace surplus
