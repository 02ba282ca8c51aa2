#pragma once

#include <functional>
#include <tuple>

#include "util/prefix_trie.hpp"
#include "util/range_table.hpp"

namespace surplus {

/// Finds the first of many filters that matches two keys and a number. It is a hierarchical trie:
/// each group has a trie of outer prefixes, each of those a trie of inner prefixes, and each of
/// those a table of ranges. The work depends on how many prefixes nest around the keys, and not on
/// how many filters there are. It is all one array with no pointers, so it can be copied anywhere.
class Classifier {
public:
    using Key = prefix_trie::Key;

    static constexpr u32 none = prefix_trie::no_rank;

    /// Both keys are zero beyond their lengths.
    struct Filter {
        u32 group;
        Key outer;
        u8 outer_length;
        Key inner;
        u8 inner_length;
        range_table::Range range;  ///< The match with the lowest `rank` is the first.
    };

    /// Either number may be the one in range. Unless they count, every range matches.
    struct Numbers {
        u16 one;
        u16 other;
        bool count;
    };

    explicit Classifier(size_t groups, std::vector<Filter> filters = {}) {
        words_.resize(prefix_trie::leaf_size + groups);
        std::ranges::sort(filters, {}, order_of);
        each_run(filters, &Filter::group, [&](std::span<const Filter> group) {
            const u32 trie = append_outer(group);
            words_[prefix_trie::leaf_size + group[0].group] = trie;
        });
        words_.shrink_to_fit();
    }

    /// The link to a group's trie, which is 0 if it has no filters.
    u32 root(size_t group) const noexcept { return words_[prefix_trie::leaf_size + group]; }
    std::span<const u32> words() const noexcept { return words_; }

    /// The rank of the first match under `root`, or `best` if that is lower.
    [[gnu::always_inline]] u32 find(u32 root, const Key& outer, const Key& inner, Numbers numbers,
                                    u32 best = none) const noexcept {
        using namespace prefix_trie;
        const u32* words = words_.data();
        for (const u32* first = candidate(words, root, outer.data()); first[least] < best;
             first = words + first[enclosing]) {
            if (!matches(first, outer.data())) {
                continue;
            }
            for (const u32* second = candidate(words, first[value], inner.data());
                 second[least] < best; second = words + second[enclosing]) {
                if (matches(second, inner.data())) {
                    best = std::min(best, rank_in(words + second[value], numbers));
                }
            }
        }
        return best;
    }

    /// Calls `visit(range)` for the numbers at which any filter under `root` matches the keys. Each
    /// pair of prefixes has its ranges in order, and is done when `visit` returns false.
    template <class Visit>
    void each_range(u32 root, const Key& outer, const Key& inner, Visit visit) const noexcept {
        using namespace prefix_trie;
        const u32* words = words_.data();
        const auto each_match = [&](u32 trie, const Key& key, auto take) {
            for (const u32* leaf = candidate(words, trie, key.data()); leaf[least] != none;
                 leaf = words + leaf[enclosing]) {
                matches(leaf, key.data()) ? take(leaf[value]) : void();
            }
        };
        each_match(root, outer, [&](u32 trie) {
            each_match(trie, inner, [&](u32 table) { range_table::each(words + table, visit); });
        });
    }

private:
    [[gnu::always_inline]] static u32 rank_in(const u32* table, Numbers numbers) noexcept {
        return table[range_table::count] == 1 || !numbers.count
                   ? table[range_table::least]
                   : std::min(range_table::find(table, numbers.one),
                              range_table::find(table, numbers.other));
    }

    static std::array<u64, 7> order_of(const Filter& filter) noexcept {
        const auto half = [](const Key& key, size_t at) {
            return network_order(load<u64>(&key[at]));
        };
        return {filter.group,        half(filter.outer, 0), half(filter.outer, 8),
                filter.outer_length, half(filter.inner, 0), half(filter.inner, 8),
                filter.inner_length};
    }

    /// Visits each run of filters that agree in `field`.
    static void each_run(std::span<const Filter> rest, const auto& field, const auto& visit) {
        for (size_t size = 0; !rest.empty(); rest = rest.subspan(std::exchange(size, 0))) {
            while (size < rest.size() &&
                   std::invoke(field, rest[size]) == std::invoke(field, rest[0])) {
                ++size;
            }
            visit(rest.first(size));
        }
    }

    /// Appends a trie of one of the two prefixes, with what `append_value` makes of its filters.
    u32 append_trie(std::span<const Filter> filters, Key Filter::* key, u8 Filter::* length,
                    u32 (Classifier::*append_value)(std::span<const Filter>)) {
        std::vector<prefix_trie::Prefix> prefixes;
        const auto prefix_of = [&](const Filter& each) {
            return std::tie(each.*key, each.*length);
        };
        each_run(filters, prefix_of, [&](std::span<const Filter> run) {
            u32 rank = none;
            for (const Filter& filter : run) {
                rank = std::min(rank, filter.range.rank);
            }
            prefixes.push_back({run[0].*key, run[0].*length, rank, (this->*append_value)(run)});
        });
        return prefix_trie::append(words_, prefixes);
    }

    u32 append_outer(std::span<const Filter> filters) {
        return append_trie(filters, &Filter::outer, &Filter::outer_length,
                           &Classifier::append_inner);
    }

    u32 append_inner(std::span<const Filter> filters) {
        return append_trie(filters, &Filter::inner, &Filter::inner_length,
                           &Classifier::append_ranges);
    }

    u32 append_ranges(std::span<const Filter> filters) {
        std::vector<range_table::Range> ranges(filters.size());
        std::ranges::transform(filters, ranges.begin(), &Filter::range);
        return range_table::append(words_, ranges);
    }

    std::vector<u32> words_ = prefix_trie::new_array();
};

}  // namespace surplus
