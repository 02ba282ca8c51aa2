// Lowers the MSS of TCP between a rule's hosts to what their path carries.
//
// The path is that of UDP probes between the two addresses, which only an endpoint answers. A SYN
// waits for the size as a large datagram does, and is left as it is if no answer comes.
#include "nodes/common/counters.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus::nodes {
namespace {

/// Anyone can send a SYN in another's name, and a path's first probes are far larger.
constexpr Rate inbound_open_rate = Rate::per_second(100, 100);

class EndpointMss final : public Node {
public:
    EndpointMss(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_mss",
                        .serves = need::endpoint_mss,
                        .outcomes = {{}, {.resumes_at = "endpoint_release"}}}),
          endpoint_(endpoint),
          paths_(endpoint.paths) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) { return take_syn(packet); });
        paths_.flush();
    }

private:
    /// Returns false if it is held.
    bool take_syn(Packet& packet) noexcept {
        const EndpointRules& rules = endpoint_.rules.get();
        Flow flow = addresses_of(packet.frame(), packet.headers, mss_probe_source_port, 0);
        const EndpointRule* rule = rules.rule_for(packet.ingress, packet.egress, flow, true);
        const bool is_inbound = rule == nullptr;
        if (is_inbound) {
            std::swap(flow.source, flow.destination);
            rule = rules.rule_for(packet.egress, packet.ingress, flow, true);
        }
        if (rule == nullptr) {
            return true;
        }
        const PathKey key = endpoint_.key_of(flow, packet);
        Index path = paths_.find(key);
        if (path != 0 || !is_inbound || inbound_opens_.take(inbound_open_rate, context().now)) {
            path = paths_.use(path, key, {packet, *rule, is_inbound, true});
        }
        if (path == 0) {
            return true;
        }
        const PathView view = paths_.view(path);
        const HoldState wait = endpoint_.queue.state(path, view, true);
        if (wait == HoldState::held || (wait == HoldState::allowed && !view.is_decided(true))) {
            context().note(packet, "waits for the path's size");
            endpoint_.queue.hold(path, Frames::of(packet), true);
            return false;
        }
        if (view.peer == PathView::Peer::answers) {
            count(counter::mss_clamped, clamp_mss(packet.frame(), packet.headers, view.size));
        } else {
            context().note(packet, "left alone: the peer has not answered");
        }
        return true;
    }

    EndpointState& endpoint_;
    Paths& paths_;
    TokenBucket inbound_opens_;
};

}  // namespace

NodePtr endpoint_mss(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointMss>(context, endpoint);
}

}  // namespace surplus::nodes
