#include "pipeline/node_spec.hpp"

#include <algorithm>
#include <set>
#include <stdexcept>

#include <fmt/core.h>

namespace surplus {
namespace {

/// Follows every set of needs that a packet can have through the chain.
class EdgeFinder {
public:
    explicit EdgeFinder(std::span<const NodeSpec> chain) : chain_(chain), edges_(chain.size()) {}

    std::vector<std::vector<size_t>> find() {
        for (size_t node = 0; node < chain_.size(); ++node) {
            if (chain_[node].is_source) {
                visit(node, {});
            }
        }
        std::vector<std::vector<size_t>> edges;
        for (size_t node = 0; node < chain_.size(); ++node) {
            if (std::ranges::count(visited_, node, &Visit::first) == 0) {
                throw std::logic_error{
                    fmt::format("no packet can reach the node {}", chain_[node].name)};
            }
            edges.emplace_back(edges_[node].begin(), edges_[node].end());
        }
        return edges;
    }

private:
    using Visit = std::pair<size_t, Needs>;

    void visit(size_t node, Needs needs) {
        if (!visited_.emplace(node, needs).second) {
            return;
        }
        for (const Outcome& outcome : chain_[node].outcomes) {
            if (needs.has(outcome.unless)) {
                continue;
            }
            size_t from = node;
            if (!outcome.resumes_at.empty()) {
                from = source_named(outcome.resumes_at, node);
                edges_[node].insert(from);
            }
            check_served(outcome.asks | outcome.may_ask, from, node);
            outcome.may_ask.each_subset([&](Needs chosen) {
                go_on(from, (needs & outcome.keeps) | outcome.asks | chosen);
            });
        }
    }

    void go_on(size_t from, Needs needs) {
        for (size_t next = from + 1; next < chain_.size(); ++next) {
            const NodeSpec& spec = chain_[next];
            if (!spec.is_source && (spec.serves.empty() || needs.has(spec.serves))) {
                edges_[from].insert(next);
                visit(next, needs);
                return;
            }
        }
        throw std::logic_error{
            fmt::format("no node takes the packets that {} passes on", chain_[from].name)};
    }

    void check_served(Needs asked, size_t from, size_t asker) const {
        for (const NodeSpec& later : chain_.subspan(from + 1)) {
            asked = asked.without(later.serves);
        }
        if (!asked.empty()) {
            throw std::logic_error{
                fmt::format("the node {} may ask for {}, which no later node serves",
                            chain_[asker].name, asked.names())};
        }
    }

    size_t source_named(std::string_view name, size_t asker) const {
        const auto found = std::ranges::find(chain_, name, &NodeSpec::name);
        if (found == chain_.end() || !found->is_source) {
            throw std::logic_error{fmt::format("the packets of {} resume at {}, which is no source",
                                               chain_[asker].name, name)};
        }
        return found - chain_.begin();
    }

    std::span<const NodeSpec> chain_;
    std::vector<std::set<size_t>> edges_;
    std::set<Visit> visited_;
};

}  // namespace

std::vector<std::vector<size_t>> find_edges(std::span<const NodeSpec> chain) {
    return EdgeFinder{chain}.find();
}

}  // namespace surplus
