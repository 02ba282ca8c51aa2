// The endpoint's sending side: decides whether a host's datagram waits, gets an APC, is split into
// FRAG pieces or draws a PTB. Whatever it cannot improve on leaves as it came.
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/endpoint/sender.hpp"
#include "nodes/nodes.hpp"
#include "protocol/probing.hpp"
#include "protocol/splitter.hpp"

namespace surplus::nodes {
namespace {

using Apc = EndpointRule::Apc;
using Peer = PathView::Peer;

constexpr Rate ptb_rate = Rate::per_second(1000, 100);

class EndpointOut final : public Node {
public:
    EndpointOut(Context& worker, Endpoint& endpoint)
        : Node(worker, "endpoint_out"),
          endpoint_(endpoint),
          paths_(endpoint.paths),
          output_(worker),
          sender_(worker, output_, endpoint.options.receiver.zero_checksum_ports),
          fragments_(endpoint.options.receiver.reassembly, [this](Loss, Frames& frames) {
              fragments_held_ -= frames.count;
              endpoint_.room.give_up(frames);
          }) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Policy& policy = context().policy();
        if (policy.endpoints.empty()) {
            return;
        }
        bool any = false;
        for (Packet* packet : burst.packets()) {
            if (policy.is_inside(packet->ingress) && packet->headers.protocol == ip_protocol::udp &&
                Endpoint::may_concern(*packet)) {
                any = true;
                packet->needs |= Need::sending;
                if (packet->headers.has_udp_header()) [[likely]] {
                    paths_.prefetch(packet->hash =
                                        paths_.hash(flow_of(packet->frame(), packet->headers)));
                }
            }
        }
        if (!any) {
            return;
        }
        burst.each(Need::sending, [&](Packet& packet) { paths_.prefetch_entry(packet.hash); });
        output_.rewrite(burst, [&](Packet& packet) {
            if (!packet.take(Need::sending)) {
                output_.keep(packet);
            } else if (packet.headers.form == Form::fragment) [[unlikely]] {
                take_fragment(packet);
            } else {
                take(Outgoing::of(packet), packet.hash);
            }
        });
        sender_.finish(burst);
        paths_.flush();
    }

    void expire(Time now, size_t limit) noexcept override {
        fragments_.expire(now, limit);
        paths_.expire_own_options(now, limit);
    }

private:
    [[gnu::noinline]] void take_fragment(Packet& packet) noexcept {
        if (context().policy().rule_for(packet.ingress, packet.egress,
                                        addresses_of(packet.frame(), packet.headers),
                                        false) == nullptr) {
            output_.keep(packet);
            return;
        }
        while (fragments_held_ >= Endpoint::max_fragments_held) {
            count(Counter::wait_room_full);
            fragments_.expire(never, 1);
        }
        Frames all;
        const auto joined =
            fragments_.add(packet.frame(), packet.headers, context().arrival(packet),
                           [&](Frames& frames, bool completes) {
                               frames.append(Frames::of(packet));
                               all = completes ? frames : Frames{};
                           });
        fragments_held_ += size_t{joined.taken} - all.count;
        if (!joined.taken) {
            output_.keep(packet);
        } else if (joined.headers.has_udp_header()) {
            take({fragments_.buffer(), joined.headers, all},
                 paths_.hash(flow_of(joined.frame, joined.headers)));
        } else {
            sender_.pass(all);
        }
    }

    void take(const Outgoing& outgoing, u64 flow_hash) noexcept {
        if (!improve(outgoing, flow_hash)) {
            sender_.pass(outgoing.frames);
        }
    }

