// The router as a host: it answers echo requests and, if told to, probes, and passes neighbour
// discovery to the control core.
#include "nodes/answerer.hpp"
#include "nodes/nodes.hpp"
#include "nodes/router/router.hpp"
#include "protocol/neighbor_discovery.hpp"

namespace surplus::nodes {
namespace {

constexpr Rate echo_rate = Rate::per_second(10000, 1000);

class Local final : public Node {
public:
    Local(Context& worker, Router& router, Answerer& answerer)
        : Node(worker, "local", Need::local),
          router_(router),
          output_(worker),
          answerer_(answerer),
          fragments_({.memory = 4 << 20,
                      .memory_per_pair = ReassemblyLimits::least_memory,
                      .hash_seed = random_value<u64>()},
                     [this](Loss, auto&) { count(Counter::ip_reassembly_failed); }) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            if (any_of(packet.needs, serves())) {
                receive(packet);
            } else {
                output_.keep(packet);
            }
        });
    }

    void expire(Time now, size_t limit) noexcept override { fragments_.expire(now, limit); }

private:
    void receive(Packet& packet) noexcept {
        const Headers& headers = packet.headers;
        const Address to = addresses_of(packet.frame(), headers).destination_address();
        const auto owns = [&](const RouterInterface& interface) { return interface.owns(to); };
        const auto& interfaces = router_.table.interfaces;
        const bool ours = owns(interfaces[packet.arrived_on]) ||
                          (!is_link_local(to) && std::ranges::any_of(interfaces, owns));
        if (is_neighbor_discovery(packet.frame(), headers)) {
            router_.punt_neighbor_message(packet);
        } else if (!ours || is_group(view<EthernetHeader>(packet.frame()).destination)) {
            context().drop(packet, Counter::drop_not_ours);
        } else if (headers.protocol == icmp_protocol(headers.family)) {
            receive_icmp(packet);
        } else if (headers.is_udp() && any_of(packet.needs, Need::verdict) &&
                   packet.reading.options.req && context().policy().answers_probes) {
            answerer_.answer(output_, packet, packet.frame(), headers, *packet.reading.options.req);
            context().consume(packet);
        } else {
            packet.fail(Problem::no_port);
            output_.keep(packet);
        }
    }

    void receive_icmp(Packet& packet) noexcept {
        if (packet.headers.form != Form::fragment) {
            echo(packet, packet.frame(), packet.headers);
        } else if (const auto joined =
                       fragments_.add(packet.frame(), packet.headers, context().arrival(packet));
                   !joined.frame.empty()) {
            echo(packet, joined.frame, joined.headers);
        } else {
            context().consume(packet);
        }
    }

    /// `request` is the frame of `packet`, or the IP packet that `packet` has completed.
    void echo(Packet& packet, Bytes request, const Headers& headers) noexcept {
        const Family family = headers.family;
        if (!is_icmp(headers) || request[headers.l4] != echo_request_type(family)) {
            context().drop(packet, Counter::drop_not_ours);
            return;
        }
        if (!echoes_.take(echo_rate, context().arrival(packet))) {
            context().drop(packet, Counter::drop_rate_limited);
            return;
        }
        if (!icmp_checksum_ok(request, headers)) {
            context().drop(packet, Counter::drop_bad_header);
            return;
        }
        const u16 mtu = router_.ports[packet.ingress]->mtu();
        Envelope envelope{addresses_of(request, headers).reversed(), icmp_protocol(family),
                          traffic_class_of(request, headers)};
        if (context().policy().answers_probes) {
            envelope.min_pmtu = returned_min_pmtu(min_pmtu_of(request, headers), mtu);
        }
        const Bytes message = headers.payload(request);
        const MutableBytes frame =
            MutableBytes{reply_}.first(headers.l3 + envelope.header_size() + message.size());
        write_reply_link_header(frame, request.first(headers.l3));
        const Headers written = write_ip_header(frame, headers.l3, envelope);
        put(written.payload(frame), message);
        frame[written.l4] = echo_reply_type(family);
        seal_icmp(frame, written);

        packet.egress = packet.ingress;
        count(Counter::echo_answered);
        output_.replace(packet, frame, written, written.payload(frame), mtu, next_id_++);
    }

    Router& router_;
    Output output_;
    Answerer& answerer_;
    IpReassembly<> fragments_;
    TokenBucket echoes_;
    u32 next_id_ = random_value<u32>();
    std::array<u8, max_link_header + sizeof(Ipv6Header) + max_length> reply_{};
};

}  // namespace

NodePtr local(Context& context, Router& router, Answerer& answerer) {
    return std::make_unique<Local>(context, router, answerer);
}

}  // namespace surplus::nodes
