#include "protocol/kernels/avx512.hpp"

#include "protocol/kernels/sets.hpp"

namespace surplus::kernel {

constinit const Kernels avx512_set =
    entry_points<avx512::Isa<false>>("avx512", true, CrcInstruction::multiply);
constinit const Kernels avx512_hybrid_set =
    entry_points<avx512::Isa<true>>("avx512", true, CrcInstruction::multiply);

}  // namespace surplus::kernel
