// Answers the echo requests to the router's own addresses, also those that come in fragments.
// Other ICMP is Linux's, where it has a twin, and so is a request that a policy claims, or whose
// reply only Linux can route.
#include "nodes/common/output.hpp"
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

constexpr Rate echo_rate = Rate::per_second(10000, 1000);

class Echo final : public Node {
public:
    Echo(Context& worker, const Router& router)
        : Node(worker, {.name = "echo",
                        .serves = need::echo,
                        .outcomes = router.or_to_linux(
                            {{.keeps = Needs::none(), .asks = need::route_own}})}),
          router_(router),
          output_(worker),
          fragments_({.memory = 4 << 20,
                      .memory_per_pair = ReassemblyLimits::least_memory,
                      .hash_seed = random_value<u64>()},
                     [this](Loss, auto&) { count(counter::ip_reassembly_failed); }) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) { receive(packet); });
    }

    void expire(TimePoint now, size_t limit) noexcept override { fragments_.expire(now, limit); }

private:
    void receive(Packet& packet) noexcept {
        if (packet.headers.form != Form::fragment) {
            reply(packet, packet.frame(), packet.headers);
        } else if (const auto joined =
                       fragments_.add(packet.frame(), packet.headers, context().arrival(packet));
                   !joined.frame.empty()) {
            reply(packet, joined.frame, joined.headers);
        } else {
            context().consume(packet);
        }
    }

    /// `request` is the frame of `packet`, or the IP packet that `packet` has completed.
    void reply(Packet& packet, Bytes request, const Headers& headers) noexcept {
        const Family family = headers.family;
        const InterfaceId ingress = routing_of(packet).ingress;
        if (!is_icmp(headers) || request[headers.l4] != echo_request_type(family) ||
            (router_.has_twins && is_linuxs_to_answer(RouteQuery::of(request, headers, ingress)))) {
            pass_to_linux(packet, request, headers);
            return;
        }
        if (!echoes_.take(echo_rate, context().arrival(packet))) {
            context().drop(packet, counter::drop_rate_limited);
            return;
        }
        if (!icmp_checksum_ok(request, headers)) {
            context().drop(packet, counter::drop_bad_header);
            return;
        }
        Flow flow = addresses_of(request, headers);
        flow.destination = router_.table.interfaces().answering(ingress, flow).octets;
        IpFields ip_fields{flow.reversed(), icmp_protocol(family),
                           traffic_class_of(request, headers)};
        const u16 mtu = router_.table.mtu_towards(ip_fields.flow.destination_address(), ingress);
        if (router_.answers_probes) {
            ip_fields.min_pmtu = returned_min_pmtu(min_pmtu_of(request, headers), mtu);
        }
        const Bytes message = headers.payload(request);
        const MutableBytes frame =
            MutableBytes{reply_}.first(headers.l3 + ip_fields.header_size() + message.size());
        write_reply_link_header(frame, request.first(headers.l3));
        const Headers written = write_ip_header(frame, headers.l3, ip_fields);
        put(written.payload(frame), message);
        frame[written.l4] = echo_reply_type(family);
        seal_icmp(frame, written);

        packet.egress = packet.ingress;
        count(counter::echo_answered);
        output_.replace(packet, frame, written, written.payload(frame), mtu, next_id_++);
    }

    bool is_linuxs_to_answer(const RouteQuery& request) const noexcept {
        const ForwardingTable& table = router_.table;
        return table.interfaces().is_for_linux(*request.ingress, request.destination) &&
               (table.is_claimed(request) ||
                table.is_routed_by_linux(
                    {*request.source, request.destination, local_ingress, request.protocol}));
    }

    void pass_to_linux(Packet& packet, Bytes frame, const Headers& headers) noexcept {
        const InterfaceId ingress = routing_of(packet).ingress;
        if (!router_.table.interfaces().is_for_linux(
                ingress, addresses_of(frame, headers).destination_address())) {
            context().drop(packet, counter::drop_not_ours);
        } else if (packet.headers.form != Form::fragment) {
            packet.needs = need::linux_stack;
            output_.keep(packet);
        } else {
            for (Packet* part :
                 output_.replace(packet, frame, headers, headers.payload(frame),
                                 router_.table.mtu_of(ingress, headers.family), next_id_++)) {
                part->needs = need::linux_stack;
            }
        }
    }

    const Router& router_;
    Output output_;
    IpReassembly<> fragments_;
    TokenBucket echoes_;
    u32 next_id_ = random_value<u32>();
    std::array<u8, max_link_header + sizeof(Ipv6Header) + max_length> reply_{};
};

}  // namespace

NodePtr echo(Context& context, const Router& router) {
    return std::make_unique<Echo>(context, router);
}

}  // namespace surplus::nodes
