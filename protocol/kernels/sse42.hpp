// SSE4.2: the CRC from the `crc32` instruction, with tables to join the blocks.
#pragma once

#include "protocol/kernels/crc_instruction.hpp"
#include "protocol/kernels/word_pass.hpp"

namespace surplus::kernel::sse42 {

struct Isa : CrcInstruction {
    static constexpr size_t width = 16;
    using Blocks = TableBlocks<Isa>;

    template <Wanted Want>
    [[gnu::target("sse4.2"), gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return word_pass<Isa, Want>(bytes);
    }

    [[gnu::target("sse4.2"), gnu::flatten]] static void burst(Payloads payloads,
                                                              u32* crcs) noexcept {
        crc_each<Isa>(payloads, crcs);
    }
};

}  // namespace surplus::kernel::sse42
