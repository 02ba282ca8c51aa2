// Checks each arriving packet's headers, and finds its next hop by the longest matching prefix.
//
// Most packets then need nothing but a new link header and a lower TTL, and get those here. What
// their routes take is worked out once for each burst, so there is nothing to invalidate when a
// route, a neighbour or an MTU changes. Any other packet stays as it came until `next_hop`, so that
// an ICMP error can still quote it.
#include "nodes/router/adjacency.hpp"
#include "nodes/router/nodes.hpp"
#include "protocol/ip/dhcp.hpp"
#include "protocol/ip/neighbor_discovery.hpp"
#include "protocol/ip/tcp.hpp"

namespace surplus::nodes {
namespace {

class Route final : public Node {
public:
    Route(Context& worker, const Router& router)
        : Node(worker,
               {.name = "route",
                .serves = need::route,
                .outcomes = router.or_to_linux(
                    {{.unless = unfinished(worker)},
                     {.keeps = routed(), .asks = need::next_hop, .may_ask = need::mtu_check},
                     {.keeps = routed(),
                      .asks = need::next_hop | need::mss_clamp.when(router.clamps_mss),
                      .may_ask = need::mtu_check,
                      .unless = need::verification},
                     {.keeps = need::verification, .asks = need::local, .may_ask = need::verdict},
                     {.keeps = Needs::none(), .asks = need::icmp_error},
                     {.keeps = Needs::none(), .asks = need::neighbor_discovery}},
                    {.keeps = need::verification,
                     .asks = need::linux_stack,
                     .may_ask = need::verdict})}),
          router_(router),
          table_(router.table) {
        for (const PortId port : router.ports.ids()) {
            filters_by_mac_[port] = router.ports[port]->traits().shares_link;
        }
    }

    void process(Burst& burst) noexcept override {
        smallest_mtu_ = SIZE_MAX;
        for (size_t index = 0; index < router_.ports.size(); ++index) {
            const auto port = static_cast<PortId>(index);
            smallest_mtu_ = std::min<size_t>(smallest_mtu_, router_.ports[port]->mtu());
            untagged_[port] = ingress_of(port, table_.interface_of(port, 0));
        }
        burst_ += Fib::values;
        // The IP versions in which the route may not have the last word.
        const LinuxPolicy& policy = table_.policy();
        const u32 suspects =
            (policy.is_empty(Family::ipv4) && !table_.expects_dhcp ? 0 : Shape::ipv4) |
            (policy.is_empty(Family::ipv6) ? 0 : Shape::ipv6);
        kernel::specialize([&]<class Isa>(Isa) {
            burst.each_block<Isa>([&](Slots served) {
                Slots ordinary = screen<Isa>(burst, served);
                if (suspects != 0) [[unlikely]] {
                    const Slots clear = burst.shaped<Isa>(ordinary, suspects, 0);
                    ordinary =
                        ordinary.without(maybe_for_linux<Isa>(burst, ordinary.without(clear)));
                }
                const Slots others = served.without(ordinary) | forward<Isa>(burst, ordinary);
                others.each([&](size_t slot) { examine(burst, slot); });
            });
        });
    }

private:
    /// What forwarding by one route takes.
    struct alignas(32) Resolved {
        u64 key = 0;  ///< The burst, and the route.
        Adjacency adjacency;
        u16 mtu = 0;  ///< 0 if the route has no neighbour, or that is not resolved.
        PortId port{};
        bool is_limited = false;  ///< Its MTU is not just its port's.
    };

    /// The needs of later nodes that must see a packet as it came.
    static Needs unfinished(const Context& worker) noexcept {
        return Needs::all().without(worker.entry.received | need::verify | need::min_pmtu);
    }

    /// A packet that comes by again, after it has been held, keeps its route.
    static Needs routed() noexcept { return Needs::all().without(need::route); }

