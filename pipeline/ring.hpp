#pragma once

#include <span>

#include <rte_ring.h>

#include "os/error.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// A bounded queue from one thread to one other, on `rte_ring`.
template <class T>
    requires(std::is_trivially_copyable_v<T> && sizeof(T) % 4 == 0)
class Ring {
public:
    /// Holds one item less than `size`, a power of two.
    explicit Ring(unsigned size)
        : memory_(sizeof(rte_ring) + size * sizeof(T)),
          ring_(reinterpret_cast<rte_ring*>(&memory_[0])) {
        check_negated(rte_ring_init(ring_, "ring", size, RING_F_SP_ENQ | RING_F_SC_DEQ),
                      "cannot create a ring");
    }

    /// `push` and `pop` return how many items they moved.
    size_t push(std::span<const T> items) noexcept {
        return rte_ring_sp_enqueue_burst_elem(ring_, items.data(), sizeof(T),
                                              static_cast<unsigned>(items.size()), nullptr);
    }

    size_t pop(std::span<T> room) noexcept {
        return rte_ring_sc_dequeue_burst_elem(ring_, room.data(), sizeof(T),
                                              static_cast<unsigned>(room.size()), nullptr);
    }

    /// Safe to call from any thread.
    size_t size() const noexcept {
        const auto tail = [](const volatile uint32_t& index) {
            return __atomic_load_n(&index, __ATOMIC_ACQUIRE);
        };
        const uint32_t consumed = tail(ring_->cons.tail);
        return tail(ring_->prod.tail) - consumed;
    }

private:
    ZeroedArray<char> memory_;
    rte_ring* ring_;
};

}  // namespace surplus
