#pragma once

#include "control/config/config.hpp"
#include "tools/traffic/rates.hpp"
#include "tools/traffic/traffic.hpp"

namespace surplus {

/// A kind of traffic, and the configuration that gives the pipeline that work.
struct Workload {
    std::string_view name;
    size_t default_size;
    /// The datagram of one flow, whose frames are to be about `size` bytes.
    Recipe (*recipe)(size_t size, u32 flow);
    /// Settings, one `key=value` on each line. The traffic enters by `in` and leaves by `out`.
    std::string_view settings;

    /// What the tester may change in the frames.
    struct Choices {
        std::optional<Address> source{};  ///< Set both addresses, or neither.
        std::optional<Address> destination{};
        std::optional<u16> vlan{};
        bool is_reverse = false;  ///< The replies: addresses and ports are exchanged.
        size_t least_data = 0;
    };

    /// Flows take the sizes in turn.
    FrameList frames(std::span<const size_t> sizes, u32 flows, const Choices& choices) const;
};

std::span<const Workload> workloads();

/// The settings that the benchmark and the tester have in common.
struct LoadPlan {
    const Workload* workload = &workloads().front();
    u32 flows = 1024;
    std::optional<OfferedRate> rate{};
    std::optional<Duration> duration{};
    std::vector<Setting> settings{};
    std::vector<std::string> eal_arguments{};
    bool json = false;

    static constexpr Duration default_duration = std::chrono::seconds{3};
};

}  // namespace surplus
