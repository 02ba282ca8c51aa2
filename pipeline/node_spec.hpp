// What a node declares about itself. The graph is checked against it at the start, and the edges in
// `show nodes` and in the docs come from it.
#pragma once

#include <string_view>
#include <vector>

#include "pipeline/need.hpp"

namespace surplus {

/// One way in which a packet that a node has served, or one that it has made, may go on.
struct Outcome {
    Needs keeps = Needs::all();  ///< Which of its needs the packet keeps.
    Needs asks{};
    Needs may_ask{};  ///< Any of these, or none.
    Needs unless{};   ///< The outcome is impossible for a packet with any of these.
    /// If the packet leaves the burst: the source node at which it, or a reply to it, comes back.
    std::string_view resumes_at{};

    /// Whether it can take a packet's needs from `before` to `after`.
    bool allows(Needs before, Needs after) const noexcept {
        const Needs certain = (before & keeps) | asks;
        return !before.has(unless) && certain.without(after).empty() &&
               after.without(certain | may_ask).empty();
    }
};

struct NodeSpec {
    std::string_view name;
    /// Empty for a node that works on every packet, and for a source.
    Needs serves{};
    /// Empty for a node at which packets end. Dropping or consuming a packet needs no outcome.
    std::vector<Outcome> outcomes{Outcome{}};
    /// A source gets an empty burst to fill. Its outcomes describe the packets that it adds.
    bool is_source = false;
    bool traces_flags = false;
};

/// For each node, the positions of those to which a packet can go next, in order. Throws
/// `std::logic_error` if a need may go unserved, or if no packet can reach a node.
std::vector<std::vector<size_t>> find_edges(std::span<const NodeSpec> chain);

}  // namespace surplus
