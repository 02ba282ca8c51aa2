#include "tools/traffic/rates.hpp"

#include <cmath>

#include "protocol/kernels/kernels.hpp"

namespace surplus {
namespace {

/// Gbit/s
constexpr std::array ethernet_speeds{0.1, 1., 2.5, 5., 10., 25., 40., 50., 100., 200., 400., 800.};

}  // namespace

double rounded(double value, int decimals) {
    const double scale = std::pow(10, decimals);
    return std::round(value * scale) / scale;
}

Json report_setup(std::string_view workload, u32 flows, size_t workers) {
    return {{"workload", workload},
            {"flows", flows},
            {"workers", workers},
            {"kernels", kernels().name},
            {"ethernet", {{"framing", ethernet_framing}, {"speeds_gbe", ethernet_speeds}}}};
}

Json report_rates(Duration time, double frames, double bytes, double arrived) {
    const double seconds = in_seconds(std::max(time, Duration{1}));
    const double line = (bytes + frames * ethernet_framing) * 8 / seconds / 1e9;
    double filled = 0;
    for (const double speed : ethernet_speeds) {
        filled = speed <= line ? speed : filled;
    }
    return {{"seconds", rounded(seconds)},
            {"mpps", rounded(frames / seconds / 1e6, 6)},
            {"gbps", rounded(bytes * 8 / seconds / 1e9, 6)},
            {"line_gbps", rounded(line, 6)},
            {"fills_gbe", filled},
            {"out_mpps", rounded(arrived / seconds / 1e6, 6)}};
}

Json report_latency(const LatencyHistogram& latencies) {
    Json report{{"samples", latencies.samples()}};
    for (const auto& [name, share] :
         {std::pair{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1.0}}) {
        report[name] = latencies.samples() != 0
                           ? Json(static_cast<double>(latencies.percentile(share).count()) / 1000)
                           : Json();
    }
    return report;
}

}  // namespace surplus
