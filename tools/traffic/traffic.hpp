// Makes test traffic. The same seed and recipes always give the same frames.
#pragma once

#include <random>
#include <vector>

#include "protocol/udp_options/option_writer.hpp"

namespace surplus {

enum class Fault : u8 { none, udp, ocs, apc, unsafe, malformed, lost, duplicate, overlap };

inline constexpr std::array<std::string_view, 9> fault_names{
    "none", "udp", "ocs", "apc", "unsafe", "malformed", "lost", "duplicate", "overlap"};

/// One kind of datagram.
struct Recipe {
    Family family = Family::ipv4;
    size_t data_size = 0;
    /// With no options and no `ocs`, the datagram has no surplus area. The APC's value is computed.
    OptionList options{};
    bool ocs = false;
    std::optional<u16> min_pmtu{};
    std::optional<u16> vlan{};
    size_t mtu = 1500;  ///< A larger datagram is split into FRAG pieces.
    Fault fault = Fault::none;

    /// Sets `data_size` so that the frame, without FCS, is `size` bytes or as near as can be.
    void fill_frame(size_t size);
    /// Throws `UsageError` if the datagram cannot be made.
    void check() const;
    size_t udp_size() const;
    size_t headers_size() const;
};

/// The destination port of every flow.
inline constexpr u16 traffic_port = 7000;

/// From 198.18.0.0/16 to 198.19.0.0/16, or from 2001:db8:1::/48 to 2001:db8:2::/48.
Flow flow_number(u32 number, Family family);

class TrafficMaker {
public:
    using Frame = std::vector<u8>;

    explicit TrafficMaker(u64 seed) : random_(seed) {}

    /// The frames of one datagram of flow number `flow`.
    std::vector<Frame> make(const Recipe& recipe, u32 flow) {
        return make(recipe, flow_number(flow, recipe.family));
    }
    std::vector<Frame> make(const Recipe& recipe, const Flow& flow);

private:
    Frame original(const Recipe& recipe);

    std::mt19937_64 random_;
    u32 next_id_ = 1;
};

using FrameList = std::vector<TrafficMaker::Frame>;

}  // namespace surplus
