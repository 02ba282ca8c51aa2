// The packets that pass through the graph together, and what the nodes know of them.
//
// The metadata is a structure of arrays: each field is a column, with a slot for each packet in
// order of arrival. A node visits the slots that have the need which it serves, by a bit mask. For
// most packets that is all, and their mbufs' metadata is never written.
//
// A packet that may be held, handed to another core or rebuilt is first *unpacked*: its columns are
// copied into its `Packet`, so that it can leave the burst. If it stays, it is packed again.
#pragma once

#include <algorithm>

#include "pipeline/packet.hpp"
#include "pipeline/slots.hpp"
#include "protocol/ip/shape.hpp"

namespace surplus {

class Burst {
public:
    /// The most frames taken from one queue at a time.
    static constexpr size_t max_received = 256;
    /// Room for several queues' frames, and for the pieces that they may be split into.
    static constexpr size_t capacity = 16384;
    /// Extra room for the frames that a node has held since earlier bursts.
    static constexpr size_t room_for_held = 2048;
    /// Doubled, since a node may empty every slot and add as many. The 80 lets vector loads run
    /// past the end, and puts the columns' first slots in different cache sets.
    static constexpr size_t slots = 2 * (capacity + room_for_held) + 80;

    template <class T>
    using Column = std::array<T, slots>;

    Column<Packet*> packets;  ///< Null if the packet has left the burst.
    Column<u8*> frames;
    Column<u32> sizes;
    /// If a shape is not a common one, the packet's `headers` are valid instead.
    Column<Shape> shapes;
    /// With a common shape: the first 32 bits of the source, and an IPv4 destination, as numbers.
    Column<u32> sources;
    Column<u32> destinations;
    Column<Needs> needs;
    Column<PortId> ingress;
    Column<PortId> egress;
    Column<Packet::Fields> fields;

    size_t size() const noexcept { return size_; }
    MutableBytes frame(size_t slot) const noexcept { return {frames[slot], sizes[slot]}; }
    Headers headers(size_t slot) const noexcept {
        return shapes[slot].is_common() ? shapes[slot].headers() : packets[slot]->headers;
    }

    // For the graph.

    void clear() noexcept {
        size_ = 0;
        required_ = {};
    }
    /// Whether a node that serves `served` may have work. An empty set means every packet.
    bool is_for(Needs served) const noexcept { return served.empty() || required_.has(served); }
    void begin_node(Needs served) noexcept {
        serves_ = served;
        served_ = 0;
    }
    /// How many packets the node has worked on: those that its first pass has visited.
    size_t served() const noexcept { return served_; }
    /// For a node that loops over the columns itself, instead of calling `each_block`.
    void count_served(size_t count) noexcept { served_ += count; }

    // For sources.

    /// Where up to `limit` more packets may be put, for `grow` or `append`.
    Packets room(size_t limit) noexcept {
        return {&packets[size_], std::min(limit, capacity - size_)};
    }
    /// Adds `count` packets from `room`. The caller fills their other columns.
    void grow(size_t count) noexcept { size_ += count; }
    /// Adds packets that are unpacked, so that their `Packet` has valid metadata.
    void append(Packets more) noexcept {
        for (Packet* packet : more) {
            pack(size_++, *packet);
        }
    }

    // For a node that works on the columns.

    /// Makes the burst visit the nodes that serve `more`, which some of its packets now have.
    void require(Needs more) noexcept { required_ |= more; }

    void ask(size_t slot, Needs more) noexcept {
        needs[slot] |= more;
        require(more);
    }

    /// Calls `visit(slots)` for the packets that the node serves, up to 64 at a time.
    template <class Isa, class Visit>
    void each_block(Visit visit) noexcept {
        const size_t size = size_;
        size_t visited = 0;
        for (size_t first = 0; first < size; first += 64) {
            const Slots all{first, UINT64_MAX >> (64 - std::min<size_t>(size - first, 64))};
            const Slots served = serves_.empty() ? all : all.without(lacking<Isa>(all, serves_));
            visited += served.count();
            visit(served);
        }
        served_ = served_ != 0 ? served_ : visited;
    }

    /// Calls `visit(slot)` for each packet that the node serves, in order.
    template <class Isa = kernel::BaseIsa, class Visit>
    void each_slot(Visit visit) noexcept {
        each_block<Isa>([&](Slots served) { served.each(visit); });
    }

    /// The slots in `some` that have none of the `unwanted` needs.
    template <class Isa>
    Slots lacking(Slots some, Needs unwanted) const noexcept {
        return some.where<Isa>([&](size_t slot) {
            return kernel::Lanes<Isa>{needs[slot]}.matching(unwanted.bits(), 0);
        });
    }