    /// The frames that are plainly for an interface, as a masked comparison.
    struct Ingress {
        u64 mask;
        u64 address;

        bool accepts(Bytes frame) const noexcept {
            return (load<u64>(frame.data()) & mask) == address;
        }
    };

    static constexpr u64 word_of(const Mac& mac) noexcept {
        return std::bit_cast<u64>(
            std::array<u8, 8>{mac[0], mac[1], mac[2], mac[3], mac[4], mac[5]});
    }

    Ingress ingress_of(PortId port, InterfaceId id) const noexcept {
        if (id == ForwardingTable::no_interface || table_.interfaces()[id].is_enslaved) {
            return {0, 1};
        }
        constexpr u64 all = word_of({0xff, 0xff, 0xff, 0xff, 0xff, 0xff});
        constexpr u64 group_bit = word_of({1});
        return filters_by_mac_[port] ? Ingress{all, word_of(table_.interfaces()[id].mac)}
                                     : Ingress{group_bit, 0};
    }

    Ingress ingress_of(PortId port, Bytes frame, const Headers& headers) const noexcept {
        return headers.l3 == sizeof(EthernetHeader)
                   ? untagged_[port]
                   : ingress_of(port, table_.interface_of(port, frame, headers));
    }

    static bool may_forward(Bytes frame, const Headers& headers) noexcept {
        return has_routable_source(frame, headers) && frame[hop_limit_offset(headers)] > 1 &&
               unskippable_option(hop_by_hop_header(frame, headers)) == 0;
    }

    /// Those that only their link headers and their routes can keep from being forwarded now.
    template <class Isa>
    Slots screen(const Burst& burst, Slots served) const noexcept {
        using Words = typename Isa::Words;
        const u32 later = unfinished(context()).bits();
        return served.where<Isa>([&](size_t slot) {
            const kernel::Lanes<Isa> shapes{burst.shapes[slot]};
            const kernel::Lanes<Isa> sources{burst.sources[slot]};
            Words as_ipv4 = (shapes.words & (Shape::ipv4 | Shape::last_hop)) ^ Shape::ipv4;
            Words as_ipv6 = (shapes.words & (Shape::ipv6 | Shape::last_hop)) ^ Shape::ipv6;
            mark_special_source<Family::ipv4>(sources.words, as_ipv4);
            mark_special_source<Family::ipv6>(sources.words, as_ipv6);
            return Isa::lane_bits(Words((as_ipv4 == 0) | (as_ipv6 == 0))) &
                   kernel::Lanes<Isa>{burst.needs[slot]}.matching(later, 0);
        });
    }

    bool is_claimed(PortId port, Bytes frame, const Headers& headers) const noexcept {
        return !table_.policy().is_empty(headers.family) &&
               table_.is_claimed(
                   RouteQuery::of(frame, headers, table_.interface_of(port, frame, headers)));
    }

    /// Those that Linux may want whatever their route is: DHCP's replies, and what a policy claims.
    template <class Isa>
    Slots maybe_for_linux(Burst& burst, Slots ordinary) const noexcept {
        return burst.settle_frames<Isa>(
            ordinary, [this, &burst](size_t slot, Bytes frame, const Headers& headers) {
                return !dhcp_client_of(frame, headers) &&
                       !is_claimed(burst.ingress[slot], frame, headers);
            });
    }

