#pragma once

#include "drivers/port.hpp"
#include "nodes/common/output.hpp"
#include "nodes/endpoint/counters.hpp"
#include "protocol/reassembly/frag_reassembly.hpp"
#include "protocol/udp_options/origin.hpp"
#include "util/hash.hpp"

namespace surplus::nodes {

/// The largest packet in which a datagram of `ip_size` bytes is delivered, so that it passes
/// wherever its sender's own packets would have. With no origin option their size is unknown, so an
/// IPv6 datagram that was split, or exceeds the inside MTU, goes in minimum-size fragments. IPv4
/// goes without DF instead, so that routers can fragment it.
constexpr size_t delivery_limit(Family family, size_t ip_size, std::optional<Origin> origin,
                                bool was_split, size_t inside_mtu) noexcept {
    if (origin && origin->fragment_size != 0) {
        // Whatever the option claims, make at most 255 fragments, allowing for their headers.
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

    /// Delivers a datagram that came in one packet.
    void deliver(Packet& packet, const OtherOptions& others) noexcept {
        const Datagram datagram{packet.payload()};
        // The UDP checksum does not cover the surplus area, so it stays valid without it.
        const Bytes udp =
            datagram.bytes().first(others.for_host ? datagram.bytes().size() : datagram.length());
        send(packet, packet.frame(), packet.headers, udp, {others.origin});
    }

    /// Delivers the datagram that a FRAG piece has completed. `frame` holds that piece: it is
    /// `packet`'s own, or the reassembled IP packet if `packet` is a fragment.
    void deliver(Packet& packet, MutableBytes frame, const Headers& headers,
                 const Reassembled& whole, const OtherOptions& others, bool apc_ok) noexcept {
        const size_t length = Datagram{whole.bytes}.length();
        const MutableBytes udp = whole.bytes.first(others.for_host ? whole.bytes.size() : length);
        if (headers.l4 + udp.size() > max_ip_end(headers)) {
            context_.drop(packet, counter::drop_invalid);
            return;
        }
        // Data that neither an APC nor the pieces' checksums have verified gets no fresh checksum.
        if (apc_ok || !whole.pieces->unprotected) {
            edit<UdpHeader>(udp).checksum =
                udp_checksum(frame, headers, udp.data(), length, whole.user_data_sum);
            packet.subport.is_summed = true;
            if (others.for_host) [[unlikely]] {
                write_ocs(udp, length);  // the OCS may be zero only if the UDP checksum is
            }
        }
        if (headers.family == Family::ipv4 && !(others.origin && others.origin->dont_fragment)) {
            auto& ip = edit<Ipv4Header>(frame, headers.l3);
            change_field(ip, &Ipv4Header::fragment, 0);
            // The pieces carry the sender's IP ID, unless that is zero. If this piece came in IP
            // fragments, the host already holds some with that ID, so a new one is needed.
            if (ip.id == 0 || !packet.headers.is_udp()) {
                change_field(ip, &Ipv4Header::id, make_ipv4_id(frame, headers));
            }
        }
        send(packet, frame, headers, udp, {others.origin, true, whole.pieces->congested});
    }

    /// Records the ID of an IPv4 fragment for a local host, so that new IDs avoid it.
    void see_fragment(Bytes frame, const Headers& headers) noexcept;

private:
    struct Arrival {
        const std::optional<Origin>& origin;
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
        if (ip_size <= limit && udp.data() == &packet.buffer()[headers.l4] && !arrival.congested)
            [[likely]] {
            Headers shortened = headers;
            move_ip_end(packet.resize(headers.l4 + udp.size()), shortened, headers.l4 + udp.size());
            packet.headers.end = shortened.end;
            output_.keep(packet);
        } else {
            send_copy(packet, frame, headers, udp, limit, arrival.congested);
        }
    }

    void send_copy(Packet& packet, Bytes frame, Headers headers, Bytes udp, size_t limit,
                   bool congested) noexcept;

    Ids& ids_of(Bytes frame, const Headers& headers) noexcept {
        return ids_[hash_(load<u64>(&frame[headers.source()])) % ids_.size()];
    }

    /// Picks an ID from the half of the ID space that is furthest from the sender's latest.
    u16 make_ipv4_id(Bytes frame, const Headers& headers) noexcept {
        Ids& ids = ids_of(frame, headers);
        if (static_cast<u16>(++ids.made - ids.senders - 0x4000) >= 0x8000) {
            ids.made = static_cast<u16>(ids.senders + 0x8000);
        }
        return ids.made;
    }

    Context& context_;
    Output& output_;
    const Ports& ports_;
    Hasher hash_;
    u32 next_id_;
    std::array<Ids, 4096> ids_{};
};

}  // namespace surplus::nodes
