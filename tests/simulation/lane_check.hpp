#pragma once

#include "tests/simulation/harness.hpp"

namespace surplus::simulation {

/// Sends frames through a fast lane, and again through the nodes alone, and compares the results.
class LaneCheck {
public:
    /// Settings for a wire and a router that have work for every branch of their lanes.
    static std::vector<std::string> wire() { return {"mtu=a=1400", "drop=apc_bad,ocs_bad"}; }
    static std::vector<std::string> router();

    explicit LaneCheck(const std::vector<std::string>& settings) : box_(settings) {}

    /// A frame that the lane leaves must be as it came, and uncounted. For one that it finishes,
    /// the bytes, the port, the counters and the nodes' figures must be those that the nodes give.
    /// It must finish the same frames alone as in groups. Returns what is wrong, or nothing.
    std::string difference(std::string_view port, const std::vector<Frame>& frames);

    /// Those that the lane leaves, as it leaves them.
    std::vector<Frame> left_of(std::string_view port, const std::vector<Frame>& frames);

    size_t finished() const noexcept { return finished_; }

private:
    struct Result {
        std::array<std::vector<Frame>, 2> sent;
        std::map<std::string_view, u64> counts;
    };

    Result forward(std::string_view port, const std::vector<Frame>& frames);
    std::map<std::string_view, u64> counts() const;

    Harness box_;
    size_t finished_ = 0;
};

/// A group of plain frames, with `frame` in place of one. The others are IPv6 where
/// `ipv6_positions` has a bit.
std::vector<Frame> group_around(const Frame& frame, size_t position, u8 ipv6_positions);

/// Makes the checksums and the OCS right, as far as the headers can be followed. It lets a frame
/// that has been changed at random get further.
void reseal(Frame& frame);

}  // namespace surplus::simulation
