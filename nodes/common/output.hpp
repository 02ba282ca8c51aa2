#pragma once

#include "nodes/common/counters.hpp"
#include "pipeline/node.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/ip/ip_fragmenter.hpp"

namespace surplus::nodes {

/// For nodes that create packets: collects, in order, the packets that replace each one in a burst.
class Output {
public:
    explicit Output(Context& context) : context_(context) {}

    /// Calls `visit(packet)` for each packet that the node serves, to keep, hold, consume or drop
    /// it. A `visit(packet, headers)` is compiled for each shape, as by `Burst::with_frame`.
    template <class Visit>
    void rewrite(Burst& burst, Visit visit) noexcept {
        if (burst.size() > Burst::capacity / 16) [[unlikely]] {
            burst.close_gaps();
        }
        size_ = 0;
        limit_ = Burst::capacity - std::min(Burst::capacity, burst.size());
        burst.each_slot([&](size_t slot) {
            const size_t start = size_;
            if constexpr (std::invocable<Visit, Packet&>) {
                visit(burst.unpack(slot));
            } else {
                burst.with_frame(slot, [&](Bytes, const Headers& headers) {
                    visit(burst.unpack(slot, headers), headers);
                });
            }
            if (size_ == start) {
                ++limit_;
                return burst.remove(slot);
            }
            // The first output packet takes the slot, and the others are inserted afterwards.
            burst.pack(slot, *packets_[start]);
            --size_;
            for (size_t i = start; i < size_; ++i) {
                packets_[i] = packets_[i + 1];
                slots_[i] = static_cast<u32>(slot);
            }
        });
        burst.insert({&packets_[0], size_}, &slots_[0]);
    }

    void keep(Packet& packet) noexcept { packets_[size_++] = &packet; }

    /// `since(mark())` gives the packets that the current visit has added in between.
    size_t mark() const noexcept { return size_; }
    Packets since(size_t mark) noexcept { return {&packets_[mark], size_ - mark}; }

    /// Allocates `count` empty packets with the egress and metadata of `like`: all, or none.
    /// `commit` adds them to the output, after `first` if given. Otherwise the caller frees them.
    Packets prepare(size_t count, const Packet& like, Packet* first = nullptr) noexcept {
        const size_t start = size_ + (first != nullptr);
        const Packets made{&packets_[start], start + count <= limit_ + 1 ? count : 0};
        if (made.empty() || !context_.pool.allocate(made)) [[unlikely]] {
            context_.counters.add(counter::no_buffer);
            return {};
        }
        for (Packet* packet : made) {
            packet->originate((like.needs & Needs::inherited()) | context_.entry.originated,
                              like.egress, like.trace);
            packet->subport = like.subport;
            packet->fields = like.fields;
            if (context_.capture_time) {
                packet->set_capture_time(like.captured);
            }
            context_.trace([&](Tracer&) { packet->result.flags = 0; });
        }
        packets_[size_] = first != nullptr ? first : made.front();
        return made;
    }

    Packets commit(Packets made) noexcept {
        size_ = made.empty() ? size_ : made.data() + made.size() - &packets_[0];
        context_.counters.add(counter::created, made.size());
        return made;
    }

    Packets create(size_t count, const Packet& like) noexcept {
        return commit(prepare(count, like));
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
        packet.subport = {.link = cause.subport.link};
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
    ZeroedArray<Packet*> packets_{Burst::slots};
    ZeroedArray<u32> slots_{Burst::slots};  // the slot after which each packet is inserted
    size_t size_ = 0;
    size_t limit_ = 0;
};

}  // namespace surplus::nodes
