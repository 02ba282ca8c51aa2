// Rates of traffic: the one that the user asks for, and those that are reported.
#pragma once

#include "control/json.hpp"
#include "tools/traffic/latency.hpp"

namespace surplus {

inline constexpr int ethernet_fcs_size = 4;
/// FCS, preamble and gap.
inline constexpr int ethernet_framing = ethernet_fcs_size + 20;
/// A link pads shorter frames to this, before the FCS.
inline constexpr size_t least_ethernet_frame = 60;

/// The mean size of some frames, without FCS.
struct FrameSize {
    double sent;
    double padded;

    double bits_on_link() const noexcept { return 8 * (padded + ethernet_framing); }
};

/// A rate as the user gave it.
struct OfferedRate {
    enum class Unit : u8 { frames, bits, share_of_link };

    /// Bits are those of the frames, without FCS. A share of the link counts the framing too.
    double frames_per_second(FrameSize size, double link_bits_per_second) const noexcept {
        return unit == Unit::frames ? amount
               : unit == Unit::bits ? amount / 8 / size.sent
                                    : amount * link_bits_per_second / size.bits_on_link();
    }

    double amount;
    Unit unit;
};

double rounded(double value, int decimals = 3);

inline double in_seconds(Duration time) noexcept {
    return std::chrono::duration<double>{time}.count();
}

/// The fields with which the benchmark's report and the tester's both begin.
Json report_setup(std::string_view workload, u32 flows, size_t workers);
/// During `time`, `frames` with `bytes` in all were sent, and `arrived` frames came out.
Json report_rates(Duration time, double frames, double bytes, double arrived);
/// In microseconds.
Json report_latency(const LatencyHistogram& latencies);

}  // namespace surplus
