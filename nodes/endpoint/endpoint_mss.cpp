// Lowers the MSS of TCP between a rule's hosts to what their path carries.
//
// The path is that of UDP probes between the two addresses, which only an endpoint answers. A SYN
// waits for the size as a large datagram does, and is left as it is if no answer comes.
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/nodes.hpp"
#include "protocol/tcp.hpp"

namespace surplus::nodes {
namespace {

/// Anyone can send a SYN in another's name, and a path's first probes are far larger.
constexpr Rate inbound_open_rate = Rate::per_second(100, 100);

class EndpointMss final : public Node {
public:
    EndpointMss(Context& worker, Endpoint& endpoint)
        : Node(worker, "endpoint_mss"), endpoint_(endpoint), paths_(endpoint.paths) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            const Bytes tcp = tcp_header_of(packet.frame(), packet.headers);
            return tcp.empty() || (view<TcpHeader>(tcp).flags & TcpHeader::syn) == 0 ||
                   !Endpoint::may_concern(packet) || take_syn(packet);
        });
        paths_.flush();
    }

private:
    /// Returns false if it is held.
    bool take_syn(Packet& packet) noexcept {
        const Policy& policy = context().policy();
        Flow flow = addresses_of(packet.frame(), packet.headers, mss_probe_source_port, 0);
        const EndpointRule* rule = policy.rule_for(packet.ingress, packet.egress, flow, true);
        const bool is_inbound = rule == nullptr;
        if (is_inbound) {
            std::swap(flow.source, flow.destination);
            rule = policy.rule_for(packet.egress, packet.ingress, flow, true);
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
        const Wait wait = endpoint_.queue.state(path, view, true);
        if (wait == Wait::does || (wait == Wait::may && !view.is_decided(true))) {
            context().note(packet, "waits for the path's size");
            endpoint_.queue.hold(path, Frames::of(packet), true);
            return false;
        }
        if (view.peer == PathView::Peer::answers) {
            count(Counter::mss_clamped, clamp_mss(packet.frame(), packet.headers, view.size));
        } else {
            context().note(packet, "left alone: the peer has not answered");
        }
        return true;
    }

    Endpoint& endpoint_;
    Paths& paths_;
    TokenBucket inbound_opens_;
};

}  // namespace

NodePtr endpoint_mss(Context& context, Endpoint& endpoint) {
    return std::make_unique<EndpointMss>(context, endpoint);
}

}  // namespace surplus::nodes
