// The real nodes and the real control side of a wire, on virtual time and with no threads.
#pragma once

#include <functional>

#include "control/endpoint/endpoint_control.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "tests/simulation/harness.hpp"

namespace surplus::simulation {

class Appliance : Pinned {
public:
    static constexpr PortId inside{0};
    static constexpr PortId outside{1};

    using Send = std::function<void(PortId, Frame)>;

    /// All its settings are the defaults, but for the sizes of its tables.
    Appliance(const std::vector<EndpointRule>& rules, u16 inside_mtu, u16 outside_mtu, u64 seed,
              Send send);
    ~Appliance();

    /// Each does all that is due at `now`, and returns when there is more.
    TimePoint receive(PortId port, const Frame& frame, TimePoint now);
    TimePoint run(TimePoint now);

    /// Sends on what it holds, as when the process ends.
    void drain();
    /// As a reload does.
    void remove_rules();

    EndpointControl& control() noexcept { return endpoint_control_; }
    u64 count(Counter counter) const noexcept {
        return worker_.counters[counter] + control_.counters[counter];
    }

    std::vector<std::string> log;

private:
    /// Returns whether the burst had packets.
    bool forward();

    Send send_;
    Ports ports_;
    RulesInForce rules_;
    nodes::TransitPolicy policy_;
    HandoffRings rings_{1};
    Context worker_;
    Context control_;
    Rcu rcu_{1};
    EndpointSettings settings_;
    EndpointControl endpoint_control_;
    nodes::OptionsState shared_;
    nodes::EndpointState endpoint_;
    TestBurst burst_;
    std::vector<NodePtr> sources_;
    NodePtr classify_;
    std::vector<NodePtr> rest_;
};

}  // namespace surplus::simulation
