// In host mode, packets that need no help stay in the kernel, which sends copies of a few. Each
// copy is recorded as traffic of its peer and flow, so that their paths are watched, and is freed.
#include "nodes/endpoint/nodes.hpp"
#include "protocol/ip/quic.hpp"

namespace surplus::nodes {
namespace {

class EndpointSample final : public Node {
public:
    EndpointSample(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_sample", .serves = need::endpoint_sample}),
          endpoint_(endpoint) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            if (!packet.subport.is_sample) {
                return true;
            }
            count(counter::sampled);
            context().note(packet, "a copy: the packet itself has stayed in the kernel");
            if (packet.headers.is_ip()) {
                take(packet, endpoint_.is_inside(packet.egress));
            }
            context().consume(packet);
            return false;
        });
        endpoint_.reporter.flush();
    }

private:
    /// `packet` is a SYN, a plain datagram, a first IP fragment, or a greeting that no rule covers.
    void take(Packet& packet, bool is_inbound) noexcept {
        const Headers& headers = packet.headers;
        const bool is_udp =
            headers.protocol == ip_protocol::udp && headers.l4 + sizeof(UdpHeader) <= headers.end;
        const Flow flow =
            is_udp ? flow_of(packet.frame(), headers) : addresses_of(packet.frame(), headers);
        const PathKey key = endpoint_.key_of(is_inbound ? flow.reversed() : flow, packet);
        const EndpointRule* rule = endpoint_.rules.get().first_rule(
            is_inbound ? packet.egress : packet.ingress, key.flow, is_udp);
        const bool is_fragment = headers.form == Form::fragment;
        if (rule == nullptr) {
            if (is_inbound && headers.is_udp()) {
                endpoint_.note_stranger(packet, headers.payload(packet.frame()), key,
                                        context().now);
            }
            return;
        }
        if (!is_udp) {
            const Sample sample{packet, is_inbound};
            endpoint_.peers.use(endpoint_.peers.open(key, sample), sample);
        } else if (is_inbound) {
            endpoint_.note_inbound(
                packet, headers, key, *rule,
                is_fragment ? Peers::Relies::on_fragments : Peers::Relies::on_size);
        } else if (const u64 hash = endpoint_.paths.hash(key);
                   !is_exempt(packet, *rule, key, hash)) {
            const peering::Demand demand{static_cast<u16>(headers.ip_size()), is_fragment};
            const bool is_large =
                is_fragment || headers.ip_size() > dplpmtud::base_plpmtu(headers.family);
            Paths::Datagram datagram{packet, *rule, demand, is_large, false};
            endpoint_.bind(datagram, key, hash);
        }
    }

    bool is_exempt(Packet& packet, const EndpointRule& rule, const PathKey& key,
                   u64 hash) noexcept {
        const Outgoing outgoing = Outgoing::of(packet, packet.headers);
        if (rule.passes_quic() && is_quic_initial(outgoing.user_data())) {
            endpoint_.quic.add(key, hash, context().now);
        }
        return (rule.passes_quic() && endpoint_.quic.renew(key, hash, context().now)) ||
               endpoint_.own_options.contains(key, hash) ||
               endpoint_.lacks_checksum(outgoing, key.flow);
    }

    EndpointState& endpoint_;
};

}  // namespace

NodePtr endpoint_sample(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointSample>(context, endpoint);
}

}  // namespace surplus::nodes
