// A router's fast lane: forwards what has no UDP options and needs nothing but a new link header.
//
// One pass checks the headers and collects the destinations, the FIB looks them up together, and a
// second pass rewrites the packets. What a route's next hop takes is worked out once for each
// burst, so there is nothing to invalidate when a route, a neighbour or an MTU changes.
#include "nodes/common/lane.hpp"
#include "nodes/router/nodes.hpp"
#include "protocol/ip/common_headers.hpp"
#include "protocol/ip/tcp.hpp"

namespace surplus::nodes {
namespace {

/// All that forwarding to one neighbour takes.
struct alignas(32) Adjacency {
    u64 key = 0;  ///< The burst, and the route, for which it was worked out.
    std::array<u8, sizeof(EthernetHeader) + sizeof(VlanTag)> link{};
    u8 link_size = 0;
    u16 mtu = 0;  ///< 0 if the neighbour is unresolved, or the route has none.
    PortId port{};
};

template <class Isa, bool HasOtherWorkers>
class RouterLane final : public FastLane {
public:
    RouterLane(Context& context, const Router& router, const TransitPolicy& policy,
               unsigned workers)
        : context_(context),
          router_(router),
          table_(router.table),
          policy_(policy),
          steering_(context.worker, workers) {
        for (const PortId port : router.ports.ids()) {
            filters_by_mac_[port] = router.ports[port]->shares_link();
        }
    }

    ByteCounts run(PortId port, Packets packets, PortId* egress) noexcept override {
        std::fill_n(egress, packets.size(), no_port_id);
        burst_ += Fib::values;
        const Checked checked = Isa::run([=, this] { return check(port, packets); });
        Forwarded total;
        forward<Family::ipv4>(ipv4_, checked.ipv4, packets, egress, total);
        burst_ += Fib::values;  // both versions can have the same next hops
        forward<Family::ipv6>(ipv6_, checked.ipv6, packets, egress, total);
        for (Figures* node : nodes_) {
            node->add(total.packets);
        }
        return {checked.bytes, total.bytes};
    }

private:
    static constexpr size_t l3 = sizeof(EthernetHeader);

    /// The destination addresses that an interface takes, as a masked comparison.
    struct Ingress {
        u64 mask;
        u64 address;
        const RouterInterface* interface;

        bool accepts(Bytes frame) const noexcept {
            if ((load<u64>(frame.data()) & mask) == address) [[likely]] {
                return true;
            }
            return interface != nullptr && interface->has_virtual_mac(view<Mac>(frame));
        }
    };

    template <class Key>
    struct Lookups {
        std::array<Key, Burst::max_received> keys;
        std::array<u8*, Burst::max_received> ip_headers;
        std::array<u32, Burst::max_received> positions;  ///< In the burst.

        void set(size_t index, const Key& key, u8* ip, size_t position) noexcept {
            keys[index] = key;
            ip_headers[index] = ip;
            positions[index] = static_cast<u32>(position);
        }
    };

    struct Checked {
        u64 bytes;
        size_t ipv4;
        size_t ipv6;
    };

    struct Forwarded {
        size_t packets = 0;
        u64 bytes = 0;
    };

