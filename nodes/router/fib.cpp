#include "nodes/router/fib.hpp"

#include <algorithm>

#include <sys/mman.h>

#include "util/id.hpp"

namespace surplus {
namespace {

constexpr size_t table_bytes = 256 * sizeof(u32);
constexpr size_t tables_per_hugepage = (2 << 20) / table_bytes;

constexpr u32 leaf_of(Fib::Match match) noexcept {
    return u32{match.length} << 16 | static_cast<u16>(match.value);
}

/// That of a table is more than any prefix's.
constexpr u32 length_of(u32 entry) noexcept {
    return entry >> 16;
}

u32 first_word(const Octets& address) noexcept {
    return view<Be32>(address);
}

/// Addresses only, until `reserve` makes them usable.
void* map_tables() {
    void* memory = mmap(nullptr, Fib::most_tables * table_bytes, PROT_NONE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED) {
        throw std::bad_alloc{};
    }
    madvise(memory, Fib::most_tables * table_bytes, MADV_HUGEPAGE);
    return memory;
}

}  // namespace

Fib::Fib(Rcu& rcu) : tables_(static_cast<Entry*>(map_tables())), retired_(rcu) {}

Fib::~Fib() {
    munmap(tables_, most_tables * table_bytes);
}

size_t Fib::tables_for(const Prefix& prefix) noexcept {
    return (std::max<size_t>(prefix.length, root_bits) - root_bits + 7) / 8;
}

Fib::Reservation Fib::reserve(size_t tables) {
    const size_t needed = tables_in_use() + tables_reserved_ + tables;
    if (needed <= tables_mapped_) {
        return {*this, tables};
    }
    const size_t mapped = ((needed - 1) / tables_per_hugepage + 1) * tables_per_hugepage;
    if (mapped > most_tables ||
        mprotect(tables_ + tables_mapped_ * table_entries, (mapped - tables_mapped_) * table_bytes,
                 PROT_READ | PROT_WRITE) != 0) {
        throw std::runtime_error{"too little memory for the routes"};
    }
    tables_mapped_ = mapped;
    return {*this, tables};
}

void Fib::set(const Prefix& prefix, Value value) {
    store(prefix, leaf_of({value, prefix.length}));
}

void Fib::remove(const Prefix& prefix, Match cover) {
    const bool lie_apart = prefix.length > short_bits && cover.length <= short_bits;
    store(prefix, lie_apart ? 0 : leaf_of(cover));
}

/// Gives `leaf` to every address of the prefix that has no longer one.
void Fib::store(const Prefix& prefix, u32 leaf) {
    Trie& trie = tries_[index_of(prefix.address.family)];
    const u32 word = first_word(prefix.address.octets);
    const auto cover_in = [&](Entry* array, unsigned bits) {
        cover({&array[word >> (32 - bits)], size_t{1} << (bits - prefix.length)}, prefix.length,
              leaf);
    };
    if (prefix.length <= short_bits) {
        cover_in(trie.short_prefixes.data(), short_bits);
    } else if (prefix.length <= root_bits) {
        cover_in(&trie.root[0], root_bits);
    } else {
        store_below(trie.root[word >> (32 - root_bits)], root_bits, prefix, leaf);
    }
}

/// The first `depth` bits of the prefix, which has more, lead to `parent`.
void Fib::store_below(Entry& parent, unsigned depth, const Prefix& prefix, u32 leaf) {
    u32 link = parent.load(std::memory_order_relaxed);
    if (!is_table(link)) {
        if (length_of(leaf) != prefix.length) {
            return;  // the prefix to be removed is not there
        }
        parent.store(link = make_table(link), std::memory_order_release);
    }
    const std::span<Entry> table = table_of(link);
    const u8 octet = prefix.address.octets[depth / 8];
    if (prefix.length <= depth + 8) {
        cover(table.subspan(octet, size_t{1} << (depth + 8 - prefix.length)), prefix.length, leaf);
    } else {
        store_below(table[octet], depth + 8, prefix, leaf);
    }
    const auto is_inherited = [&](const Entry& entry) {
        return length_of(entry.load(std::memory_order_relaxed)) <= depth;
    };
    if (length_of(leaf) <= depth && std::ranges::all_of(table, is_inherited)) {
        parent.store(leaf, std::memory_order_release);
        retired_.add([this, link] { free_tables_.push_back(link); });
    }
}

void Fib::cover(std::span<Entry> entries, u8 length, u32 leaf) noexcept {
    for (Entry& entry : entries) {
        if (const u32 old = entry.load(std::memory_order_relaxed); is_table(old)) {
            cover(table_of(old), length, leaf);
        } else if (length_of(old) <= length) {
            entry.store(leaf, std::memory_order_release);
        }
    }
}

u32 Fib::make_table(u32 leaf) noexcept {
    u32 link = 0;
    if (free_tables_.empty()) {
        link = table_flag | static_cast<u32>(tables_made_++);
    } else {
        link = free_tables_.back();
        free_tables_.pop_back();
    }
    for (Entry& entry : table_of(link)) {
        entry.store(leaf, std::memory_order_relaxed);
    }
    return link;
}

}  // namespace surplus
