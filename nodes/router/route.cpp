// Checks each arriving packet's headers, and finds its next hop by the longest matching prefix. The
// packet is not changed yet, so that an ICMP error can still quote it as it came.
#include "nodes/router/nodes.hpp"
#include "protocol/ip/neighbor_discovery.hpp"
#include "protocol/ip/tcp.hpp"

namespace surplus::nodes {
namespace {

Needs for_syn(const Router& router) noexcept {
    return router.clamps_mss ? Needs{need::mss_clamp} : Needs{};
}

class Route final : public Node {
public:
    Route(Context& worker, const Router& router)
        : Node(worker, {.name = "route",
                        .serves = need::route,
                        .outcomes = router.or_to_linux(
                            {{.asks = need::next_hop, .may_ask = need::mtu_check},
                             {.asks = need::next_hop | for_syn(router),
                              .may_ask = need::mtu_check,
                              .unless = need::verdict},
                             {.keeps = need::verification, .asks = need::local},
                             {.keeps = Needs::none(), .asks = need::icmp_error},
                             {.keeps = Needs::none(), .asks = need::neighbor_discovery}})}),
          router_(router),
          table_(router.table),
          for_syn_(for_syn(router)) {
        for (const PortId port : router.ports.ids()) {
            filters_by_mac_[port] = router.ports[port]->shares_link();
        }
    }

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        smallest_mtu_ = std::ranges::min_element(router_.ports, {}, &Port::mtu)->get()->mtu();
        burst.filter([&](Packet& packet) { return admit(packet, burst); });
        look_up(ipv4_, burst);
        look_up(ipv6_, burst);
        burst.require(need::next_hop);
        if (std::exchange(any_discarded_, false)) [[unlikely]] {
            burst.filter([&](Packet& packet) {
                const Routing::Kind kind = routing_of(packet).kind;
                return kind < Routing::Kind::martian ||
                       context().drop(packet, kind == Routing::Kind::martian
                                                  ? counter::drop_martian
                                                  : counter::drop_blackhole);
            });
        }
    }

private:
    template <class Key>
    struct Lookups {
        std::array<Packet*, Burst::stream_size> packets;
        std::array<Key, Burst::stream_size> keys;
        size_t size = 0;

        void add(Packet& packet, const Key& key) noexcept {
            packets[size] = &packet;
            keys[size++] = key;
        }
    };

    bool admit(Packet& packet, Burst& burst) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        const InterfaceId interface = table_.interface_of(packet.ingress, frame, headers);
        if (interface == ForwardingTable::no_interface) [[unlikely]] {
            return context().drop(
                packet, headers.shim != 0 ? counter::drop_not_ours : counter::drop_no_interface);
        }
        routing_of(packet).ingress = interface;
        routing_of(packet).kind = Routing::Kind::own;
        const Mac& to = view<EthernetHeader>(frame).destination;
        const RouterInterface& link = table_.interfaces()[interface];
        if (filters_by_mac_[packet.ingress] && to != link.mac && !is_group(to) &&
            !link.has_virtual_mac(to)) [[unlikely]] {
            return context().drop(packet, counter::drop_not_ours);
        }
        if (!is_routable(frame, headers)) [[unlikely]] {
            if (is_arp(frame, headers)) {
                burst.redirect(packet, need::neighbor_discovery);
                return true;
            }
            if (headers.form == Form::not_ip && link.has_twin()) {  // IS-IS, for one
                packet.egress = no_port_id;
                burst.redirect(packet, need::linux_stack);
                return true;
            }
            return context().drop(packet, headers.form == Form::not_ip ? counter::drop_not_ours
                                                                       : counter::drop_bad_header);
        }
        if (headers.family == Family::ipv4) {
            ipv4_.add(packet, view<Be32>(frame, headers.l3 + offsetof(Ipv4Header, destination)));
        } else {
            ipv6_.add(packet, view<Octets>(frame, headers.l3 + offsetof(Ipv6Header, destination)));
        }
        return true;
    }

    template <class Key>
    void look_up(Lookups<Key>& lookups, Burst& burst) noexcept {
        const size_t size = std::exchange(lookups.size, 0);
        table_.fib.look_up(std::span<const Key>{lookups.keys}.first(size), routes_.data());
        for (size_t i = 0; i < size; ++i) {
            decide(*lookups.packets[i], routes_[i], burst);
        }
    }

    void discard(Packet& packet, Routing::Kind kind) noexcept {
        routing_of(packet).kind = kind;
        any_discarded_ = true;
    }

    void decide(Packet& packet, Fib::Value route, Burst& burst) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        const Target& target = table_.choose(table_.targets_of(route), frame, headers);
        if (target.type != RouteType::unicast ||
            is_group(view<EthernetHeader>(frame).destination) ||
            !has_routable_source(frame, headers) || frame[hop_limit_offset(headers)] <= 1)
            [[unlikely]] {
            withhold(packet, target.type, burst);
        } else if (const auto option = unskippable_option(hop_by_hop_header(frame, headers)))
            [[unlikely]] {
            burst.require(give_up(packet, Problem::unknown_option, sizeof(Ipv6Header) + option));
        } else {
            routing_of(packet).hop = target.hop;
            routing_of(packet).kind = Routing::Kind::transit;
            packet.egress = target.hop.port;
            packet.needs |= need::next_hop;
            if (is_tcp_syn(frame, headers)) {
                burst.ask(packet, for_syn_);
            }
            if (headers.ip_size() > smallest_mtu_ || target.hop.mtu != no_mtu_limit) {
                burst.ask(packet, need::mtu_check);
            }
        }
    }

    /// For a packet that is not to be forwarded.
    [[gnu::noinline]] void withhold(Packet& packet, RouteType type, Burst& burst) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        if (type == RouteType::local ||
            table_.interfaces()[routing_of(packet).ingress].twin_hears(frame, headers)) {
            packet.egress = no_port_id;
            burst.redirect(packet, (packet.needs & need::verification) | need::local);
        } else if (type == RouteType::martian || type == RouteType::link_scoped ||
                   is_group(view<EthernetHeader>(frame).destination)) {
            discard(packet, Routing::Kind::martian);  // RFC 1812 §5.3.4
        } else if (!has_routable_source(frame, headers)) {
            if (is_link_local(addresses_of(frame, headers).source_address())) {
                burst.require(give_up(packet, Problem::beyond_scope));
            } else {
                discard(packet, Routing::Kind::martian);
            }
        } else if (type == RouteType::blackhole) {
            discard(packet, Routing::Kind::blackholed);
        } else {
            burst.require(give_up(packet, frame[hop_limit_offset(headers)] <= 1 ? Problem::hop_limit
                                          : type == RouteType::none             ? Problem::no_route
                                          : type == RouteType::prohibit ? Problem::prohibited
                                                                        : Problem::unreachable));
        }
    }

    const Router& router_;
    const ForwardingTable& table_;
    const Needs for_syn_;
    IdArray<PortId, bool, max_ports> filters_by_mac_{};
    size_t smallest_mtu_ = 0;
    bool any_discarded_ = false;
    Lookups<u32> ipv4_{};
    Lookups<Octets> ipv6_{};
    std::array<Fib::Value, Burst::stream_size> routes_{};
};

}  // namespace

NodePtr route(Context& context, const Router& router) {
    return std::make_unique<Route>(context, router);
}

}  // namespace surplus::nodes
