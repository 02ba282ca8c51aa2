#include "nodes/endpoint/decapsulator.hpp"

#include "protocol/ip/traffic_class.hpp"
#include "protocol/peering/greeting.hpp"

namespace surplus::nodes {

// An IPv4 packet without DF keeps its ID, which the sender has made unique. With DF the ID means
// nothing (RFC 6864 §4.1), so fragments need a new one.
[[gnu::noinline]] void Decapsulator::send_copy(Packet& packet, Bytes frame, Headers headers,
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

// Fragments of a greeting for another endpoint come here too. Their IDs are not the host's.
void Decapsulator::see_fragment(Bytes frame, const Headers& headers) noexcept {
    const auto is_greeting = [&] {
        return headers.form == Form::fragment &&
               peering::key_in_fragment(headers.payload(frame),
                                        ip_fragment_of(frame, headers).offset == 0) != 0;
    };
    if (headers.family == Family::ipv4 && !is_greeting()) {
        ids_of(frame, headers).senders = view<Ipv4Header>(frame, headers.l3).id;
    }
}

}  // namespace surplus::nodes
