#pragma once

#include <atomic>

#include <rte_hash.h>

#include "os/handle.hpp"
#include "protocol/ip/address.hpp"
#include "util/hash.hpp"
#include "util/id.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

enum class InterfaceId : u16 {};
enum class NeighborId : u16 {};

inline constexpr NeighborId no_neighbor{0};

/// A host or a gateway, on one of the router's links.
struct Neighbor {
    Address address{};
    InterfaceId interface{};

    auto operator<=>(const Neighbor&) const = default;
};

/// The MAC addresses of neighbours. The control core writes it, and workers read it without locks,
/// and mark what they use.
class NeighborTable {
public:
    static constexpr size_t capacity = 16384;
    static constexpr size_t memory = 4 << 20;

    /// A MAC address in its first six bytes, in one word. 0 while it is unknown.
    using Resolution = u64;

    NeighborTable();

    NeighborId find(const Neighbor& neighbor) const noexcept {
        const Key key = key_of(neighbor);
        return to_id(rte_hash_lookup_with_hash(index_.get(), &key, signature(key)));
    }

    /// The control core learns that the neighbour is wanted, known or not.
    Resolution use(NeighborId id) noexcept {
        Entry& entry = entries_[index_of(id)];
        if (!entry.used.load(std::memory_order_relaxed)) [[unlikely]] {
            entry.used.store(true, std::memory_order_relaxed);
        }
        return entry.resolution.load(std::memory_order_relaxed);
    }

    std::optional<Mac> mac(NeighborId id) const noexcept {
        const Resolution resolution =
            entries_[index_of(id)].resolution.load(std::memory_order_relaxed);
        return resolution != 0 ? std::optional{load<Mac>(reinterpret_cast<const u8*>(&resolution))}
                               : std::nullopt;
    }

    /// Whether it has left its solicitations unanswered, and has not been heard since.
    bool is_dead(NeighborId id) const noexcept {
        return entries_[index_of(id)].dead.load(std::memory_order_relaxed);
    }

    // The rest is for the control core.

    /// Returns `no_neighbor` when the table is full.
    NeighborId insert(const Neighbor& neighbor) noexcept;
    void set_mac(NeighborId id, std::optional<Mac> mac) noexcept;
    void set_dead(NeighborId id, bool dead) noexcept {
        entries_[index_of(id)].dead.store(dead, std::memory_order_relaxed);
    }
    /// Whether it has been used since this was last asked.
    bool take_use(NeighborId id) noexcept {
        return entries_[index_of(id)].used.exchange(false, std::memory_order_relaxed);
    }
    /// Its id stays taken until `recycle`, which is for when the workers have finished their walks.
    void erase(const Neighbor& neighbor) noexcept;
    void recycle(NeighborId id) noexcept;

private:
    struct Key {
        Octets address;
        u64 interface_and_family;
    };

    struct Entry {
        std::atomic<Resolution> resolution;
        std::atomic<bool> used;
        std::atomic<bool> dead;
    };

    static Key key_of(const Neighbor& neighbor) noexcept {
        return {neighbor.address.octets,
                index_of(neighbor.interface) << 8 | static_cast<u8>(neighbor.address.family)};
    }
    static NeighborId to_id(int position) noexcept {
        return static_cast<NeighborId>(std::max(position + 1, 0));
    }
    hash_sig_t signature(const Key& key) const noexcept {
        return static_cast<hash_sig_t>(hash_(key));
    }

    Hasher hash_;
    Handle<rte_hash, rte_hash_free> index_;
    ZeroedArray<Entry> entries_{capacity + 1};
};

}  // namespace surplus
