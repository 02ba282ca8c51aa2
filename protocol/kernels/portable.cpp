// For any processor: the CRC from tables, eight bytes at a time.
#include "protocol/kernels/sets.hpp"
#include "protocol/kernels/word_pass.hpp"

namespace surplus::kernel {
namespace portable {

struct Isa {
    static constexpr size_t width = 16;
    using Blocks = TableBlocks<Isa>;

    static u64 step(u64 crc, u64 word) noexcept { return advance<sizeof word>(crc ^ word); }

    template <Wanted Want>
    [[gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return word_pass<Isa, Want>(bytes);
    }

    [[gnu::flatten]] static void burst(Payloads payloads, u32* crcs) noexcept {
        crc_each<Isa>(payloads, crcs);
    }
};

}  // namespace portable

constinit const Kernels portable_set = entry_points<portable::Isa>("portable");

}  // namespace surplus::kernel
