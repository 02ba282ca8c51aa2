#include "nodes/router/neighbor_table.hpp"

#include <rte_errno.h>
#include <rte_memory.h>

#include "os/random.hpp"

namespace surplus {

NeighborTable::NeighborTable() : hash_(random_value<u64>()) {
    rte_hash_parameters parameters{};
    parameters.name = "neighbors";
    parameters.entries = capacity;
    parameters.key_len = sizeof(Key);
    parameters.socket_id = SOCKET_ID_ANY;
    // Without overflow buckets, it is full at some point short of its capacity.
    parameters.extra_flag = RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF | RTE_HASH_EXTRA_FLAGS_EXT_TABLE;
    index_.reset(rte_hash_create(&parameters));
    if (!index_) {
        fail("cannot create the neighbour table", rte_errno);
    }
}

NeighborId NeighborTable::insert(const Neighbor& neighbor) noexcept {
    const Key key = key_of(neighbor);
    return to_id(rte_hash_add_key_with_hash(index_.get(), &key, signature(key)));
}

void NeighborTable::set_mac(NeighborId id, std::optional<Mac> mac) noexcept {
    std::array<u8, sizeof(Resolution)> word{};
    if (mac) {
        put(word, *mac).back() = 1;
    }
    entries_[index_of(id)].resolution.store(std::bit_cast<Resolution>(word),
                                            std::memory_order_relaxed);
}

void NeighborTable::erase(const Neighbor& neighbor) noexcept {
    const Key key = key_of(neighbor);
    rte_hash_del_key_with_hash(index_.get(), &key, signature(key));
}

void NeighborTable::recycle(NeighborId id) noexcept {
    set_mac(id, std::nullopt);
    set_dead(id, false);
    take_use(id);
    rte_hash_free_key_with_position(index_.get(), static_cast<int>(id) - 1);
}

}  // namespace surplus
