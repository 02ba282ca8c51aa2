// Time per packet of every set of kernels, beside ISA-L's and DPDK's, with the data in cache.
// Rows are named job/lengths/mean bytes/contender.
#include <algorithm>
#include <cstdio>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include <benchmark/benchmark.h>
#include <isa-l/crc.h>
#include <rte_hash_crc.h>
#include <rte_ip.h>

#include "protocol/kernels/kernels.hpp"

#ifdef __x86_64__
// What ISA-L chooses on a processor with no AVX-512. It exports it, and has it in no header.
extern "C" unsigned crc32_iscsi_01(unsigned char* bytes, int size, unsigned crc);
#endif

namespace surplus {
namespace {

/// Gives a result for each payload: its CRC, its sum, or the exclusive-or of both.
using BurstFunction = std::function<void(Payloads, u32*)>;

constexpr size_t burst_size = 32;
constexpr size_t payload_offset = 42;
/// Too many lengths for a branch predictor to learn their order.
constexpr size_t mixed_bursts = 2048;

/// Bursts over one set of buffers, with lengths that are equal or within 50% of the mean.
class Workload {
public:
    Workload(size_t mean, bool mixed) {
        // An odd number of cache lines spreads the buffers over all the cache's sets.
        const size_t lines = ((payload_offset + mean * 3 / 2) / sizeof(Line) + 1) | 1;
        memory_.resize(2 + lines * burst_size);
        std::mt19937 random(9868);
        for (Line& line : memory_) {
            std::ranges::generate(line.bytes, [&] { return static_cast<u8>(random()); });
        }
        const size_t spread = mixed ? mean / 2 : 0;
        std::uniform_int_distribution<size_t> length(mean - spread, mean + spread);
        for (size_t i = 0; i < burst_size * (mixed ? mixed_bursts : 1); ++i) {
            const auto* buffer = reinterpret_cast<const u8*>(&memory_[2 + i % burst_size * lines]);
            payloads.emplace_back(buffer + payload_offset, length(random));
        }
    }

    std::vector<Bytes> payloads;

private:
    struct alignas(64) Line {
        std::array<u8, 64> bytes;
    };
    std::vector<Line> memory_;
};

template <unsigned (*Crc)(u8*, int, unsigned) = crc32_iscsi>
void isal_crc(Payloads payloads, u32* results) noexcept {
    for (const Bytes bytes : payloads) {
        *results++ = ~Crc(const_cast<u8*>(bytes.data()), static_cast<int>(bytes.size()), ~0U);
    }
}

[[gnu::flatten]] void dpdk_crc(Payloads payloads, u32* results) noexcept {
    for (const Bytes bytes : payloads) {
        *results++ = ~rte_hash_crc(bytes.data(), static_cast<u32>(bytes.size()), ~0U);
    }
}

[[gnu::always_inline]] inline void dpdk_sum(Payloads payloads, u32* results) noexcept {
    for (const Bytes bytes : payloads) {
        *results++ = network_order(rte_raw_cksum(bytes.data(), bytes.size()));
    }
}

// The compiler vectorises `rte_raw_cksum`, so it gets every width that the kernels get.
#ifdef __x86_64__
[[gnu::target("avx2,bmi2"), gnu::flatten]] void dpdk_sum_avx2(Payloads payloads,
                                                              u32* results) noexcept {
    dpdk_sum(payloads, results);
}

[[gnu::target("avx512f,avx512bw,avx512vl,bmi2"), gnu::flatten]] void dpdk_sum_avx512(
    Payloads payloads, u32* results) noexcept {
    dpdk_sum(payloads, results);
}
#endif

template <class Compute>
BurstFunction one_by_one(Compute compute) {
    return [compute](Payloads payloads, u32* results) {
        std::ranges::transform(payloads, results, compute);
    };
}

struct Contender {
    std::string job;
    std::string name;
    BurstFunction run;
};

std::vector<Contender> contenders() {
    const std::string single = std::string(kernels().name) + "-single";
    std::vector<Contender> all{{"crc", "isa-l", isal_crc<>},
                               {"crc", "rte_hash_crc", dpdk_crc},
                               {"crc", single, one_by_one(kernels().crc32c)},
                               {"sum", "rte_raw_cksum", dpdk_sum}};
#ifdef __x86_64__
    all.push_back({"crc", "isa-l-sse", isal_crc<crc32_iscsi_01>});
#endif
    for (const Kernels& set : available_kernels()) {
        const std::string name(set.name);
        all.push_back({"crc", name, set.crc_burst});
        all.push_back({"sum", name, one_by_one(set.sum)});
        all.push_back({"sum+crc", name, one_by_one([sums = set.sums](Bytes bytes) {
                           const Sums both = sums(bytes);
                           return both.crc ^ both.sum;
                       })});
#ifdef __x86_64__
        if (name == "avx2" || name == "avx512") {
            all.push_back(
                {"sum", "rte_raw_cksum-" + name, name == "avx2" ? dpdk_sum_avx2 : dpdk_sum_avx512});
        }
#endif
    }
    std::ranges::sort(all, {}, [](const Contender& one) { return one.job + '/' + one.name; });
    return all;
}

bool agrees_with_peers(const Contender& contender, const Workload& workload) {
    std::vector<u32> crcs(workload.payloads.size());
    std::vector<u32> sums = crcs;
    std::vector<u32> actual = crcs;
    if (contender.job != "sum") {
        isal_crc(workload.payloads, crcs.data());
    }
    if (contender.job != "crc") {
        dpdk_sum(workload.payloads, sums.data());
    }
    std::ranges::transform(crcs, sums, crcs.begin(), std::bit_xor{});
    contender.run(workload.payloads, actual.data());
    return actual == crcs;
}

/// One iteration is one packet.
void measure(benchmark::State& state, const BurstFunction& run, size_t mean, bool mixed) {
    const Workload workload(mean, mixed);
    std::array<u32, burst_size> results{};
    Payloads rest;
    while (state.KeepRunningBatch(burst_size)) {
        rest = rest.empty() ? Payloads(workload.payloads) : rest;
        run(rest.first(burst_size), results.data());
        rest = rest.subspan(burst_size);
        benchmark::DoNotOptimize(results);
    }
}

bool register_rows(size_t mean, bool mixed) {
    const Workload workload(mean, mixed);
    for (const Contender& contender : contenders()) {
        const std::string row = contender.job + (mixed ? "/mixed/" : "/equal/") +
                                std::to_string(mean) + "/" + contender.name;
        if (!agrees_with_peers(contender, workload)) {
            std::fprintf(stderr, "%s disagrees with ISA-L or rte_raw_cksum\n", row.c_str());
            return false;
        }
        benchmark::RegisterBenchmark(row.c_str(), measure, contender.run, mean, mixed);
    }
    return true;
}

}  // namespace
}  // namespace surplus

int main(int argc, char** argv) {
    benchmark::Initialize(&argc, argv);
    if (benchmark::ReportUnrecognizedArguments(argc, argv)) {
        return 2;
    }
    benchmark::AddCustomContext("kernels in use", std::string(surplus::kernels().name));
    for (const bool mixed : {false, true}) {
        for (const size_t mean : {14U, 64U, 256U, 512U, 1408U, 1460U}) {
            if (!surplus::register_rows(mean, mixed)) {
                return 1;
            }
        }
    }
    benchmark::RunSpecifiedBenchmarks();
    benchmark::Shutdown();
}