    /// Returns those that it leaves as they are.
    template <class Isa>
    Slots forward(Burst& burst, Slots ordinary) noexcept {
        if (table_.fib.is_large()) {  // or each look-up would wait for memory in its turn
            burst.shaped<Isa>(ordinary, Shape::ipv4, Shape::ipv4)
                .each([&burst, fib = table_.fib.view()](size_t slot) {
                    fib.prefetch(burst.destinations[slot]);
                });
        }
        return burst.settle_frames<Isa>(
            ordinary, [this, &burst, fib = table_.fib.view(), clamps_mss = router_.clamps_mss](
                          size_t slot, MutableBytes frame, const Headers& headers) {
                if (!ingress_of(burst.ingress[slot], frame, headers).accepts(frame) ||
                    (clamps_mss && is_tcp_syn(frame, headers))) [[unlikely]] {
                    return false;
                }
                const Fib::Value route = fib.look_up(&frame[headers.destination], headers.family);
                Resolved* next = &resolved_[index_of(route) % resolved_.size()];
                if (next->key != burst_ + index_of(route)) [[unlikely]] {
                    next = &resolve(burst, slot, route);
                }
                const Adjacency& adjacency = next->adjacency;
                if (headers.ip_size() > next->mtu || (headers.hop_by_hop && next->is_limited) ||
                    // FRAG pieces are told apart by the VLAN in which they came.
                    ((headers.tags != 0 || adjacency.is_tagged()) &&
                     burst.shapes[slot].has(Shape::surplus))) [[unlikely]] {
                    return false;
                }
                burst.egress[slot] = next->port;
                decrement_ttl(frame, headers);
                adjacency.rewrite(burst, slot, frame, headers);
                return true;
            });
    }

    /// It holds for the rest of the burst, unless it depends on the packet.
    [[gnu::noinline, gnu::flatten]] Resolved& resolve(Burst& burst, size_t slot,
                                                      Fib::Value route) noexcept {
        Resolved& next = resolved_[index_of(route) % resolved_.size()];
        burst.with_frame(slot, [&](Bytes frame, const Headers& headers) {
            const Target* targets = table_.targets_of(route);
            const Target& target = table_.choose(targets, frame, headers);
            const bool is_unicast = target.type == RouteType::unicast;
            const bool varies =
                !targets->is_last || (is_unicast && target.hop.gateway == no_neighbor);
            next.key = varies ? 0 : burst_ + index_of(route);
            next.mtu = is_unicast && next.adjacency.resolve(table_, frame, headers, target.hop)
                           ? table_.mtu_of(target.hop)
                           : 0;
            next.port = target.hop.port;
            next.is_limited = target.hop.mtu != no_mtu_limit;
        });
        return next;
    }

    /// For any packet that is not simply forwarded.
    [[gnu::noinline, gnu::flatten]] void examine(Burst& burst, size_t slot) noexcept {
        burst.edit(slot, [&](Packet& packet) {
            const Bytes frame = packet.frame();
            const Headers& headers = packet.headers;
            const InterfaceId interface = table_.interface_of(packet.ingress, frame, headers);
            if (interface == ForwardingTable::no_interface) {
                return context().drop(packet, headers.shim != 0 ? counter::drop_not_ours
                                                                : counter::drop_no_interface);
            }
            Routing& routing = routing_of(packet) = {.ingress = interface};
            const RouterInterface& link = table_.interfaces()[interface];
            if (link.is_enslaved) {
                routing.kind = Routing::Kind::enslaved;
                return keep_for(packet, need::linux_stack);
            }
            if (!is_addressed_to(packet.ingress, interface, frame)) {
                return context().drop(packet, counter::drop_not_ours);
            }
            if (!is_routable(frame, headers)) {
                return take_other(packet);
            }
            const Fib::Value route = table_.fib.look_up(next_destination_of(frame, headers));
            const Target& target = table_.choose(table_.targets_of(route), frame, headers);
            const bool is_plain =
                target.type == RouteType::unicast && !dhcp_client_of(frame, headers);
            if (target.type == RouteType::local || (!is_plain && link.twin_hears(frame, headers))) {
                return keep_for(packet, need::local);
            }
            const RouteType type =
                target.type != RouteType::martian && is_claimed(packet.ingress, frame, headers)
                    ? RouteType::to_linux
                    : target.type;
            if (type != RouteType::unicast || is_group(view<EthernetHeader>(frame).destination) ||
                !may_forward(frame, headers)) {
                return withhold(packet, type);
            }
            routing.hop = target.hop;
            routing.kind = Routing::Kind::transit;
            packet.egress = target.hop.port;
            packet.needs = (packet.needs & routed()) | need::next_hop |
                           need::mss_clamp.when(router_.clamps_mss && is_tcp_syn(frame, headers)) |
                           need::mtu_check.when(headers.ip_size() > smallest_mtu_ ||
                                                target.hop.mtu != no_mtu_limit);
            return true;
        });
    }

