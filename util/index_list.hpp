#pragma once

#include "util/bytes.hpp"

namespace surplus {

/// A position in a table, from 1. Zero is "none", so that zeroed memory is an empty structure.
using Index = u32;

struct Links {
    Index older = 0;
    Index newer = 0;
};

/// A doubly linked list of table entries, oldest first. `links(index)` finds an entry's `Links`.
struct IndexList {
    Index oldest = 0;
    Index newest = 0;

    template <class GetLinks>
    void append(Index index, GetLinks links) noexcept {
        links(index) = {.older = newest};
        (newest != 0 ? links(newest).newer : oldest) = index;
        newest = index;
    }

    template <class GetLinks>
    void remove(Index index, GetLinks links) noexcept {
        const auto [older, newer] = links(index);
        (older != 0 ? links(older).newer : oldest) = newer;
        (newer != 0 ? links(newer).older : newest) = older;
    }
};

}  // namespace surplus
