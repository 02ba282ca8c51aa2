// What the fast lanes of all features share.
#pragma once

#include "pipeline/fast_lane.hpp"
#include "pipeline/steering.hpp"
#include "protocol/ip/frame_group.hpp"
#include "protocol/kernels/specialize.hpp"

namespace surplus::nodes {

/// A fast lane takes only its own worker's flows. Their other packets go through `steer`, and would
/// otherwise be overtaken.
template <bool HasOtherWorkers>
class LaneSteering {
public:
    LaneSteering(unsigned worker, unsigned workers) noexcept : self_(worker), owners_(workers) {}

    /// An ICMP error belongs to the flow that it quotes, which is left to `steer` to find.
    bool owns(Bytes frame, const Headers& headers) const noexcept {
        return !HasOtherWorkers || (headers.protocol != icmp_protocol(headers.family) &&
                                    owners_.of_addresses(frame, headers) == self_);
    }

private:
    unsigned self_;
    FlowOwners owners_;
};

/// The packets at the front of a burst that a lane has taken in groups.
struct Grouped {
    size_t packets = 0;
    u64 bytes = 0;
};

/// Offers a lane the front of each of one port's bursts in groups. The lane takes the rest one by
/// one.
template <class Isa>
class Grouper {
public:
    /// Calls `take(group, position)` for each group, until that returns false.
    template <class Take>
    Grouped offer(Packets packets, Take take) noexcept {
        if (!Isa::has_wide_vectors || packets.size() < FrameGroup::size) {
            return {};
        }
        // Under a load that groups do not suit, they are tried only now and then.
        const bool is_loaded = packets.size() >= 2 * FrameGroup::size;
        if (is_loaded && pause_ != 0) {
            --pause_;
            return {};
        }
        Grouped taken;
        kernel::Words bytes{};
        while (taken.packets + FrameGroup::size <= packets.size()) {
            FrameGroup group = group_of(&packets[taken.packets]);
            if (!take(group, taken.packets)) {
                break;
            }
            taken.packets += FrameGroup::size;
            bytes += group.sizes();
        }
        for (size_t i = 0; i < FrameGroup::size; ++i) {
            taken.bytes += bytes[i];
        }
        pause_ = is_loaded && taken.packets == 0 ? 15 : 0;
        return taken;
    }

private:
    static FrameGroup group_of(Packet* const* packets) noexcept {
        std::array<u8*, FrameGroup::size> frames;
#pragma GCC unroll 8
        for (size_t i = 0; i < frames.size(); ++i) {
            frames[i] = packets[i]->frame().data();
        }
        static_assert(offsetof(rte_mbuf, data_len) == offsetof(rte_mbuf, pkt_len) + sizeof(u32));
        const kernel::Transposed lengths{[&](size_t i) {
            return reinterpret_cast<const u8*>(packets[i]) + offsetof(rte_mbuf, pkt_len);
        }};
        // A chain counts as empty, and so fails.
        return {frames, lengths[0] & kernel::Words(lengths[0] == (lengths[1] & 0xffff))};
    }

    unsigned pause_ = 0;  // in bursts
};

/// Makes the variant of a lane for this processor and this many workers.
template <template <class Isa, bool HasOtherWorkers> class Lane>
std::unique_ptr<FastLane> make_lane(unsigned workers, auto&... arguments) {
    return kernel::with_isa([&]<class Isa>(Isa) -> std::unique_ptr<FastLane> {
        if (workers > 1) {
            return std::make_unique<Lane<Isa, true>>(arguments..., workers);
        }
        return std::make_unique<Lane<Isa, false>>(arguments..., workers);
    });
}

}  // namespace surplus::nodes
