// Clamps the MSS of TCP between a rule's hosts to the path MTU found for their peer. A SYN waits
// for that only at first contact, and is sent unchanged if no size is known.
#include "nodes/common/counters.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus::nodes {
namespace {

class EndpointMss final : public Node {
public:
    EndpointMss(Context& worker, EndpointState& endpoint)
        : Node(worker,
               {.name = "endpoint_mss",
                .serves = need::endpoint_mss,
                .outcomes = {{},
                             {.asks = need::endpoint_released, .resumes_at = "endpoint_release"}}}),
          endpoint_(endpoint) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) { return take_syn(packet); });
        endpoint_.reporter.flush();
    }

private:
    /// Returns false if the SYN has gone to the hold queue.
    bool take_syn(Packet& packet) noexcept {
        const EndpointRules& rules = endpoint_.rules.get();
        const Flow hosts = addresses_of(packet.frame(), packet.headers);
        const bool is_inbound =
            rules.rule_for_hosts(packet.ingress, packet.egress, hosts) == nullptr;
        if (is_inbound &&
            rules.rule_for_hosts(packet.egress, packet.ingress, hosts.reversed()) == nullptr) {
            return true;
        }
        const Sample sample{packet, is_inbound};
        const Index peer = endpoint_.peers.open(
            endpoint_.key_of(is_inbound ? hosts.reversed() : hosts, packet), sample);
        endpoint_.peers.use(peer, sample);
        if (endpoint_.queue.hold({0, peer}, Frames::of(packet), is_inbound)) {
            context().note(packet, "waits for the path's size");
            return false;
        }
        if (const u16 size = endpoint_.peers[peer].view.tcp_size; size != 0) {
            count(counter::mss_clamped, clamp_mss(packet.frame(), packet.headers, size));
        } else {
            context().note(packet, "left alone: the peer has not answered");
        }
        return true;
    }

    EndpointState& endpoint_;
};

}  // namespace

NodePtr endpoint_mss(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointMss>(context, endpoint);
}

}  // namespace surplus::nodes
