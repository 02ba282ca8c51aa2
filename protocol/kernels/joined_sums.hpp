#pragma once

#include <algorithm>

#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/ones_complement.hpp"
#include "protocol/kernels/polynomial.hpp"

namespace surplus {

/// The sums of at most 65,535 bytes, from those of their parts, which may come in any order. So no
/// byte is read again. The CRC of A and then B is that of A times x^(8 × B's size), plus that of B.
class JoinedSums {
public:
    /// The part has `size` bytes, and begins at `offset`.
    void add(size_t offset, size_t size, Sums part) noexcept {
        const size_t end = size != 0 ? offset + size : 0;
        crc_ =
            end > size_ ? moved(crc_, end - size_) ^ part.crc : crc_ ^ moved(part.crc, size_ - end);
        sum_ = fold(u32{sum_} + sum_at(offset, part.sum));
        size_ = std::max(size_, static_cast<u16>(end));
    }

    /// Where the last part ends.
    size_t size() const noexcept { return size_; }
    /// For when the parts leave no gap.
    Sums sums() const noexcept { return {crc_, sum_}; }

private:
    /// What `crc` adds to the CRC of a whole in which so many more `bytes` follow.
    static u32 moved(u32 crc, size_t bytes) noexcept {
        static constexpr auto powers = [] {
            std::array<u32, 2048> table{kernel::x_to_the_0};
            for (size_t n = 1; n < table.size(); ++n) {
                table[n] = kernel::times_x(table[n - 1], 8);
            }
            return table;
        }();
        while (bytes != 0 && crc != 0) {
            const size_t step = std::min(bytes, powers.size() - 1);
            crc = kernels().multiply(crc, powers[step]);
            bytes -= step;
        }
        return crc;
    }

    u32 crc_ = 0;
    u16 sum_ = 0;
    u16 size_ = 0;
};

}  // namespace surplus
