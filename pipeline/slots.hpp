#pragma once

#include <bit>

#include "util/bytes.hpp"

namespace surplus {

/// A subset of 64 consecutive slots of a burst, as a bit mask.
struct Slots {
    size_t first;
    u64 bits;

    bool empty() const noexcept { return bits == 0; }
    size_t count() const noexcept { return std::popcount(bits); }
    Slots operator|(Slots others) const noexcept { return {first, bits | others.bits}; }
    Slots without(Slots others) const noexcept { return {first, bits & ~others.bits}; }

    /// Calls `visit(slot)` for each, in order.
    template <class Visit>
    void each(Visit&& visit) const noexcept {
        for (u64 rest = bits; rest != 0; rest &= rest - 1) {
            visit(first + std::countr_zero(rest));
        }
    }

    /// The slots that pass `test(slot)`, which returns a bit for each of `Isa::lanes` slots.
    template <class Isa, class Test>
    Slots where(Test test) const noexcept {
        u64 passed = 0;
#pragma GCC unroll 4
        for (size_t end = std::bit_width(bits), i = 0; i < end; i += Isa::lanes) {
            passed |= u64{test(first + i)} << i;
        }
        return {first, bits & passed};
    }
};

}  // namespace surplus