    /// Returns false if the datagram is to leave as it came.
    bool improve(const Outgoing& outgoing, u64 flow_hash) noexcept {
        Packet& packet = *outgoing.frames.last;
        const Datagram datagram{outgoing.headers.payload(outgoing.buffer)};
        if (!datagram.length_ok()) {
            return false;
        }
        const Flow flow = flow_of(outgoing.buffer, outgoing.headers);
        const EndpointRule* rule =
            context().policy().rule_for(packet.ingress, packet.egress, flow, true);
        if (rule == nullptr) {
            return false;
        }
        if (!datagram.is_plain()) {
            paths_.note_own_options(flow);
            return false;
        }

        const size_t mtu = endpoint_.ports[packet.egress]->mtu();
        const size_t base = std::min<size_t>(dplpmtud::base_plpmtu(flow.family), mtu);
        const size_t size = outgoing.ip_size(rule->apc != Apc::off);
        const bool large = outgoing.was_fragmented() || size > base;
        bool needs_path = large || rule->apc != Apc::off;
        if ((!needs_path && !endpoint_.room.anyone_waits() && !paths_.any_is_narrow()) ||
            paths_.has_own_options(flow)) {
            return false;
        }
        Index path = paths_.find(flow, flow_hash);
        needs_path |= path != 0 && size > paths_.view(path).size && paths_.view(path).size != 0;
        if (path != 0 && needs_path) {
            paths_.use(path, packet);
        } else if (needs_path) {
            path = paths_.open(flow, packet);
        }

        PathView view = path != 0 ? paths_.view(path) : PathView{.peer = Peer::silent};
        if (path != 0 && must_wait(paths_[path], view, *rule, large)) {
            endpoint_.room.hold(path, outgoing.frames, rule->tells_sender);
            return true;
        }
        const bool trusted =
            rule->apc == Apc::require || (rule->peer_known && view.peer == Peer::unknown && !large);
        if (!needs_path || (view.peer != Peer::answers && !trusted)) {
            return false;
        }
        if (view.peer != Peer::answers) {
            // `require` would have the far side drop a plain datagram, so it is taken for one of
            // ours.
            view = {static_cast<u16>(base), own_mrds.size, own_mrds.segments};
        }
        view.size = static_cast<u16>(std::min<size_t>(view.size, mtu));
        return send(outgoing, *rule, view);
    }

    bool must_wait(const PathUse& use, const PathView& view, const EndpointRule& rule,
                   bool large) const noexcept {
        const bool unsure = view.peer == Peer::unknown ||
                            (view.peer == Peer::answers && rule.tells_sender && !view.settled);
        return use.wait == PathUse::Wait::does ||
               (use.wait == PathUse::Wait::may && large && unsure &&
                endpoint_.options.patience > Duration{});
    }

    bool send(const Outgoing& outgoing, const EndpointRule& rule, const PathView& view) noexcept {
        // The APC is left out of a datagram so large that there is no room for it.
        const bool apc = rule.apc != Apc::off && outgoing.udp_size(true) <= max_length &&
                         outgoing.headers.l4 + outgoing.udp_size(true) <= outgoing.buffer.size();
        const bool fits = outgoing.ip_size(apc) <= view.size;
        if (fits && !apc && !outgoing.was_fragmented()) {
            return false;
        }
        if (!fits && rule.tells_sender && view.settled && tell_sender(outgoing, view.size, apc)) {
            return true;
        }

        if (!fits && !can_split(outgoing, apc, view)) [[unlikely]] {
            return false;
        }
        sender_.take(outgoing, {view.size, apc});
        return true;
    }

    bool can_split(const Outgoing& outgoing, bool apc, const PathView& view) noexcept {
        if (view.size < outgoing.ip_headers() + Splitter::smallest_piece({})) {
            return false;
        }
        const bool fits =
            Splitter{Datagram{outgoing.udp(apc)}, 0, view.size - outgoing.ip_headers()}.fits(
                {view.mrds_size, view.mrds_segments});
        count(Counter::passed_over_mrds, !fits);
        return fits;
    }

    /// Only a sender that can act on it is told: one that forbade fragmentation, about a size that
    /// its IP version allows.
    [[gnu::noinline]] bool tell_sender(const Outgoing& outgoing, size_t path_size,
                                       bool apc) noexcept {
        const Headers& headers = outgoing.headers;
        const size_t most_added = apc ? size_with_apc(1) - 1 : 0;
        const size_t usable = path_size - most_added;
        if (outgoing.was_fragmented() || may_fragment(outgoing.buffer, headers) ||
            usable < dplpmtud::min_plpmtu(headers.family) || !ptbs_.take(ptb_rate, context().now)) {
            return false;
        }
        Packet* ptb = output_.reply(*outgoing.frames.last, icmp_error_size(headers));
        if (ptb == nullptr) {
            return false;
        }
        // A wire has no address, so the error comes in the destination's name.
        ptb->headers = write_icmp_error(ptb->frame(), headers.l3,
                                        addresses_of(outgoing.buffer, headers).destination,
                                        too_big(headers.family, usable), outgoing.buffer, headers);
        context().drop(*outgoing.frames.last, Counter::drop_told_sender);
        return true;
    }

    Endpoint& endpoint_;
    Paths& paths_;
    Output output_;
    Sender sender_;
    IpReassembly<Frames> fragments_;
    size_t fragments_held_ = 0;

    TokenBucket ptbs_;
};

}  // namespace

NodePtr endpoint_out(Context& context, Endpoint& endpoint) {
    return std::make_unique<EndpointOut>(context, endpoint);
}

}  // namespace surplus::nodes
