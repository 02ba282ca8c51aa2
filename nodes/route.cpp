// Checks each arriving packet's headers, and finds its next hop by the longest matching prefix. The
// packet is not changed yet, so that an ICMP error can still quote it as it came.
#include "nodes/nodes.hpp"
#include "nodes/router/router.hpp"
#include "protocol/neighbor_discovery.hpp"

namespace surplus::nodes {
namespace {

class Route final : public Node {
public:
    Route(Context& worker, Router& router)
        : Node(worker, "route", Need::route), router_(router), table_(router.table) {
        for (size_t port = 0; port < router.ports.size(); ++port) {
            filters_by_mac_[port] = router.ports[port]->shares_link();
        }
    }

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Fib& fib = *table_.fib.load(std::memory_order_acquire);
        smallest_mtu_ = std::ranges::min_element(router_.ports, {}, &Port::mtu)->get()->mtu();
        burst.filter(serves(), [&](Packet& packet) { return admit(packet); });
        look_up(fib, ipv4_, burst);
        look_up(fib, ipv6_, burst);
        burst.require(Need::forward | Need::next_hop);
        if (std::exchange(any_martian_, false)) [[unlikely]] {
            burst.filter(serves(), [&](Packet& packet) {
                return context().drop(packet, Counter::drop_martian);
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

    bool admit(Packet& packet) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        const InterfaceId interface = table_.interface_of(packet.ingress, frame, headers);
        if (interface == ForwardingTable::no_interface) [[unlikely]] {
            return context().drop(
                packet, headers.shim != 0 ? Counter::drop_not_ours : Counter::drop_no_interface);
        }
        packet.arrived_on = interface;
        const Mac& to = view<EthernetHeader>(frame).destination;
        if (filters_by_mac_[packet.ingress] && to != table_.interfaces[interface].mac &&
            !is_group(to)) [[unlikely]] {
            return context().drop(packet, Counter::drop_not_ours);
        }
        if (!is_routable(frame, headers)) [[unlikely]] {
            return is_arp(frame, headers) ? router_.punt_neighbor_message(packet)
                                          : context().drop(packet, headers.form == Form::not_ip
                                                                       ? Counter::drop_not_ours
                                                                       : Counter::drop_bad_header);
        }
        if (headers.family == Family::ipv4) {
            ipv4_.add(packet, view<Be32>(frame, headers.l3 + offsetof(Ipv4Header, destination)));
        } else {
            ipv6_.add(packet, view<Octets>(frame, headers.l3 + offsetof(Ipv6Header, destination)));
        }
        return true;
    }

    template <class Key>
    void look_up(const Fib& fib, Lookups<Key>& lookups, Burst& burst) noexcept {
        const size_t size = std::exchange(lookups.size, 0);
        fib.look_up(std::span{lookups.keys}.first(size), routes_.data());
        for (size_t i = 0; i < size; ++i) {
            decide(*lookups.packets[i], routes_[i], burst);
        }
    }

    /// A packet that keeps `Need::route` is a martian.
    void decide(Packet& packet, size_t route, Burst& burst) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        if (route == NextHops::local) [[unlikely]] {
            packet.needs = without(packet.needs, Need::route | Need::min_pmtu);
            packet.egress = no_port;
            burst.require(packet, Need::local);
        } else if (route == NextHops::martian || is_group(view<EthernetHeader>(frame).destination))
            [[unlikely]] {
            any_martian_ = true;  // RFC 1812 §5.3.4
        } else if (!has_routable_source(frame, headers)) [[unlikely]] {
            if (is_link_local(addresses_of(frame, headers).source_address())) {
                Router::fail(burst, packet, Problem::beyond_scope);
            } else {
                any_martian_ = true;
            }
        } else if (frame[hop_limit_offset(headers)] <= 1) [[unlikely]] {
            Router::fail(burst, packet, Problem::hop_limit);
        } else if (route == NextHops::no_route) [[unlikely]] {
            Router::fail(burst, packet, Problem::no_route);
        } else if (const auto option = unskippable_option(hop_by_hop_header(frame, headers)))
            [[unlikely]] {
            Router::fail(burst, packet, Problem::unknown_option, sizeof(Ipv6Header) + option);
        } else {
            table_.direct(packet, route);
            packet.needs = without(packet.needs, Need::route) | Need::forward | Need::next_hop;
            if (headers.ip_size() > smallest_mtu_) {
                burst.require(packet, Need::mtu_check);
            }
        }
    }

    Router& router_;
    const ForwardingTable& table_;
    std::array<bool, max_ports> filters_by_mac_{};
    size_t smallest_mtu_ = 0;
    bool any_martian_ = false;
    Lookups<u32> ipv4_{};
    Lookups<Octets> ipv6_{};
    std::array<u64, Burst::stream_size> routes_{};
};

}  // namespace

NodePtr route(Context& context, Router& router) {
    return std::make_unique<Route>(context, router);
}

}  // namespace surplus::nodes
