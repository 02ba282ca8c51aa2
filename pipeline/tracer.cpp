#include "pipeline/tracer.hpp"

#include <rte_cycles.h>

namespace surplus {
namespace {

constexpr size_t words_for(size_t bytes) noexcept {
    return (bytes + sizeof(u32) - 1) / sizeof(u32);
}

}  // namespace

bool TraceRequest::matches(Bytes frame, PortId at) const noexcept {
    if (port && *port != at) {
        return false;
    }
    const Headers headers = walk_ethernet(frame);
    if (!headers.is_ip()) {
        return !host && !udp_ports;
    }
    const bool has_ports = headers.has_udp_header();
    const Flow flow = has_ports ? flow_of(frame, headers) : addresses_of(frame, headers);
    return (!host || host->contains(flow.source_address()) ||
            host->contains(flow.destination_address())) &&
           (!udp_ports || (has_ports && (udp_ports->contains(flow.source_port) ||
                                         udp_ports->contains(flow.destination_port))));
}

void Tracer::received(PortId port, Packets packets) noexcept {
    for (Packet* packet : packets) {
        packet->trace = 0;
        packet->result.flags = 0;  // it may be dropped before anything is found
        if (!request_.captures && request_.next < request_.end &&
            request_.matches(packet->frame(), port)) {
            packet->trace = request_.next++;
        }
        if (request_.captures ? request_.matches(packet->frame(), port) : follows(*packet)) {
            record({.port = port, .kind = TraceEvent::Kind::received}, *packet, SIZE_MAX);
        }
    }
}

void Tracer::visiting(const NodeSpec& node, const Burst& burst) noexcept {
    for (size_t slot = 0; slot < burst.size(); ++slot) {
        Packet* packet = burst.packets[slot];
        if (packet != nullptr && follows(*packet) &&
            (node.serves.empty() || burst.needs[slot].has(node.serves))) {
            record({.text = node.name,
                    .flags = node.traces_flags ? packet->result.flags : 0,
                    .kind = TraceEvent::Kind::visited},
                   *packet);
        }
    }
}

void Tracer::sending(PortId port, Packets packets) noexcept {
    for (Packet* packet : packets) {
        if (request_.captures ? request_.matches(packet->frame(), port) : follows(*packet)) {
            record({.port = port, .kind = TraceEvent::Kind::sent}, *packet,
                   request_.captures ? SIZE_MAX : 0);
        }
    }
}

void Tracer::dropping(Packet& packet, Counter reason) noexcept {
    if (follows(packet)) {
        record({.flags = packet.result.flags, .kind = TraceEvent::Kind::dropped, .reason = reason},
               packet);
    }
}

void Tracer::noting(Packet& packet, std::string_view note) noexcept {
    if (follows(packet)) {
        record({.text = note, .kind = TraceEvent::Kind::noted}, packet);
    }
}

void Tracer::record(TraceEvent event, Packet& packet, size_t most_bytes) noexcept {
    const Bytes copy = packet.frame().first(std::min<size_t>(packet.data_len, most_bytes));
    const size_t words = words_for(sizeof event + copy.size());
    if (ring_.size() + words >= ring_words) {
        counters_.add(counter::capture_missed);
        return;
    }
    event.cycles = rte_rdtsc();
    event.packet = request_.captures ? 0 : packet.trace - request_.first + 1;
    event.length = packet.pkt_len;
    event.copied = static_cast<u32>(copy.size());
    std::memcpy(staged_.data(), &event, sizeof event);
    std::memcpy(&staged_[words_for(sizeof event)], copy.data(), copy.size());
    ring_.push(std::span{staged_}.first(words));  // at once, so the reader finds all or nothing
}

std::optional<TraceEvent> Tracer::take(std::vector<u8>& frame) {
    std::array<u32, words_for(sizeof(TraceEvent))> head{};
    if (ring_.pop(head) == 0) {
        return std::nullopt;
    }
    const auto event = std::bit_cast<TraceEvent>(head);
    frame.resize(words_for(event.copied) * sizeof(u32));
    ring_.pop({reinterpret_cast<u32*>(frame.data()), words_for(event.copied)});
    frame.resize(event.copied);
    return event;
}

}  // namespace surplus
