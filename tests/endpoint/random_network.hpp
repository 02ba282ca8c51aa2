// Random networks, each with its traffic and what happens to its far appliance.
#pragma once

#include "tests/endpoint/network.hpp"

namespace surplus::simulation {

struct Case {
    enum class Change : u8 { none, crash, planned_stop, reload, late_start };

    static constexpr TimePoint start{1s};
    static constexpr Duration length = 14s;

    Layout layout;
    std::array<bool, Network::sites> has_appliance{};
    Change change = Change::none;
    TimePoint changes_at{};
    TimePoint restarts_at = never;
    std::vector<std::pair<TimePoint, Sending>> traffic{};
    std::vector<std::tuple<TimePoint, Stray, Sending>> strays{};
};

/// A seed means the same case with every standard library.
Case random_case(u64 seed);

/// Runs it to its end, over cables or through appliances.
void play(Network& network, const Case& played, bool has_appliances);

}  // namespace surplus::simulation
