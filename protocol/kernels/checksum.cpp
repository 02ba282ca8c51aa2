// The kernels, for bytes of any length.
#include <algorithm>

#include <surplus/checksum.hpp>

#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/ones_complement.hpp"

namespace surplus {
namespace {

/// Even, and within what a burst kernel takes.
constexpr size_t longest_part = 65534;

}  // namespace

u16 internet_checksum(Bytes bytes) noexcept {
    u64 total = 0;
    for (size_t at = 0; at < bytes.size(); at += longest_part) {
        total += kernels().sum(bytes.subspan(at, std::min(longest_part, bytes.size() - at)));
    }
    return complement(fold_wide(total));
}

u32 crc32c(Bytes bytes) noexcept {
    return kernels().crc32c(bytes);
}

void crc32c_each(std::span<const Bytes> payloads, std::span<u32> results) noexcept {
    std::array<Digest, 32> burst;
    for (size_t first = 0; first < payloads.size(); first += burst.size()) {
        const auto part = payloads.subspan(first, std::min(burst.size(), payloads.size() - first));
        for (size_t i = 0; i < part.size(); ++i) {
            burst[i].bytes = part[i].size() <= longest_part ? part[i] : Bytes{};
        }
        kernels().crc_burst({burst.data(), part.size()});
        for (size_t i = 0; i < part.size(); ++i) {
            results[first + i] = part[i].size() <= longest_part ? burst[i].crc : crc32c(part[i]);
        }
    }
}

}  // namespace surplus
