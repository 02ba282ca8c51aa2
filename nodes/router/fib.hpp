#pragma once

#include "pipeline/rcu.hpp"
#include "protocol/ip/prefix.hpp"
#include "util/id.hpp"
#include "util/relaxed.hpp"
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
    using Entry = std::atomic<u32>;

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

    /// What a loop keeps in registers.
    class View {
    public:
        explicit View(const Fib& fib) noexcept
            : fib_(fib), roots_{&fib.tries_[0].root[0], &fib.tries_[1].root[0]} {}

        Value look_up(const u8* address, Family family) const noexcept {
            return match(address, family).value;
        }

        Match match(const u8* address, Family family) const noexcept {
            const u32 word = network_order(load<u32>(address));
            const Entry* root = family == Family::ipv4 ? roots_[0] : roots_[1];
            u32 entry = root[word >> (32 - root_bits)].load(std::memory_order_acquire);
            for (address += root_bits / 8; is_table(entry); ++address) {
                entry = fib_.table_of(entry)[*address].load(std::memory_order_acquire);
            }
            if (entry == 0) {
                entry =
                    fib_.tries_[index_of(family)].short_prefixes[word >> (32 - short_bits)].load(
                        std::memory_order_acquire);
            }
            return {static_cast<Value>(entry), static_cast<u8>(entry >> 16)};
        }

        void prefetch(u32 ipv4) const noexcept {
            __builtin_prefetch(&roots_[0][ipv4 >> (32 - root_bits)]);
        }

    private:
        const Fib& fib_;
        std::array<const Entry*, 2> roots_;
    };

    View view() const noexcept { return View{*this}; }
    Value look_up(const Address& address) const noexcept {
        return view().look_up(address.octets.data(), address.family);
    }

    /// Whether look-ups are likely to miss the cache.
    bool is_large() const noexcept { return routes_ > 4096; }

    // The rest is for the control core.

    void set_route_count(size_t routes) noexcept { routes_ = routes; }
    /// The most tables that adding a prefix can take.
    static size_t tables_for(const Prefix& prefix) noexcept;
    static constexpr size_t most_tables = 1 << 24;

    /// For as long as it lives, later reservations leave its tables alone.
    class Reservation {
    public:
        Reservation(Fib& fib, size_t tables) noexcept : fib_(fib), tables_(tables) {
            fib_.tables_reserved_ += tables_;
        }
        Reservation(const Reservation&) = delete;
        Reservation& operator=(const Reservation&) = delete;
        ~Reservation() { fib_.tables_reserved_ -= tables_; }

    private:
        Fib& fib_;
        size_t tables_;
    };

    /// Makes sure that so many can be had. Throws if there is too little memory.
    Reservation reserve(size_t tables);

    /// Adds or changes a prefix, whose tables have been reserved.
    void set(const Prefix& prefix, Value value);
    /// Removes one, if it is there. `cover` is the longest of the others that contain it.
    void remove(const Prefix& prefix, Match cover);

    /// Frees the tables that no worker can be reading any more.
    void reclaim() { retired_.reclaim(); }
    size_t tables_in_use() const noexcept { return tables_made_ - free_tables_.size(); }

private:
    static constexpr unsigned short_bits = 12;
    static constexpr unsigned root_bits = 24;
    static constexpr u32 table_flag = 1U << 31;
    static constexpr size_t table_entries = 256;

    struct Trie {
        ZeroedArray<Entry> root{size_t{1} << root_bits};
        std::array<Entry, size_t{1} << short_bits> short_prefixes{};
    };

    void store(const Prefix& prefix, u32 leaf);
    void store_below(Entry& parent, unsigned depth, const Prefix& prefix, u32 leaf);
    void cover(std::span<Entry> entries, u8 length, u32 leaf) noexcept;
    u32 make_table(u32 leaf) noexcept;

    static constexpr bool is_table(u32 entry) noexcept { return (entry & table_flag) != 0; }
    std::span<Entry> table_of(u32 entry) const noexcept {
        return {tables_ + (entry & ~table_flag) * table_entries, table_entries};
    }

    std::array<Trie, 2> tries_;
    Entry* const tables_;  // room for all that there can be, so that none ever moves
    Relaxed<size_t> routes_{};
    size_t tables_made_ = 0;
    size_t tables_mapped_ = 0;
    size_t tables_reserved_ = 0;
    std::vector<u32> free_tables_;
    DeferQueue retired_;
};

}  // namespace surplus
