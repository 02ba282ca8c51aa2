// A wire's fast lane: passes what has no options, verifies what has, and stamps MinPMTU.
#include "nodes/common/lane.hpp"
#include "nodes/options/nodes.hpp"
#include "protocol/ip/common_headers.hpp"
#include "protocol/udp_options/quick_verify.hpp"

namespace surplus::nodes {
namespace {

template <class Isa, bool HasOtherWorkers>
class WireLane final : public FastLane {
public:
    WireLane(Context& context, const Ports& ports, const TransitPolicy& policy, unsigned workers)
        : context_(context), ports_(ports), policy_(policy), steering_(context.worker, workers) {}

    ByteCounts run(PortId port, Packets packets, PortId* egress) noexcept override {
        std::fill_n(egress, packets.size(), partner_of(port));
        const u16 mtu = ports_[partner_of(port)]->mtu();
        const bool stamps = policy_.lowers_min_pmtu;
        const u16 stamp = stamps ? mtu : UINT16_MAX;
        Totals totals =
            Isa::run([=, this] { return finish_groups(port, packets, egress, mtu, stamp); });
        if (totals.grouped != packets.size()) {
            totals = Isa::run(
                [=, this, &totals] { return finish_rest(packets, egress, mtu, stamp, totals); });
        }

        const size_t verified = totals.sound.with_apc + totals.sound.without_apc;
        context_.counters.add(Counter{Finding::ocs_ok}, verified);
        context_.counters.add(Counter{Finding::apc_ok}, totals.sound.with_apc);
        context_.counters.add(counter::min_pmtu_rewritten, totals.rewritten);
        classify_.add(packets.size() - totals.left);
        steer_.add(packets.size() - totals.left);
        for (Figures* node : verifiers_) {
            node->add(verified);
        }
        min_pmtu_.add(stamps ? totals.min_pmtu : 0);
        return {totals.bytes, totals.bytes};
    }

private:
    struct Totals {
        u64 bytes;
        size_t left;
        SoundCounts sound;
        size_t min_pmtu;
        size_t rewritten;
        size_t grouped;
    };

    Totals finish_groups(PortId port, Packets packets, PortId* egress, u32 mtu,
                         u16 stamp) noexcept {
        size_t left = 0;
        size_t min_pmtu = 0;
        size_t rewritten = 0;
        const Grouped grouped =
            groupers_[port].offer(packets, [&](FrameGroup& group, size_t first) {
                if (!group.are_plain(mtu)) {
                    return false;
                }
                group.each([&](size_t index, MutableBytes frame, const Headers& headers) {
                    if (!steering_.owns(frame, headers)) [[unlikely]] {
                        egress[first + index] = no_port_id;
                        ++left;
                    } else if (headers.hop_by_hop) {
                        ++min_pmtu;
                        rewritten += only_min_pmtu(frame, headers).lower_to(stamp);
                    }
                });
                return true;
            });
        return {grouped.bytes, left, {}, min_pmtu, rewritten, grouped.packets};
    }

    Totals finish_rest(Packets packets, PortId* egress, size_t mtu, u16 stamp,
                       const Totals& so_far) const noexcept {
        u64 bytes = so_far.bytes;
        size_t left = so_far.left;
        SoundCounts sound;
        size_t min_pmtu = so_far.min_pmtu;
        size_t rewritten = so_far.rewritten;
        const auto finish_one = [&](MutableBytes frame, const Headers& headers) {
            if (headers.ip_size() > mtu || !steering_.owns(frame, headers)) [[unlikely]] {
                return false;
            }
            if (headers.protocol == ip_protocol::udp &&
                !Datagram{headers.payload(frame)}.is_plain()) {
                return !headers.hop_by_hop && quick_verify<Isa>(frame, headers, sound);
            }
            if (headers.hop_by_hop) {
                ++min_pmtu;
                rewritten += only_min_pmtu(frame, headers).lower_to(stamp);
            }
            return true;
        };
        for (Packet*& packet : packets.subspan(so_far.grouped)) {
            bytes += packet->pkt_len;
            if (packet->pkt_len != packet->data_len ||
                !with_common_headers(packet->frame(), finish_one)) [[unlikely]] {
                egress[&packet - packets.data()] = no_port_id;
                ++left;
            }
        }
        return {bytes, left, sound, min_pmtu, rewritten, so_far.grouped};
    }

    Context& context_;
    const Ports& ports_;
    const TransitPolicy& policy_;
    LaneSteering<HasOtherWorkers> steering_;
    IdArray<PortId, Grouper<Isa>, max_ports> groupers_{};
    Figures& classify_ = stands_in_for("classify");
    Figures& steer_ = stands_in_for("steer");
    std::array<Figures*, 3> verifiers_{&stands_in_for("ocs"), &stands_in_for("apc"),
                                       &stands_in_for("verdict")};
    Figures& min_pmtu_ = stands_in_for("min_pmtu");
};

}  // namespace

std::unique_ptr<FastLane> wire_lane(Context& context, const Ports& ports,
                                    const TransitPolicy& policy, unsigned workers) {
    return make_lane<WireLane>(workers, context, ports, policy);
}

}  // namespace surplus::nodes
