#pragma once

#include "nodes/common/counters.hpp"
#include "pipeline/node.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/ip/ip_fragmenter.hpp"

namespace surplus::nodes {

/// For nodes that make packets: collects what is to take a burst's place, in order.
class Output {
public:
    explicit Output(Context& context) noexcept : context_(context) {}

    /// Calls `visit(packet)` for each packet that the node serves. It must keep, hold, consume or
    /// drop it.
    template <class Visit>
    void rewrite(Burst& burst, Visit visit) noexcept {
        size_ = 0;
        needs_ = Needs{};
        limit_ = Burst::capacity - std::min(Burst::capacity, burst.size());
        const Needs serves = burst.serves();
        size_t visited = 0;
        for (Packet* packet : burst.packets()) {
            ++limit_;
            if (packet->needs.has(serves)) {
                ++visited;
                visit(*packet);
            } else {
                keep(*packet);
            }
        }
        burst.count_pass(visited);
        burst.assign({packets_.data(), size_});
        burst.require(needs_);
    }

    void keep(Packet& packet) noexcept {
        needs_ |= packet.needs;
        packets_[size_++] = &packet;
    }

    /// Adds `count` empty packets that will leave as `like` would have: all of them, or none.
    /// If there is a `first`, it is kept ahead of them.
    Packets create(size_t count, const Packet& like, Packet* first = nullptr) noexcept {
        const size_t start = size_ + (first != nullptr);
        const Packets made = Packets{packets_}.subspan(start, start + count <= limit_ ? count : 0);
        if (made.empty() || !context_.pool.allocate(made)) [[unlikely]] {
            context_.counters.add(counter::no_buffer);
            return {};
        }
        for (Packet* packet : made) {
            packet->originate((like.needs & Needs::inherited()) | context_.entry.originated,
                              like.egress, like.trace);
            packet->fields = like.fields;
            if (context_.capture_time) {
                packet->set_capture_time(like.captured);
            }
            context_.trace([&](Tracer&) { packet->reading.findings = {}; });
        }
        needs_ |= made.front()->needs;
        packets_[size_] = first != nullptr ? first : made.front();
        size_ = start + count;
        context_.counters.add(counter::created, count);
        return made;
    }

    /// Adds a packet that goes back to where `cause` came from, with its link header written and
    /// room for `ip_size` bytes after it, at the same offset as in `cause`.
    Packet* reply(Packet& cause, size_t ip_size) noexcept {
        const Packets made = create(1, cause);
        if (made.empty()) {
            return nullptr;
        }
        Packet& packet = *made.front();
        write_reply_link_header(packet.resize(cause.headers.l3 + ip_size),
                                cause.frame().first(cause.headers.l3));
        set_pppoe_length(packet.frame(), cause.headers.l3, packet.frame().size());
        packet.egress = cause.ingress;
        packet.needs = context_.entry.originated;
        packet.fields = {};
        return &packet;
    }

    /// Replaces `packet` with `payload` under the link and IP headers of `frame`, in IP fragments
    /// if that exceeds `mtu`. Returns the new packets.
    Packets replace(Packet& packet, Bytes frame, const Headers& headers, Bytes payload, size_t mtu,
                    std::optional<u32> id) noexcept {
        const bool fits = headers.l4 - headers.l3 + payload.size() <= mtu;
        const IpFragmenter fragmenter{frame, headers, payload, mtu, id};
        const Packets made = create(fits ? 1 : fragmenter.count(), packet);
        for (size_t index = 0; index < made.size(); ++index) {
            Packet& part = *made[index];
            if (fits) {
                put(put(part.resize(headers.l4 + payload.size()), frame.first(headers.l4)),
                    payload);
                move_ip_end(part.frame(), part.headers = headers, part.frame().size());
            } else {
                fragmenter.write(index, part.resize(fragmenter.size(index)));
                part.headers = walk_ip_again(part.frame(), headers);
            }
        }
        made.empty() ? void(context_.drop(packet, counter::drop_no_buffer))
                     : context_.consume(packet);
        return made;
    }

private:
    Context& context_;
    std::array<Packet*, Burst::stream_size> packets_{};
    size_t size_ = 0;
    size_t limit_ = 0;
    Needs needs_;
};

}  // namespace surplus::nodes
