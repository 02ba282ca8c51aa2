#pragma once

#include "app/bench/load_port.hpp"

namespace surplus {

/// A kind of traffic, and the configuration that gives the pipeline that work.
struct Workload {
    std::string_view name;
    size_t default_size;
    /// The datagram of one flow, whose frames are to be about `size` bytes.
    Recipe (*recipe)(size_t size, u32 flow);
    /// Settings, one `key=value` on each line. The traffic enters by `in` and leaves by `out`.
    std::string_view settings;

    /// What a tester chooses for itself.
    struct Choices {
        std::optional<Address> source{};  ///< These two go together.
        std::optional<Address> destination{};
        std::optional<u16> vlan{};
        bool is_reverse = false;  ///< The replies: addresses and ports are exchanged.
        size_t least_data = 0;
    };

    /// Flows take the sizes in turn.
    LoadPort::Frames frames(std::span<const size_t> sizes, u32 flows, const Choices& choices) const;
    LoadPort::Frames frames(std::span<const size_t> sizes, u32 flows) const;
};

std::span<const Workload> workloads();

}  // namespace surplus
