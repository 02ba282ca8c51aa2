// The real nodes and the real path manager of a wire, on virtual time and with no threads.
#pragma once

#include <functional>

#include "control/endpoint/path_manager.hpp"
#include "nodes/answerer.hpp"
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/nodes.hpp"

namespace surplus::simulation {

using Frame = std::vector<u8>;

/// Starts DPDK, the first time.
Pool& shared_pool();

class Appliance : Pinned {
public:
    static constexpr PortId inside = 0;
    static constexpr PortId outside = 1;

    using Send = std::function<void(PortId, Frame)>;

    /// All its settings are the defaults, but for the sizes of its tables.
    Appliance(const std::vector<EndpointRule>& rules, u16 inside_mtu, u16 outside_mtu, u64 seed,
              Send send);
    ~Appliance();

    /// Each does all that is due at `now`, and returns when there is more.
    Time receive(PortId port, const Frame& frame, Time now);
    Time run(Time now);

    PathManager& paths() noexcept { return paths_; }
    u64 count(Counter counter) const noexcept {
        return worker_.counters[counter] + control_.counters[counter];
    }

    std::vector<std::string> log;

private:
    /// Returns whether the burst had packets.
    bool forward(Burst& burst);

    Send send_;
    Ports ports_;
    Policy policy_;
    std::atomic<const Policy*> current_policy_ = &policy_;
    Exchange exchange_{1};
    Context worker_;
    Context control_;
    PathOptions options_{.capacity = 1024};
    PathManager paths_;
    Receiver transit_;
    nodes::Answerer answerer_;
    nodes::Endpoint endpoint_;
    std::vector<nodes::NodePtr> sources_;
    std::vector<nodes::NodePtr> verifiers_;
    std::vector<nodes::NodePtr> rest_;
};

}  // namespace surplus::simulation
