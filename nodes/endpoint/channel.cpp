#include "nodes/endpoint/channel.hpp"

#include "protocol/ip/traffic_class.hpp"

namespace surplus {

EgressHeaders EgressHeaders::of(Packet& packet, bool is_inbound) noexcept {
    const Bytes frame = packet.frame();
    const Bytes link = frame.first(packet.headers.l3);
    EgressHeaders made{.link = {},
                       .link_size = static_cast<u8>(link.size()),
                       .traffic_class = traffic_class_of(frame, packet.headers),
                       .flow_label = flow_label_of(frame, packet.headers),
                       .interface = packet.subport.link,
                       .port = is_inbound ? packet.ingress : packet.egress,
                       .inside = is_inbound ? packet.egress : packet.ingress};
    is_inbound ? write_reply_link_header(made.link, link) : void(put(made.link, link));
    return made;
}

Packet* EgressHeaders::create(Context& context, size_t ip_size) const noexcept {
    Packet* packet = context.create(port, link_size + ip_size);
    if (packet != nullptr) {
        packet->subport.link = interface;
        put(packet->frame(), Bytes{link}.first(link_size));
        set_pppoe_length(packet->frame(), link_size, link_size + ip_size);
    }
    return packet;
}

[[gnu::noinline]] bool Reporter::send(const Report& report) noexcept {
    has_sent_ = true;
    const bool is_sent = channel_.reports.push({&report, 1}) == 1;
    context_.counters.add(counter::control_ring_full, !is_sent);
    return is_sent;
}

}  // namespace surplus
