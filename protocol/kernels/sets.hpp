// Every set of kernels in the build, whether or not this processor can run it.
#pragma once

#include "protocol/kernels/kernels.hpp"

namespace surplus::kernel {

extern const Kernels portable_set;

#ifdef __x86_64__
extern const Kernels sse42_set;
extern const Kernels avx2_set;
extern const Kernels avx2_vpclmul_set;
extern const Kernels avx512_set;
/// Hands half of the CRC to the `crc32` instruction. That pays only where several issue per cycle.
extern const Kernels avx512_hybrid_set;
#elif defined(__aarch64__)
extern const Kernels arm64_set;
#endif

}  // namespace surplus::kernel