    bool is_addressed_to(PortId port, InterfaceId interface, Bytes frame) const noexcept {
        const Mac& to = view<EthernetHeader>(frame).destination;
        const RouterInterface& link = table_.interfaces()[interface];
        return !filters_by_mac_[port] || to == link.mac || is_group(to) || link.has_virtual_mac(to);
    }

    // These return false if they drop the packet.

    /// For a packet that leaves by no port. Its options are verified first.
    static bool keep_for(Packet& packet, Needs next) noexcept {
        packet.egress = no_port_id;
        packet.needs = (packet.needs & need::verification) | next |
                       need::verdict.when(packet.needs.has(need::verify));
        return true;
    }

    /// For a frame that is not sound IP.
    [[gnu::noinline]] bool take_other(Packet& packet) noexcept {
        const Headers& headers = packet.headers;
        if (is_arp(packet.frame(), headers)) {
            packet.needs = need::neighbor_discovery;
            return true;
        }
        if (headers.form == Form::not_ip &&
            table_.interfaces()[routing_of(packet).ingress].has_twin()) {
            packet.egress = no_port_id;
            packet.needs = need::linux_stack;  // IS-IS, for one
            return true;
        }
        return context().drop(packet, headers.form == Form::not_ip ? counter::drop_not_ours
                                                                   : counter::drop_bad_header);
    }

    /// For a packet that is not to be forwarded.
    [[gnu::noinline]] bool withhold(Packet& packet, RouteType type) noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        if (type == RouteType::martian || type == RouteType::link_scoped ||
            is_group(view<EthernetHeader>(frame).destination)) {
            return context().drop(packet, counter::drop_martian);  // RFC 1812 §5.3.4
        }
        if (!has_routable_source(frame, headers)) {
            if (!is_link_local(addresses_of(frame, headers).source_address())) {
                return context().drop(packet, counter::drop_martian);
            }
            give_up(packet, ForwardingError::beyond_scope);
        } else if (type == RouteType::to_linux) {
            routing_of(packet).kind = Routing::Kind::transit;
            return table_.interfaces()[routing_of(packet).ingress].has_twin()
                       ? keep_for(packet, need::linux_stack)
                       : context().drop(packet, counter::drop_no_twin);
        } else if (type == RouteType::blackhole) {
            return context().drop(packet, counter::drop_blackhole);
        } else if (type != RouteType::unicast) {
            give_up(packet, type == RouteType::none       ? ForwardingError::no_route
                            : type == RouteType::prohibit ? ForwardingError::prohibited
                                                          : ForwardingError::unreachable);
        } else if (frame[hop_limit_offset(headers)] <= 1) {
            give_up(packet, ForwardingError::hop_limit);
        } else {
            give_up(packet, ForwardingError::unknown_option,
                    sizeof(Ipv6Header) + unskippable_option(hop_by_hop_header(frame, headers)));
        }
        return true;
    }

    const Router& router_;
    ForwardingTable& table_;
    IdArray<PortId, bool, max_ports> filters_by_mac_{};
    // As of this burst.
    u64 burst_ = 0;  // in steps that leave room for a route's value
    size_t smallest_mtu_ = 0;
    IdArray<PortId, Ingress, max_ports> untagged_{};
    std::array<Resolved, 256> resolved_{};
};

}  // namespace

NodePtr route(Context& context, const Router& router) {
    return std::make_unique<Route>(context, router);
}

}  // namespace surplus::nodes
