#include "nodes/endpoint/decapsulator.hpp"

#include "protocol/ip/traffic_class.hpp"

namespace surplus::nodes {

void Decapsulator::deliver(Packet& packet, MutableBytes frame, const Headers& headers,
                           const Reassembled& whole, const OtherOptions& others,
                           bool apc_ok) noexcept {
    const size_t length = Datagram{whole.bytes}.length();
    const MutableBytes udp = whole.bytes.first(others.for_host ? whole.bytes.size() : length);
    if (headers.l4 + udp.size() > max_ip_end(headers)) {
        context_.drop(packet, counter::drop_invalid);
        return;
    }
    // Data that nothing has vouched for gets no checksum from us either.
    if (apc_ok || !whole.pieces.unprotected) {
        edit<UdpHeader>(udp).checksum =
            udp_checksum(frame, headers, udp.data(), length, whole.user_data_sum);
        if (others.for_host) [[unlikely]] {
            write_ocs(udp, length);  // it may have been zero, which a checksum rules out
        }
    }
    if (headers.family == Family::ipv4 && !(others.origin && others.origin->dont_fragment)) {
        auto& ip = edit<Ipv4Header>(frame, headers.l3);
        change_field(ip, &Ipv4Header::fragment, 0);
        // The pieces have the sender's ID, if they have any. But where one came in IP fragments,
        // the host has seen some of those.
        if (ip.id == 0 || !packet.headers.is_udp()) {
            change_field(ip, &Ipv4Header::id, make_ipv4_id(frame, headers));
        }
    }
    send(packet, frame, headers, udp, {others.origin, true, whole.pieces.congested});
}

// A packet without DF has an ID that its sender keeps unique, and keeps it. With DF the ID means
// nothing (RFC 6864 §4.1), so fragments need a new one.
[[gnu::noinline]] void Decapsulator::send_copy(Packet& packet, Bytes frame, const Headers& headers,
                                               Bytes udp, size_t limit, bool congested) noexcept {
    std::optional<u32> id;
    if (headers.family == Family::ipv6) {
        id = next_id_++;
    } else if (may_fragment(frame, headers)) {
        see_fragment(frame, headers);
    } else {
        id = make_ipv4_id(frame, headers);
    }
    const Packets made = output_.replace(packet, frame, headers, udp, limit, id);
    for (Packet* part : congested ? made : Packets{}) {
        mark_congested(part->frame(), part->headers);
        seal_ip(part->frame(), part->headers, part->headers.end);
    }
}

Decapsulator::Ids& Decapsulator::ids_of(Bytes frame, const Headers& headers) noexcept {
    return ids_[hash_(load<u64>(&frame[headers.source()])) % ids_.size()];
}

void Decapsulator::see_fragment(Bytes frame, const Headers& headers) noexcept {
    if (headers.family == Family::ipv4) {
        ids_of(frame, headers).senders = view<Ipv4Header>(frame, headers.l3).id;
    }
}

/// One from the half of all IDs that is furthest from the sender's own.
u16 Decapsulator::make_ipv4_id(Bytes frame, const Headers& headers) noexcept {
    Ids& ids = ids_of(frame, headers);
    if (static_cast<u16>(++ids.made - ids.senders - 0x4000) >= 0x8000) {
        ids.made = static_cast<u16>(ids.senders + 0x8000);
    }
    return ids.made;
}

}  // namespace surplus::nodes
