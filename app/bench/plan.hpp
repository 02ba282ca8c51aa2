// What `surplus bench` is told to do.
#pragma once

#include "app/bench/workload.hpp"
#include "app/command_line.hpp"
#include "control/config/config.hpp"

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

    /// "2.5M", "100Mbit" or "50%". Throws `UsageError`.
    static OfferedRate parse(std::string_view text);

    /// Bits are those of the frames, without FCS. A share of the link counts the framing too.
    double frames_per_second(FrameSize size, double link_bits_per_second) const noexcept;

    double amount;
    Unit unit;
};

/// The tester's own end of a link: that of the first port, or of the last.
struct TesterEnd {
    std::optional<Address> address{};
    std::optional<Address> gateway{};
    std::optional<u16> vlan{};
    std::optional<Mac> next_hop{};
};

struct BenchPlan {
    const Workload* workload = &workloads().front();
    /// A run takes the sizes of one list in turn. Only a search has several lists.
    std::vector<std::vector<size_t>> sizes{};
    u32 flows = 1024;
    std::optional<OfferedRate> rate{};
    std::optional<Duration> duration{};
    std::vector<Setting> settings{};
    std::vector<std::string> eal_arguments{};
    bool json = false;

    // The rest is for testing another device.
    std::vector<std::string> ports{};
    std::array<TesterEnd, 2> ends{};
    std::optional<u64> count{};
    std::optional<std::string> replay{};
    std::optional<std::string> report{};
    std::optional<double> link_bits_per_second{};
    std::optional<double> allowed_loss{};  ///< A share.
    std::optional<Duration> wait{};
    std::optional<Duration> settle{};
    std::optional<Duration> rest{};
    std::optional<Duration> learn_timeout{};
    bool skips_learning = false;
    bool is_bidirectional = false;
    bool searches = false;

    static constexpr Duration default_duration = std::chrono::seconds{3};
    /// Spanning tree's default timers keep a port closed for up to 50 s.
    static constexpr Duration default_learn_timeout = std::chrono::seconds{60};
};

/// Throws `UsageError`.
BenchPlan read_bench_plan(Arguments arguments);

/// Measures the graph, fed from memory.
void bench_own_graph(const BenchPlan& plan);
/// Tests another device, through `plan.ports`.
void bench_device(const BenchPlan& plan);

}  // namespace surplus
