#include "nodes/endpoint/encapsulator.hpp"

#include "protocol/udp_options/splitter.hpp"

namespace surplus::nodes {

[[gnu::flatten]] void Encapsulator::finish(Burst& burst) noexcept {
    const std::span pending{&pending_[0], std::exchange(pending_count_, 0)};
    if (pending.empty()) {
        return;
    }
    const bool any_apc = std::ranges::any_of(
        pending, [](const Pending& each) { return each.parameters.added.has(AddedOptions::apc); });
    auto next = pending.begin();
    DigestBatch batch{room_, any_apc ? kernels().sum_crc_burst : kernels().sum_burst,
                      [&](Packet& packet, const Digest& user_data) {
                          next->is_corrupt =
                              !prepare(Outgoing::of(packet), next->parameters, user_data);
                          ++next;
                      }};
    for (const Pending& each : pending) {
        batch.add(*each.packet, each.packet->datagram().user_data());
    }
    batch.flush();

    next = pending.begin();
    output_.rewrite(burst, [&](Packet& packet) {
        const Pending* own = next != pending.end() && next->packet == &packet ? &*next++ : nullptr;
        if (own != nullptr && !own->is_corrupt) [[likely]] {
            send(Outgoing::of(packet), own->parameters);
        } else {
            output_.keep(packet);
        }
    });
}

void Encapsulator::take_reassembled(const Outgoing& outgoing, SendParameters parameters) noexcept {
    if (prepare(outgoing, parameters,
                digest_of(outgoing.user_data(), parameters.added.has(AddedOptions::apc)))) {
        send(outgoing, parameters);
    } else {
        pass(outgoing.frames);
    }
}

/// Writes the surplus area, if there is to be one. Returns false for a corrupt datagram.
bool Encapsulator::prepare(const Outgoing& outgoing, SendParameters& parameters,
                           const Digest& user_data) noexcept {
    const Headers& headers = outgoing.headers;
    if (!ip_checksum_ok(outgoing.buffer, headers) ||
        !udp_checksum_ok(outgoing.buffer, headers, user_data.sum)) [[unlikely]] {
        context_.counters.add(counter::passed_corrupt);
        context_.note(*outgoing.frames.last, "left alone: a checksum is wrong");
        return false;
    }
    const MutableBytes udp = outgoing.udp(parameters.udp_size);
    // A receiver of options would drop it as it is.
    if (headers.family == Family::ipv6 && view<UdpHeader>(udp).checksum == 0) [[unlikely]] {
        edit<UdpHeader>(udp).checksum =
            udp_checksum(outgoing.buffer, headers, udp.data(), outgoing.length(), user_data.sum);
    }
    parameters.sum = user_data.sum;
    if (!parameters.added.empty()) {
        parameters.added.write(udp, outgoing.length(), user_data.crc, parameters.token,
                               outgoing.origin());
        parameters.sum = fold(u32{user_data.sum} + sum_of_surplus(udp.size() - outgoing.length()));
    }
    return true;
}

void Encapsulator::send(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
    const bool apc =
        parameters.added.has(AddedOptions::apc);  // the packet that holds them may be consumed
    if (outgoing.ip_headers() + parameters.udp_size <= parameters.path_size
            ? send_whole(outgoing, parameters)
            : split(outgoing, parameters)) [[likely]] {
        context_.counters.add(counter::apc_added, apc);
    } else {
        pass(outgoing.frames);
    }
}

bool Encapsulator::send_whole(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
    const size_t end = outgoing.headers.l4 + parameters.udp_size;
    Packet* packet = outgoing.frames.last;
    if (outgoing.was_fragmented()) {
        const Packets made = output_.create(1, *packet);
        if (made.empty()) {
            return false;
        }
        packet = made.front();
        put(packet->resize(end), outgoing.buffer.first(end));
        packet->headers = outgoing.headers;
        consume(outgoing.frames);
    } else {
        output_.keep(*packet);
    }
    move_ip_end(packet->resize(end), packet->headers, end);
    return true;
}

bool Encapsulator::split(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
    const Headers& headers = outgoing.headers;
    const Splitter splitter{Datagram{outgoing.udp(parameters.udp_size)}, next_id_++,
                            parameters.path_size - outgoing.ip_headers()};

    // A datagram in one frame becomes its own first piece: its headers move up to make room.
    Packet& own = *outgoing.frames.last;
    const size_t reused = !outgoing.was_fragmented() && own.data_off >= splitter.start(0) ? 1 : 0;
    const Packets made =
        output_.create(splitter.count() - reused, own, reused != 0 ? &own : nullptr);
    if (made.empty()) [[unlikely]] {
        return false;
    }
    // The pieces take the sender's ID to the far end. One of zero would look like a probe's in a
    // short ICMP quote.
    if (auto& ip = edit<Ipv4Header>(outgoing.buffer, headers.l3);
        headers.family == Family::ipv4 && ip.id == 0) {
        change_field(ip, &Ipv4Header::id, static_cast<u16>(next_id_ % UINT16_MAX + 1));
    }
    const Bytes prefix = outgoing.buffer.first(headers.l4 + sizeof(UdpHeader));
    const u16 checksum = udp_checksum(prefix, headers, &prefix[headers.l4], sizeof(UdpHeader), 0);
    const auto seal = [&](Packet& piece, MutableBytes frame) {
        forbid_fragmentation(frame, piece.headers);
        move_ip_end(frame, piece.headers, frame.size());
        edit<UdpHeader>(frame, piece.headers.l4).length = sizeof(UdpHeader);
        edit<UdpHeader>(frame, piece.headers.l4).checksum = checksum;
    };
    u32 unwritten_sum = parameters.sum;
    for (size_t index = reused; index < splitter.count(); ++index) {
        Packet& piece = *made[index - reused];
        const MutableBytes frame = piece.resize(headers.l4 + splitter.size(index));
        put(frame, prefix);
        unwritten_sum += complement(splitter.write(index, frame.subspan(headers.l4)));
        piece.headers = headers;
        seal(piece, frame);
    }
    if (reused != 0) {
        own.data_off = static_cast<u16>(own.data_off + sizeof(UdpHeader) - splitter.start(0));
        const MutableBytes frame = own.resize(headers.l4 + splitter.size(0));
        std::memmove(frame.data(), prefix.data(), prefix.size());
        splitter.write_options(0, frame.subspan(headers.l4), fold(unwritten_sum));
        own.needs = made.front()->needs;
        own.ingress = no_port_id;
        seal(own, frame);
    } else {
        consume(outgoing.frames);
    }
    context_.counters.add(counter::split);
    return true;
}

void Encapsulator::consume(Frames frames) noexcept {
    while (frames.count != 0) {
        context_.consume(frames.pop());
    }
}

}  // namespace surplus::nodes
