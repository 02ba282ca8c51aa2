// Hands each IP packet to the worker that owns its flow, unless it is there already.
#include "nodes/common/nodes.hpp"
#include "pipeline/steering.hpp"

namespace surplus::nodes {
namespace {

class Steer final : public Node {
public:
    Steer(Context& worker, const Ports& ports, HandoffRings& rings)
        : Node(worker, {.name = "steer", .outcomes = {{}, {.resumes_at = "handoff"}}}),
          rings_(rings),
          leaving_(rings.workers()) {
        for (size_t bucket = 0; bucket < rss_buckets; ++bucket) {
            owners_[bucket] = static_cast<u8>(worker_of_bucket(bucket, rings.workers()));
            own_buckets_[bucket / 32] |= u32{owners_[bucket] == worker.worker} << bucket % 32;
        }
        for (const PortId port : ports.ids()) {
            has_own_hash_[port] = ports[port]->traits().hashes_like_steering;
        }
    }

    void process(Burst& burst) noexcept override {
        kernel::specialize([&]<class Isa>(Isa) {
            const auto is_own = [this, &burst, self = context().worker](size_t slot, Bytes frame,
                                                                        const Headers& headers) {
                return owner_of(burst, slot, frame, headers) == self;
            };
            burst.each_block<Isa>([&](Slots all) {
                burst.settle_frames<Isa>(all.without(own_ipv4<Isa>(burst, all)), is_own)
                    .each([&](size_t slot) { hand_over(burst, slot); });
            });
        });
        for (unsigned owner = 0; owner < leaving_.size(); ++owner) {
            flush(owner);
        }
    }

private:
    struct alignas(RTE_CACHE_LINE_SIZE) Batch {
        std::array<Packet*, 64> packets;
        size_t size;
    };

    /// The IPv4 packets that belong to this worker, judged from the columns alone.
    template <class Isa>
    Slots own_ipv4(const Burst& burst, Slots all) const noexcept {
        return all.where<Isa>([&](size_t slot) {
            using Lanes = kernel::Lanes<Isa>;
            auto buckets =
                Lanes{burst.sources[slot]}.words ^ Lanes { burst.destinations[slot] }.words;
            to_rss_bucket(buckets);
            const Lanes shapes{burst.shapes[slot]};
            return Isa::lane_bits((buckets < 32 ? own_buckets_[0] : own_buckets_[1])
                                  << ~buckets % 32) &
                   shapes.matching(Shape::ipv4, Shape::ipv4) &
                   ~shapes.matching(Shape::protocol_mask, Shape::icmp);
        });
    }

    unsigned owner_of(const Burst& burst, size_t slot, Bytes frame,
                      const Headers& headers) const noexcept {
        if (!headers.is_ip()) {
            return context().worker;
        }
        // Cards differ in what they hash of anything less ordinary.
        if (has_own_hash_[burst.ingress[slot]] && burst.shapes[slot].is_common() &&
            !headers.hop_by_hop &&
            (headers.protocol == ip_protocol::udp || headers.protocol == ip_protocol::tcp)) {
            if (const Packet& packet = *burst.packets[slot];
                (packet.ol_flags & RTE_MBUF_F_RX_RSS_HASH) != 0) {
                return owners_[packet.hash.rss % rss_buckets];
            }
        }
        return owners_[rss_bucket(frame, headers)];
    }

    void hand_over(Burst& burst, size_t slot) noexcept {
        Packet& packet = burst.unpack(slot);
        const unsigned owner = owner_of(burst, slot, packet.frame(), packet.headers);
        Batch& batch = leaving_[owner];
        batch.packets[batch.size++] = &packet;
        burst.remove(slot);
        if (batch.size == batch.packets.size()) {
            flush(owner);
        }
    }

    void flush(unsigned owner) noexcept {
        if (Batch& batch = leaving_[owner]; batch.size != 0) {
            rings_.send(context(), owner, {batch.packets.data(), std::exchange(batch.size, 0)});
        }
    }

    HandoffRings& rings_;
    std::array<u8, rss_buckets> owners_{};
    std::array<u32, rss_buckets / 32> own_buckets_{};
    IdArray<PortId, bool, max_ports> has_own_hash_{};
    std::vector<Batch> leaving_;
};

}  // namespace

NodePtr steer(Context& context, const Ports& ports, HandoffRings& rings) {
    return std::make_unique<Steer>(context, ports, rings);
}

}  // namespace surplus::nodes
