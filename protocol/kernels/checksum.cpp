// The kernels, as the library offers them.
#include <surplus/checksum.hpp>

#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/ones_complement.hpp"

namespace surplus {

u16 internet_checksum(Bytes bytes) noexcept {
    return complement(kernels().sum(bytes));
}

u32 crc32c(Bytes bytes) noexcept {
    return kernels().crc32c(bytes);
}

void crc32c_each(std::span<const Bytes> payloads, std::span<u32> results) noexcept {
    kernels().crc_burst(payloads, results.data());
}

}  // namespace surplus
