#pragma once

#include "pipeline/rcu.hpp"
#include "protocol/ip/prefix.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// Longest-prefix match for both IP versions, which the control core changes while workers read.
///
/// Each version has a trie. Its root is indexed by the first 24 bits of an address, and each table
/// below that by one more byte. An entry is one word: the number of a table, or the value and the
/// length of the longest prefix that covers it. So a change is a series of single stores, and a
/// reader finds either the old route or the new one. A table is filled before it is linked in, and
/// is reused only after a grace period.
///
/// Prefixes of up to 12 bits have a small array of their own, for when the trie has no match.
/// Otherwise a change of the default route would take 16 million stores.
///
/// `rte_fib` has the same layout, but clears and reuses its tables under a reader, and cannot grow.
/// Two copies of it took over three times the memory of this.
class Fib : Pinned {
public:
    /// What a prefix maps to. 0 is the result where none matches.
    enum class Value : u16 {};
    static constexpr size_t values = 1 << 14;

    struct Match {
        Value value{};
        u8 length = 0;
    };

    explicit Fib(Rcu& rcu);
    ~Fib();

    /// IPv4 addresses are in the machine's byte order.
    void look_up(std::span<const u32> addresses, Value* results) const noexcept;
    void look_up(std::span<const Octets> addresses, Value* results) const noexcept;
    Value look_up(const Address& address) const noexcept;

    // The rest is for the control core.

    /// The most tables that adding a prefix can take.
    static size_t tables_for(const Prefix& prefix) noexcept;
    /// Makes sure that so many can be had. Throws if there is too little memory.
    void reserve(size_t tables);

    /// Adds or changes a prefix, whose tables have been reserved.
    void set(const Prefix& prefix, Value value);
    /// Removes one that is there. `cover` is the longest of the others that contain it.
    void remove(const Prefix& prefix, Match cover);

    /// Frees the tables that no worker can be reading any more.
    void reclaim() { retired_.reclaim(); }
    size_t tables_in_use() const noexcept { return tables_made_ - free_tables_.size(); }

private:
    using Entry = std::atomic<u32>;

    static constexpr unsigned short_bits = 12;
    static constexpr unsigned root_bits = 24;

    struct Trie {
        ZeroedArray<Entry> root{size_t{1} << root_bits};
        std::array<Entry, size_t{1} << short_bits> short_prefixes{};
    };

    void store(const Prefix& prefix, u32 leaf);
    void store_below(Entry& parent, unsigned depth, const Prefix& prefix, u32 leaf);
    void cover(std::span<Entry> entries, u8 length, u32 leaf) noexcept;
    u32 make_table(u32 leaf) noexcept;
    std::span<Entry> table_of(u32 entry) const noexcept;

    std::array<Trie, 2> tries_;
    Entry* const tables_;  // room for all that there can be, so that none ever moves
    size_t tables_made_ = 0;
    size_t tables_mapped_ = 0;
    std::vector<u32> free_tables_;
    DeferQueue retired_;
};

}  // namespace surplus
