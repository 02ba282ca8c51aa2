#include "protocol/kernels/avx2.hpp"

#include "protocol/kernels/sets.hpp"

namespace surplus::kernel {

constinit const Kernels avx2_set = entry_points<avx2::Isa>("avx2", true, CrcInstruction::multiply);
constinit const Kernels avx2_vpclmul_set =
    entry_points<avx2::WideIsa>("avx2-vpclmul", true, CrcInstruction::multiply);

}  // namespace surplus::kernel
