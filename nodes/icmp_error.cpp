// Drops the packets that the router has given up, and tells their senders why.
#include "nodes/nodes.hpp"
#include "nodes/output.hpp"
#include "nodes/router/router.hpp"

namespace surplus::nodes {
namespace {

/// In the order of `Problem`.
constexpr std::array drop_counters{Counter::drop_no_route,  Counter::drop_unresolved,
                                   Counter::drop_martian,   Counter::drop_not_ours,
                                   Counter::drop_hop_limit, Counter::drop_over_mtu,
                                   Counter::drop_bad_header};

class IcmpError final : public Node {
public:
    IcmpError(Context& worker, Router& router, u64 per_second)
        : Node(worker, "icmp_error", Need::icmp_error),
          router_(router),
          output_(worker),
          rate_(Rate::per_second(per_second, per_second / 10 + 10)) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            if (!any_of(packet.needs, serves())) {
                output_.keep(packet);
                return;
            }
            report(packet);
            context().drop(packet, drop_counters[static_cast<size_t>(packet.problem)]);
        });
        router_.route_own(burst);
    }

private:
    void report(Packet& packet) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        const RouterInterface& interface = router_.table.interfaces[packet.arrived_on];
        const Flow flow = addresses_of(frame, headers);
        const Prefix* own = interface.source_for(flow.source_address());
        // RFC 8200 §4.2: an option's highest bit says whether its sender wants to know.
        const bool quietly =
            packet.problem == Problem::unknown_option && frame[headers.l3 + packet.detail] < 0x80;
        if (own == nullptr || quietly || !may_report(frame, headers)) {
            return;
        }
        // Each problem has its own allowance, so that a flood of one kind silences no PTB.
        if (!buckets_[static_cast<size_t>(packet.problem)].take(rate_, context().arrival(packet))) {
            count(Counter::icmp_withheld);
            return;
        }
        packet.ingress = interface.port;
        if (Packet* error = output_.reply(packet, icmp_error_size(headers))) {
            error->headers = write_icmp_error(
                error->frame(), headers.l3,
                packet.problem == Problem::no_port ? flow.destination : own->address.octets,
                icmp_error_for(packet.problem, headers.family, packet.detail), frame, headers);
            count(Counter::icmp_sent);
        }
    }

    Router& router_;
    Output output_;
    Rate rate_;
    std::array<TokenBucket, drop_counters.size()> buckets_{};
};

}  // namespace

NodePtr icmp_error(Context& context, Router& router, u64 per_second) {
    return std::make_unique<IcmpError>(context, router, per_second);
}

}  // namespace surplus::nodes
