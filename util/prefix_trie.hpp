// A trie of prefixes of 16-byte keys, which is written once into an array of words.
//
// A node branches on one byte of the key. Bytes on which its prefixes agree are skipped, so a walk
// has at most one step for each byte, and ends at a candidate that need not match. Every prefix
// that does match is the candidate or encloses it. A node keeps one word for each run of equal
// children, and a bitmap of where the runs begin, so memory is in proportion to the prefixes.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "util/bytes.hpp"

namespace surplus::prefix_trie {

using Key = std::array<u8, 16>;

/// The words of a leaf. `least` is the lowest rank among it and the leaves that enclose it.
enum Leaf : u32 { bits = 0, mask = 4, enclosing = 8, least = 9, value = 10, leaf_size = 11 };

/// A link is the place of a leaf, or has this flag, the place of a node, and the byte to look at.
inline constexpr u32 node_flag = 1U << 31;
inline constexpr u32 byte_bits = 4;
inline constexpr u32 no_rank = UINT32_MAX;

struct Prefix {
    Key key;  ///< Zero beyond `length`.
    u8 length;
    u32 rank = no_rank;
    u32 value = 0;
};

inline Key mask_of(u8 length) noexcept {
    Key ones{};
    std::memset(ones.data(), UINT8_MAX, length / 8);
    if (length % 8 != 0) {
        ones[length / 8] = static_cast<u8>(0xff00 >> length % 8);
    }
    return ones;
}

/// An array begins with the leaf that ends every chain, so the link 0 is an empty trie.
inline std::vector<u32> new_array() {
    std::vector<u32> words(leaf_size);
    words[least] = no_rank;
    return words;
}

[[gnu::always_inline]] inline bool matches(const u32* leaf, const u8* key) noexcept {
    const auto differs = [&](size_t at) {
        return (load<u64>(key + at) ^ load<u64>(reinterpret_cast<const u8*>(leaf + bits) + at)) &
               load<u64>(reinterpret_cast<const u8*>(leaf + mask) + at);
    };
    return (differs(0) | differs(8)) == 0;
}

[[gnu::always_inline]] inline const u32* candidate(const u32* words, u32 link,
                                                   const u8* key) noexcept {
    while (link >= node_flag) {
        // Each 32 children have a bitmap, and the place of the run before their first.
        const u32 byte = key[link % sizeof(Key)];
        const u32* group = words + ((link - node_flag) >> byte_bits) + byte / 32 * 2;
        link = words[group[1] + std::popcount(group[0] << (31 - byte % 32))];
    }
    return words + link;
}

namespace detail {

inline u32 append_node(std::vector<u32>& words, size_t byte, const std::array<u32, 256>& children) {
    const size_t node = words.size();
    words.resize(node + children.size() / 32 * 2);
    for (size_t child = 0; child < children.size(); ++child) {
        const size_t group = node + child / 32 * 2;
        if (child % 32 == 0) {
            words[group + 1] = static_cast<u32>(words.size() - 1);
        }
        if (child == 0 || children[child] != words.back()) {
            words[group] |= 1U << child % 32;
            words.push_back(children[child]);
        }
    }
    return static_cast<u32>(node_flag | node << byte_bits | byte);
}

/// `leaf` is that of the first prefix, and `outer` the innermost that encloses them all.
inline u32 append_nodes(std::vector<u32>& words, std::span<const Prefix> rest, u32 leaf,
                        u32 outer) {
    const auto skip = [&](size_t count) {
        rest = rest.subspan(count);
        return std::exchange(leaf, static_cast<u32>(leaf + count * leaf_size));
    };
    while (!rest.empty() && rest.front().length <= rest.back().length &&
           matches(&words[leaf], rest.back().key.data())) {
        outer = skip(1);
    }
    if (rest.empty()) {
        return outer;
    }
    const Key& lowest = rest.front().key;
    const size_t byte = std::ranges::mismatch(lowest, rest.back().key).in1 - lowest.begin();
    const size_t bits_known = 8 * (byte + 1);
    std::array<u32, 256> children;
    children.fill(outer);
    while (!rest.empty()) {
        const u8 child = rest.front().key[byte];
        if (const u8 length = rest.front().length; length <= bits_known) {
            std::fill_n(&children[child], 1 << (bits_known - length), skip(1));
            continue;
        }
        const std::span below{rest.begin(), std::ranges::find_if(rest, [&](const Prefix& each) {
                                  return each.key[byte] != child;
                              })};
        children[child] = append_nodes(words, below, skip(below.size()), children[child]);
    }
    return append_node(words, byte, children);
}

}  // namespace detail

/// Returns the link to the new trie. The prefixes differ, and are sorted by key and then length.
inline u32 append(std::vector<u32>& words, std::span<const Prefix> prefixes) {
    const auto first = static_cast<u32>(words.size());
    words.resize(first + prefixes.size() * leaf_size);
    u32 place = first;
    u32 outer = 0;
    for (const Prefix& prefix : prefixes) {
        while (!matches(&words[outer], prefix.key.data())) {
            outer = words[outer + enclosing];
        }
        u32* leaf = &words[place];
        std::memcpy(leaf + bits, prefix.key.data(), sizeof(Key));
        std::memcpy(leaf + mask, mask_of(prefix.length).data(), sizeof(Key));
        leaf[enclosing] = outer;
        leaf[least] = std::min(prefix.rank, words[outer + least]);
        leaf[value] = prefix.value;
        outer = std::exchange(place, place + leaf_size);
    }
    return detail::append_nodes(words, prefixes, first, 0);
}

}  // namespace surplus::prefix_trie
