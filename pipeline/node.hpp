#pragma once

#include <memory>

#include "pipeline/burst.hpp"
#include "pipeline/context.hpp"
#include "pipeline/node_spec.hpp"

namespace surplus {

/// One step of the graph. Each worker has its own instance, which only that worker touches. The
/// workers' instances lie side by side on the heap, so whatever one writes has cache lines of its
/// own.
class alignas(RTE_CACHE_LINE_SIZE) Node : Pinned {
public:
    Node(Context& context, NodeSpec spec) noexcept : context_(context), spec_(std::move(spec)) {}
    virtual ~Node() = default;

    const NodeSpec& spec() const noexcept { return spec_; }

    /// Returns how many packets it has worked on, or as a source brought in.
    size_t run(Burst& burst) noexcept {
        const size_t given = burst.size();
        burst.begin_node(spec_.serves);
        context_.trace([&](Tracer& tracer) { tracer.visiting(spec_, burst); });
        process(burst);
        return spec_.is_source ? burst.size() - given : burst.served();
    }

    /// Gives up at most `limit` things whose time has run out. Runs every few milliseconds, with or
    /// without traffic, unless time is that of capture files. Runs with `never` when the worker
    /// stops.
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
