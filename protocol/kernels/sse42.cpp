#include "protocol/kernels/sse42.hpp"

#include "protocol/kernels/sets.hpp"

namespace surplus::kernel {

constinit const Kernels sse42_set = entry_points<sse42::Isa>("sse4.2");

}  // namespace surplus::kernel
