// Runs the DPLPMTUD machine over every path MTU up to 9000, on virtual time, and prints a table.
#include <cmath>

#include <fmt/core.h>

#include "tests/unit/simulated_path.hpp"

namespace surplus::simulation {
namespace {

struct Spread {
    void add(double value) {
        total += value;
        most = std::max(most, value);
        ++count;
    }
    std::string text() const {
        return fmt::format("{:.1f} / {:.0f}", total / count, std::ceil(most));
    }

    double total = 0;
    double most = 0;
    double count = 0;
};

void print_row(std::string_view name, Network network) {
    constexpr Duration watched = 10min;
    Spread probes;
    Spread rtts;
    Spread unused;
    Spread right;
    Spread repair;
    for (network.mtu = dplpmtud::base_plpmtu(network.family);
         network.mtu <= SimulatedPath::link_mtu; ++network.mtu) {
        SimulatedPath path{network, network.mtu};
        path.run_until_exact(1h);
        probes.add(static_cast<double>(path.probes.size()));
        rtts.add(1.0 * path.now.since_origin() / (network.rtt + network.jitter / 2));
        path.run(watched - path.now.since_origin() % watched);
        unused.add(network.mtu - path.machine.size());
        right.add(100.0 * path.time_exact / path.now.since_origin());

        path.run(network.mtu % 4001 * 1ms);
        path.network.mtu = dplpmtud::base_plpmtu(network.family);
        const TimePoint shrunk = path.now;
        path.run(1h, [&] { return path.machine.size() <= path.network.mtu; });
        repair.add(1.0 * (path.now - shrunk) / 1s);
    }
    fmt::print("| {} | {} | {} | {} | {:.2f}% | {:.1f} |\n", name, probes.text(), rtts.text(),
               unused.text(), right.total / right.count, repair.most);
}

void print_table() {
    constexpr Family ipv6 = Family::ipv6;
    fmt::print(
        "| Path | Probes | RTTs | Bytes unused | Time exact | Repair, s "
        "|\n|---|--:|--:|--:|--:|--:|\n");
    print_row("No ICMP, IPv4", {});
    print_row("No ICMP, IPv6", {.family = ipv6});
    print_row("PTBs, IPv4", {.sends_ptb = true});
    print_row("PTBs, IPv6", {.family = ipv6, .sends_ptb = true});
    print_row("MinPMTU stamped", {.family = ipv6, .stamps_min_pmtu = true});
    print_row("Hop-by-Hop dropped", {.family = ipv6, .drops_hop_by_hop = true});
    print_row("1% loss", {.loss = 0.01});
    print_row("5% loss", {.loss = 0.05});
    print_row("15% loss", {.loss = 0.15});
    print_row("Reordering", {.jitter = 100ms});
    print_row("One answer a second", {.answer_interval = 1s});
    print_row("The same, deferred", {.answer_interval = 1s, .peer_defers = true});
}

}  // namespace
}  // namespace surplus::simulation

int main() {
    surplus::simulation::print_table();
}
