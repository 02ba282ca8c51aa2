#pragma once

#include "pipeline/node.hpp"

namespace surplus::nodes {

/// For nodes that make packets: collects what is to take a burst's place, in order.
class Output {
public:
    explicit Output(Context& context) noexcept : context_(context) {}

    /// Calls `visit(packet)` for each packet. It must keep, consume, hold or drop it.
    template <class Visit>
    void rewrite(Burst& burst, Visit visit) noexcept {
        size_ = 0;
        needs_ = Need::nothing;
        limit_ = Burst::capacity - std::min(Burst::capacity, burst.size());
        for (Packet* packet : burst.packets()) {
            ++limit_;
            visit(*packet);
        }
        burst.assign({packets_.data(), size_});
        burst.require(needs_);
    }

    void keep(Packet& packet) noexcept {
        needs_ |= packet.needs;
        packets_[size_++] = &packet;
    }

    /// The packet has served its purpose, or lives on in others.
    void consume(Packet& packet) noexcept {
        context_.counters.add(Counter::consumed);
        Pool::free(&packet);
    }

    /// Adds `count` empty packets that will leave as `like` would have: all of them, or none.
    Packets create(size_t count, const Packet& like) noexcept {
        const Packets made = Packets{packets_}.subspan(size_, size_ + count <= limit_ ? count : 0);
        if (made.empty() || !context_.pool.allocate(made)) [[unlikely]] {
            context_.counters.add(Counter::no_buffer);
            return {};
        }
        for (Packet* packet : made) {
            packet->needs = like.needs & on_the_way_out;
            packet->ingress = no_port;
            packet->egress = like.egress;
            packet->captured = like.captured;
            packet->uncaptured = 0;
        }
        needs_ |= made.front()->needs;
        size_ += count;
        context_.counters.add(Counter::created, count);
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
        put(packet.resize(cause.headers.l3 + ip_size), cause.frame().first(cause.headers.l3));
        auto& link = edit<EthernetHeader>(packet.frame());
        std::swap(link.source, link.destination);
        packet.egress = cause.ingress;
        packet.needs = Need::nothing;
        return &packet;
    }

private:
    Context& context_;
    std::array<Packet*, Burst::stream_size> packets_{};
    size_t size_ = 0;
    size_t limit_ = 0;
    Need needs_ = Need::nothing;
};

}  // namespace surplus::nodes