    /// Collects the packets that only their routes can keep from being forwarded.
    Checked check(PortId port, Packets packets) noexcept {
        size_t ipv4 = 0;
        size_t ipv6 = 0;
        const bool clamps_mss = router_.clamps_mss;
        const auto collect = [&](size_t position, MutableBytes frame, const Headers& headers) {
            if ((clamps_mss && is_tcp_syn(frame, headers)) || !steering_.owns(frame, headers))
                [[unlikely]] {
                return false;
            }
            const u8* destination = &frame[headers.destination];
            if (headers.family == Family::ipv4) {
                ipv4_.set(ipv4++, network_order(load<u32>(destination)), &frame[l3], position);
            } else {
                ipv6_.set(ipv6++, load<Octets>(destination), &frame[l3], position);
            }
            return true;
        };

        const Ingress untagged = ingress_of(port, 0);
        const Grouped grouped =
            groupers_[port].offer(packets, [&](FrameGroup& group, size_t first) {
                if (!group.are_routable({untagged.mask, untagged.address})) {
                    return false;
                }
                group.each([&](size_t index, MutableBytes frame, const Headers& headers) {
                    collect(first + index, frame, headers);
                });
                return true;
            });
        u64 bytes = grouped.bytes;
        for (size_t position = grouped.packets; position < packets.size(); ++position) {
            Packet& packet = *packets[position];
            bytes += packet.pkt_len;
            const MutableBytes whole = packet.frame();
            if (packet.pkt_len == packet.data_len) [[likely]] {
                with_common_headers(whole, [&](MutableBytes frame, const Headers& headers) {
                    Ingress ingress = untagged;
                    if (headers.tags != 0) {
                        ingress = ingress_of(port, view<Be16>(whole, l3));
                    }
                    if (!ingress.accepts(whole) || !is_ordinary(frame, headers)) [[unlikely]] {
                        return false;
                    }
                    return collect(position, frame, headers);
                });
            }
        }
        return {bytes, ipv4, ipv6};
    }

    static constexpr u64 word_of(const Mac& mac) noexcept {
        return std::bit_cast<u64>(
            std::array<u8, sizeof(u64)>{mac[0], mac[1], mac[2], mac[3], mac[4], mac[5]});
    }

    Ingress ingress_of(PortId port, u16 tag) const noexcept {
        const InterfaceId id = table_.interface_of(port, tag);
        if (id == ForwardingTable::no_interface) {
            return {0, 1, nullptr};
        }
        constexpr u64 all = word_of({0xff, 0xff, 0xff, 0xff, 0xff, 0xff});
        constexpr u64 group_bit = word_of({1});
        const RouterInterface& interface = table_.interfaces()[id];
        return filters_by_mac_[port] ? Ingress{all, word_of(interface.mac), &interface}
                                     : Ingress{group_bit, 0, nullptr};
    }

    static bool is_ordinary(Bytes frame, const Headers& headers) noexcept {
        if (headers.protocol == ip_protocol::udp && !Datagram{headers.payload(frame)}.is_plain())
            [[unlikely]] {
            return false;
        }
        if (frame[hop_limit_offset(headers)] <= 1 || !has_routable_source(frame, headers))
            [[unlikely]] {
            return false;
        }
        return headers.family == Family::ipv6 || is_ipv4_checksum_right(&frame[l3]);
    }

    template <Family Version, class Key>
    void forward(Lookups<Key>& lookups, size_t count, Packets packets, PortId* egress,
                 Forwarded& total) noexcept {
        if (count == 0) {
            return;
        }
        table_.fib.look_up(std::span<const Key>{lookups.keys}.first(count), routes_.data());
        total = Isa::run([=, this, &lookups] {
            const u64 burst = burst_;
            size_t forwarded = total.packets + count;
            u64 bytes = total.bytes;
            for (size_t i = 0; i < count; ++i) {
                const size_t position = lookups.positions[i];
                const u64 route = index_of(routes_[i]);
                Adjacency& next = adjacencies_[route % adjacencies_.size()];
                if (next.key != burst + route) [[unlikely]] {
                    resolve(next, *packets[position], static_cast<Fib::Value>(route));
                }
                if (const size_t size = rewrite<Version>(*packets[position], lookups.ip_headers[i],
                                                         next)) [[likely]] {
                    egress[position] = next.port;
                    bytes += size;
                } else {
                    --forwarded;
                }
            }
            return Forwarded{forwarded, bytes};
        });
    }

