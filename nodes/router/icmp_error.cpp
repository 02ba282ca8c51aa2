// Drops the packets that the router has given up, and tells their senders why.
#include "nodes/common/output.hpp"
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class IcmpError final : public Node {
public:
    IcmpError(Context& worker, const Router& router, u64 per_second)
        : Node(worker, {.name = "icmp_error",
                        .serves = need::icmp_error,
                        .outcomes = {{.keeps = Needs::none(), .asks = need::route_error}}}),
          router_(router),
          output_(worker),
          rate_(Rate::per_second(per_second, per_second / 10 + 10)) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            report(packet);
            context().drop(packet, drop_counters_[static_cast<size_t>(routing_of(packet).problem)]);
        });
    }

private:
    void report(Packet& packet) noexcept {
        const Routing& routing = routing_of(packet);
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        const RouterInterfaces& interfaces = router_.table.interfaces();
        const Flow flow = addresses_of(frame, headers);
        // RFC 8200 §4.2: an option's highest bit says whether its sender wants to know.
        const bool quietly = routing.problem == ForwardingError::unknown_option &&
                             frame[headers.l3 + routing.detail] < 0x80;
        if (quietly || !may_report(frame, headers)) {
            return;
        }
        // Each problem has its own allowance, so that a flood of one kind silences no PTB.
        if (!buckets_[static_cast<size_t>(routing.problem)].take(rate_,
                                                                 context().arrival(packet))) {
            count(counter::icmp_withheld);
            return;
        }
        const bool was_ours = routing.problem == ForwardingError::no_port ||
                              routing.problem == ForwardingError::no_protocol;
        const std::optional<Address> own =
            was_ours ? interfaces.answering(routing.ingress, flow)
                     : interfaces.source_for(routing.ingress, flow.source_address());
        const size_t size =
            std::min<size_t>(icmp_error_size(headers),
                             router_.table.mtu_towards(flow.source_address(), routing.ingress));
        packet.ingress = interfaces[routing.ingress].port;
        if (Packet* error = own ? output_.reply(packet, size) : nullptr) {
            error->headers = write_icmp_error(
                error->frame(), headers.l3, own->octets,
                icmp_error_for(routing.problem, headers.family, routing.detail), frame, headers);
            error->needs = need::route_error;
            count(counter::icmp_sent);
        }
    }

    const Router& router_;
    Output output_;
    Rate rate_;
    /// In the order of `ForwardingError`. At namespace scope, it might be made before the counters
    /// are.
    const std::array<Counter, 10> drop_counters_{counter::drop_no_route,   counter::drop_unresolved,
                                                 counter::drop_martian,    counter::drop_not_ours,
                                                 counter::drop_hop_limit,  counter::drop_over_mtu,
                                                 counter::drop_bad_header, counter::drop_not_ours,
                                                 counter::drop_blackhole,  counter::drop_blackhole};
    std::array<TokenBucket, std::tuple_size_v<decltype(drop_counters_)>> buckets_{};
};

}  // namespace

NodePtr icmp_error(Context& context, const Router& router, u64 per_second) {
    return std::make_unique<IcmpError>(context, router, per_second);
}

}  // namespace surplus::nodes
