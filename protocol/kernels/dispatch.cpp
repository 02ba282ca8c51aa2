// Asks the processor which kernels it can run.
#include <array>

#ifdef __x86_64__
#include <cpuid.h>
#elif defined(__aarch64__)
#include <sys/auxv.h>
#endif

#include "protocol/kernels/sets.hpp"

namespace surplus {
namespace kernel {
namespace {

#ifdef __x86_64__
/// Zen 5 issues three `crc32` per cycle where others issue one. No feature flag says so.
bool has_wide_crc32() noexcept {
    constexpr unsigned zen5_family = 0x1a;
    unsigned signature = 0;
    unsigned unused = 0;
    __get_cpuid(1, &signature, &unused, &unused, &unused);
    const unsigned family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    return __builtin_cpu_is("amd") && family >= zen5_family;
}
#endif

struct Available {
    std::array<Kernels, 5> sets{portable_set};
    size_t count = 1;

    Available() noexcept {
#ifdef __x86_64__
        __builtin_cpu_init();
        if (!__builtin_cpu_supports("sse4.2")) {
            return;
        }
        sets[count++] = sse42_set;
        if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2") ||
            !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("movbe") ||
            !__builtin_cpu_supports("pclmul")) {
            return;
        }
        sets[count++] = avx2_set;
        if (!__builtin_cpu_supports("vpclmulqdq")) {
            return;
        }
        sets[count++] = avx2_vpclmul_set;
        if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512vl")) {
            return;
        }
        sets[count++] = has_wide_crc32() ? avx512_hybrid_set : avx512_set;
#elif defined(__aarch64__)
        constexpr unsigned long needed = HWCAP_ASIMD | HWCAP_CRC32;
        if ((getauxval(AT_HWCAP) & needed) == needed) {
            sets[count++] = arm64_set;
        }
#endif
    }
};

}  // namespace
}  // namespace kernel

std::span<const Kernels> available_kernels() noexcept {
    static const kernel::Available available;
    return std::span(available.sets).first(available.count);
}

}  // namespace surplus