    /// It holds for the rest of the burst, unless it depends on the packet.
    [[gnu::noinline]] void resolve(Adjacency& next, Packet& packet, Fib::Value route) noexcept {
        next = {.key = burst_ + index_of(route)};
        const Bytes frame = packet.frame();
        const Headers headers = walk_ethernet(frame);
        const Target* targets = table_.targets_of(route);
        const Target& target = table_.choose(targets, frame, headers);
        const Hop hop = target.hop;
        if (!targets->is_last ||
            (target.type == RouteType::unicast && hop.gateway == no_neighbor)) {
            next.key = 0;
        }
        if (target.type != RouteType::unicast) {
            return;
        }
        if (const NeighborTable::Resolution mac = table_.resolve(frame, headers, hop)) {
            const RouterInterface& interface = table_.interfaces()[hop.interface];
            std::memcpy(next.link.data(), &mac, sizeof mac);
            interface.write_source_and_type(next.link, ether_type_of(headers.family));
            next.link_size = static_cast<u8>(interface.link_header_size());
            next.mtu = table_.mtu_of(hop);
            next.port = hop.port;
        }
    }

    /// Returns the new size of the frame, or 0 if it cannot go by `next`.
    template <Family Version>
    size_t rewrite(Packet& packet, u8* ip, const Adjacency& next) noexcept {
        constexpr Headers headers{.family = Version};
        const MutableBytes header{ip, fixed_header_size(Version)};
        const size_t size = Version == Family::ipv4
                                ? size_t{view<Ipv4Header>(header).total_length}
                                : header.size() + view<Ipv6Header>(header).payload_length;
        if (size > next.mtu) [[unlikely]] {
            return 0;
        }
        if (Version == Family::ipv6 &&
            view<Ipv6Header>(header).next_header == ip_protocol::hop_by_hop) [[unlikely]] {
            stamp(edit<MinPmtuOption>({ip, size}, header.size() + 2), next.mtu);
        }
        decrement_ttl(header, headers);
        const size_t frame_size = next.link_size + size;
        if (next.link_size == l3 && packet.data_len == frame_size) [[likely]] {
            std::memcpy(ip - l3, next.link.data(), 2 * sizeof(Mac));  // the EtherType stays
        } else {
            u8* link = ip - next.link_size;
            std::memcpy(link, next.link.data(), l3);
            std::memcpy(ip - sizeof(VlanTag), &next.link[next.link_size - sizeof(VlanTag)],
                        sizeof(VlanTag));
            packet.data_off = static_cast<u16>(link - static_cast<u8*>(packet.buf_addr));
            packet.resize(frame_size);
        }
        return frame_size;
    }

    void stamp(MinPmtuOption& option, u16 mtu) noexcept {
        if (policy_.lowers_min_pmtu) {
            context_.counters.add(counter::min_pmtu_rewritten, option.lower_to(mtu));
            min_pmtu_.add(1);
        }
    }

    Context& context_;
    const Router& router_;
    ForwardingTable& table_;
    const TransitPolicy& policy_;
    LaneSteering<HasOtherWorkers> steering_;
    IdArray<PortId, Grouper<Isa>, max_ports> groupers_{};
    IdArray<PortId, bool, max_ports> filters_by_mac_{};
    Lookups<u32> ipv4_{};
    Lookups<Octets> ipv6_{};
    std::array<Fib::Value, Burst::max_received> routes_{};
    u64 burst_ = 0;  // in steps that leave room for a route's value
    std::array<Adjacency, 256> adjacencies_{};
    std::array<Figures*, 4> nodes_{&stands_in_for("classify"), &stands_in_for("steer"),
                                   &stands_in_for("route"), &stands_in_for("next_hop")};
    Figures& min_pmtu_ = stands_in_for("min_pmtu");
};

/// It computes no CRC.
template <class Isa, bool HasOtherWorkers>
using RouterLaneFor = RouterLane<typename Isa::Loops, HasOtherWorkers>;

}  // namespace

std::unique_ptr<FastLane> router_lane(Context& context, const Router& router,
                                      const TransitPolicy& policy, unsigned workers) {
    return make_lane<RouterLaneFor>(workers, context, router, policy);
}

}  // namespace surplus::nodes
