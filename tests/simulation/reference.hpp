#pragma once

#include "tests/simulation/harness.hpp"

namespace surplus::simulation {

/// Sends frames through the graph in bursts, and compares the result with a reference that takes
/// one frame at a time.
///
/// The reference for headers is `walk_ethernet`, and that for findings is the `Receiver` with which
/// `surplus inspect` judges. A router's frames are compared with what it makes of each alone, when
/// it is not told their shapes.
class ReferenceCheck {
public:
    enum class Role : u8 { wire, wire_with_rules, router };

    ReferenceCheck(Role role, std::string_view kernel_set);

    /// Returns what is wrong, or nothing.
    std::string difference(std::string_view port, const std::vector<Frame>& frames);

    /// How many frames have had a common shape, and how many have been forwarded.
    size_t common = 0;
    size_t forwarded = 0;

private:
    using Counts = std::map<std::string_view, u64>;

    struct Result {
        std::array<std::vector<Frame>, 2> sent;
        Counts counts;
    };

    bool has_right_headers(const std::vector<Frame>& frames);
    Result on_a_wire(std::string_view port, const std::vector<Frame>& frames);
    Result routed_alone(std::string_view port, const std::vector<Frame>& frames);
    /// All since the last call.
    Result result();

    Role role_;
    Harness box_;
    test::TestReceiver receiver_;
    Counts counted_;
};

/// Eight plain frames, with `frame` in place of one. The others are IPv6 where `ipv6_positions` has
/// a bit.
std::vector<Frame> group_around(const Frame& frame, size_t position, u8 ipv6_positions);

/// Makes the checksums and the OCS right, as far as the headers can be followed. It lets a frame
/// that has been changed at random get further.
void reseal(Frame& frame);

}  // namespace surplus::simulation
