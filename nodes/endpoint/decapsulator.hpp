#pragma once

#include "drivers/port.hpp"
#include "nodes/common/output.hpp"
#include "nodes/endpoint/counters.hpp"
#include "protocol/reassembly/frag_reassembly.hpp"
#include "protocol/udp_options/origin.hpp"
#include "util/hash.hpp"

namespace surplus::nodes {

/// The largest packet in which the receiving endpoint hands on a datagram of `ip_size` bytes, so
/// that it passes wherever its sender's own packets would have. Without an origin, those of a
/// datagram that was reassembled here, or that must be cut, may have been as small as IPv6 allows.
/// IPv4 then goes without DF, for routers to cut.
constexpr size_t delivery_limit(Family family, size_t ip_size, std::optional<Origin> origin,
                                bool was_split, size_t inside_mtu) noexcept {
    if (origin && origin->fragment_size != 0) {
        // Its sender made at most 255 fragments, each with its headers.
        return std::min(inside_mtu,
                        std::max<size_t>(origin->fragment_size, ip_size / max_pieces + 68));
    }
    const bool was_whole = (origin || !was_split) && ip_size <= inside_mtu;
    return was_whole || family == Family::ipv4 ? inside_mtu
                                               : std::min(inside_mtu, ipv6_minimum_mtu);
}

/// Hands inbound datagrams to their hosts, as their senders had sent them.
class Decapsulator {
public:
    Decapsulator(Context& context, Output& output, const Ports& ports, u64 seed)
        : context_(context),
          output_(output),
          ports_(ports),
          hash_(seed),
          next_id_(static_cast<u32>(hash_(seed))) {}

    /// For a datagram that came in one packet.
    void deliver(Packet& packet, const OtherOptions& others) noexcept {
        const Datagram datagram = packet.datagram();
        // The UDP checksum never covered the surplus area, so it stands.
        const Bytes udp =
            datagram.bytes().first(others.for_host ? datagram.bytes().size() : datagram.length());
        send(packet, packet.frame(), packet.headers, udp, {others.origin});
    }

    /// For one that `packet` has completed as a FRAG piece. `frame` is that of `packet`, or the IP
    /// packet that `packet` has completed.
    void deliver(Packet& packet, MutableBytes frame, const Headers& headers,
                 const Reassembled& whole, const OtherOptions& others, bool apc_ok) noexcept;

    /// Takes note of an IP fragment on its way to a host, to keep clear of its ID.
    void see_fragment(Bytes frame, const Headers& headers) noexcept;

private:
    struct Arrival {
        std::optional<Origin> origin;
        bool was_split = false;
        bool congested = false;
    };

    /// The IPv4 IDs of one pair of hosts.
    struct Ids {
        u16 senders;  ///< The latest that the sender has used for fragments.
        u16 made;
    };

    void send(Packet& packet, MutableBytes frame, const Headers& headers, Bytes udp,
              const Arrival& arrival) noexcept {
        const size_t ip_size = headers.l4 - headers.l3 + udp.size();
        const size_t limit =
            delivery_limit(headers.family, ip_size, arrival.origin, arrival.was_split,
                           ports_[packet.egress]->mtu() - headers.shim);
        packet.needs &= Needs::inherited();
        if (ip_size <= limit && udp.data() == &packet.frame()[headers.l4] && !arrival.congested)
            [[likely]] {
            move_ip_end(packet.resize(headers.l4 + udp.size()), packet.headers,
                        headers.l4 + udp.size());
            output_.keep(packet);
        } else {
            send_copy(packet, frame, headers, udp, limit, arrival.congested);
        }
    }

    void send_copy(Packet& packet, Bytes frame, const Headers& headers, Bytes udp, size_t limit,
                   bool congested) noexcept;
    Ids& ids_of(Bytes frame, const Headers& headers) noexcept;
    u16 make_ipv4_id(Bytes frame, const Headers& headers) noexcept;

    Context& context_;
    Output& output_;
    const Ports& ports_;
    Hasher hash_;
    u32 next_id_;
    std::array<Ids, 4096> ids_{};
};

}  // namespace surplus::nodes
