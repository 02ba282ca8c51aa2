#include "tools/tester/station.hpp"

#include "protocol/ip/builder.hpp"

namespace surplus {

bool Station::resolve() {
    if (!end_.gateway || !end_.address || end_.next_hop) {
        return true;
    }
    send({true, *end_.gateway, *end_.address, mac}, std::nullopt);
    return false;
}

bool Station::receive(Bytes frame) noexcept {
    const Headers headers = walk_ethernet(frame);
    const std::optional<NeighborMessage> message = read_neighbor_message(frame, headers);
    if (!message || vlans_of(frame, headers) != end_.vlan.value_or(0)) {
        return message.has_value();
    }
    const Mac sender = message->sender_mac.value_or(view<EthernetHeader>(frame).source);
    if (message->is_question && addresses_.contains(message->target) &&
        message->asker != message->target) {
        send({false, message->target, message->asker, mac}, sender);
    } else if (!message->is_question && message->target == end_.gateway && !end_.next_hop) {
        end_.next_hop = sender;
    }
    return true;
}

void Station::send(const NeighborMessage& message, std::optional<Mac> receiver) noexcept {
    const Family family = message.target.family;
    const size_t l3 = link_header_size(end_.vlan);
    Packet* packet = context_.create(PortId{}, l3 + neighbor_message_size(family));
    if (packet == nullptr) {
        return;
    }
    put(packet->frame(), write_neighbor_message(packet->frame(), l3, message, receiver));
    write_source_and_type(packet->frame(), mac, end_.vlan, neighbor_message_type(family));
    send(packet);
}

void Station::send(Bytes frame) noexcept {
    if (Packet* packet = context_.create(PortId{}, frame.size())) {
        put(packet->frame(), frame);
        send(packet);
    }
}

void Station::send(Packet* packet) noexcept {
    if (port.send(0, {&packet, 1}, context_).count == 0) {
        Pool::free(packet);  // whatever a station sends is repeated if it is lost
    }
}

}  // namespace surplus
