// arm64 with the CRC32 extension: the CRC from `crc32cx`, and the sum in NEON's vectors.
#include <arm_acle.h>

#include "protocol/kernels/sets.hpp"
#include "protocol/kernels/word_pass.hpp"

namespace surplus::kernel {
namespace arm64 {

struct Isa {
    static constexpr size_t width = 16;
    using Blocks = TableBlocks<Isa>;

    [[gnu::target("+crc")]] static u64 step(u64 crc, u64 word) noexcept {
        return __crc32cd(static_cast<u32>(crc), word);
    }

    template <Wanted Want>
    [[gnu::target("+crc"), gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return word_pass<Isa, Want>(bytes);
    }

    [[gnu::target("+crc"), gnu::flatten]] static void burst(Payloads payloads, u32* crcs) noexcept {
        crc_each<Isa>(payloads, crcs);
    }
};

}  // namespace arm64

constinit const Kernels arm64_set = entry_points<arm64::Isa>("neon+crc32");

}  // namespace surplus::kernel