    /// The slots in `some` whose shape has `flags` under `mask`.
    template <class Isa>
    Slots shaped(Slots some, u32 mask, u32 flags) const noexcept {
        return some.where<Isa>(
            [&](size_t slot) { return kernel::Lanes<Isa>{shapes[slot]}.matching(mask, flags); });
    }

    /// Calls `visit(frame, headers)`, which is compiled three times: for common untagged IPv4 and
    /// IPv6, where the header offsets are constants, and for the general case.
    template <class Visit>
    void with_frame(size_t slot, Visit visit) noexcept {
        const Shape shape = shapes[slot];
        if (shape.is_untagged(Shape::ipv4)) [[likely]] {
            visit(frame(slot), shape.headers(Family::ipv4, false));
        } else if (shape.is_untagged(Shape::ipv6)) {
            visit(frame(slot), shape.headers(Family::ipv6, false));
        } else {
            visit(frame(slot), headers(slot));
        }
    }

    /// Calls `settle(slot, frame, headers)` for each of `some`, specialised as in `with_frame`, and
    /// returns the slots for which it returns false. Each shape has its own loop, which avoids
    /// branches but loses the order. Each loop copies `settle`, to keep its captures in registers.
    template <class Isa, class Settle>
    Slots settle_frames(Slots some, Settle settle) noexcept {
        Slots unsettled{some.first, 0};
        const auto loop = [&](Slots group, auto headers_in) {
            some = some.without(group);
            unsettled.bits |= group.empty() ? 0 : Isa::run([=, this](Isa) {
                u64 failed = 0;
                group.each([&, own = settle](size_t slot) {
                    if (!own(slot, frame(slot), headers_in(slot))) [[unlikely]] {
                        failed |= u64{1} << slot % 64;
                    }
                });
                return failed;
            });
        };
        loop(shaped<Isa>(some, Shape::ipv4 | Shape::tagged, Shape::ipv4),
             [this](size_t slot) { return shapes[slot].headers(Family::ipv4, false); });
        loop(shaped<Isa>(some, Shape::ipv6 | Shape::tagged, Shape::ipv6),
             [this](size_t slot) { return shapes[slot].headers(Family::ipv6, false); });
        loop(some, [this](size_t slot) { return headers(slot); });
        return unsettled;
    }

    /// Empties a slot, whose packet the caller has freed or passed on.
    void remove(size_t slot) noexcept {
        packets[slot] = nullptr;
        needs[slot] = {};
        egress[slot] = no_port_id;
    }

    // For a node that works on packets.

    Packet& unpack(size_t slot) noexcept { return unpack(slot, headers(slot)); }

    Packet& unpack(size_t slot, const Headers& its_headers) noexcept {
        Packet& packet = *packets[slot];
        packet.headers.assign(its_headers);
        packet.needs = needs[slot];
        packet.ingress = ingress[slot];
        packet.egress = egress[slot];
        packet.fields = fields[slot];
        return packet;
    }

    void pack(size_t slot, Packet& packet) noexcept {
        packets[slot] = &packet;
        frames[slot] = packet.frame().data();
        sizes[slot] = packet.data_len;
        shapes[slot] = {};
        required_ |= needs[slot] = packet.needs;
        ingress[slot] = packet.ingress;
        egress[slot] = packet.egress;
        fields[slot] = packet.fields;
    }

    /// Calls `keep(packet)`, which may change the packet. `keep` returns false if it has freed the
    /// packet or passed it on.
    template <class Keep>
    void edit(size_t slot, Keep keep) noexcept {
        Packet& packet = unpack(slot);
        keep(packet) ? pack(slot, packet) : remove(slot);
    }

    /// Calls `edit` for each packet that the node serves.
    template <class Keep>
    void filter(Keep keep) noexcept {
        each_slot([&](size_t slot) { edit(slot, keep); });
    }

    /// Inserts the packets of `more`, in order: `more[i]` goes after the slot `after[i]`.
    void insert(Packets more, const u32* after) noexcept {
        size_t from = std::exchange(size_, size_ + more.size());
        for (size_t left = more.size(); left != 0; --left) {
            for (; from > after[left - 1] + 1; --from) {
                move(from - 1, from - 1 + left);
            }
            pack(from + left - 1, *more[left - 1]);
        }
    }

    /// Takes the empty slots out.
    void close_gaps() noexcept {
        for (size_t slot = 0, end = std::exchange(size_, 0); slot < end; ++slot) {
            if (packets[slot] != nullptr) {
                move(slot, size_++);
            }
        }
    }

private:
    void move(size_t from, size_t to) noexcept {
        const auto in = [&](auto&... column) { ((column[to] = column[from]), ...); };
        in(packets, frames, sizes, shapes, sources, destinations, needs, ingress, egress, fields);
    }

    size_t size_;
    size_t served_;
    Needs required_;
    Needs serves_;
};

}  // namespace surplus
