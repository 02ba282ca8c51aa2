// The RFC 2544 tester, `surplus bench --port`: sends frames through another device.
#pragma once

#include "tools/traffic/workload.hpp"

namespace surplus {

/// The tester's addresses on the link of its first port, or of its last.
struct TesterEnd {
    std::optional<Address> address{};
    std::optional<Address> gateway{};
    std::optional<u16> vlan{};
    std::optional<Mac> next_hop{};
};

struct TesterPlan : LoadPlan {
    /// The flows take the sizes of one list in turn. Only a search has several lists.
    std::vector<std::vector<size_t>> sizes{};
    std::vector<std::string> ports{};
    std::array<TesterEnd, 2> ends{};
    std::optional<u64> count{};
    std::optional<std::string> replay{};
    std::optional<std::string> report{};
    std::optional<double> link_bits_per_second{};
    std::optional<double> allowed_loss{};  ///< From 0 to 1.
    std::optional<Duration> wait{};
    std::optional<Duration> settle{};
    std::optional<Duration> rest{};
    std::optional<Duration> learn_timeout{};
    bool skips_learning = false;
    bool is_bidirectional = false;
    bool searches = false;

    /// Spanning tree's default timers keep a port closed for up to 50 s.
    static constexpr Duration default_learn_timeout = std::chrono::seconds{60};
};

/// Runs the test and prints its results. Throws if the device fails it.
void test_device(const TesterPlan& plan);

}  // namespace surplus
