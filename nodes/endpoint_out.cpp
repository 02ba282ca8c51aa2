// The endpoint's sending side: adds the APC, and turns what is too large for the path into FRAG
// pieces or a PTB. Whatever it cannot improve on leaves as it came.
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/nodes.hpp"
#include "nodes/output.hpp"
#include "os/random.hpp"
#include "protocol/probing.hpp"
#include "protocol/splitter.hpp"

namespace surplus::nodes {
namespace {

using Apc = EndpointRule::Apc;
using Peer = PathView::Peer;

constexpr Rate ptb_rate = Rate::per_second(1000, 100);

/// A host's datagram, in one piece, and the frames in which it came.
struct Outgoing {
    MutableBytes buffer;  ///< Begins with the frame, and has room after it for an APC.
    const Headers& headers;
    Frames frames;

    size_t length() const noexcept { return headers.end - headers.l4; }
    size_t ip_headers() const noexcept { return headers.l4 - headers.l3; }
    size_t udp_size(bool apc) const noexcept { return apc ? size_with_apc(length()) : length(); }
    bool was_fragmented() const noexcept { return frames.count > 1; }
};

class EndpointOut final : public Node {
public:
    EndpointOut(Context& worker, Endpoint& endpoint)
        : Node(worker, "endpoint_out"),
          endpoint_(endpoint),
          paths_(endpoint.paths),
          output_(worker),
          fragments_(endpoint.options.receiver.reassembly,
                     [this](Loss, Frames& frames) {
                         fragments_held_ -= frames.count;
                         endpoint_.room.give_up(frames);
                     }),
          next_id_(random_value<u32>()) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Policy& policy = context().policy();
        if (policy.endpoints.empty()) {
            return;
        }
        const auto is_outbound = [&](Packet& packet) {
            return packet.headers.protocol == ip_protocol::udp &&
                   policy.is_inside(packet.ingress) && Endpoint::may_concern(packet);
        };
        for (Packet* packet : burst.packets()) {
            if (is_outbound(*packet) && packet->headers.is_udp() && packet->datagram().is_plain()) {
                paths_.prefetch(flow_of(packet->frame(), packet->headers));
            }
        }
        output_.rewrite(burst, [&](Packet& packet) {
            if (!is_outbound(packet)) {
                output_.keep(packet);
            } else if (packet.headers.form == Form::fragment) {
                take_fragment(packet);
            } else {
                take({{packet.frame().data(), packet.capacity()},
                      packet.headers,
                      Frames::of(packet)});
            }
        });
        paths_.flush();
    }

    void expire(Time now, size_t limit) noexcept override {
        fragments_.expire(now, limit);
        paths_.expire_own_options(now, limit);
    }

private:
    const EndpointRule* rule_for(const Packet& packet, const Flow& flow,
                                 bool ports_known) const noexcept {
        return is_multicast(flow.destination_address())
                   ? nullptr
                   : context().policy().rule_for(packet.ingress, flow, ports_known);
    }

    [[gnu::noinline]] void take_fragment(Packet& packet) noexcept {
        if (rule_for(packet, addresses_of(packet.frame(), packet.headers), false) == nullptr) {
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
        } else if (joined.headers.is_udp()) {
            take({fragments_.buffer(), joined.headers, all});
        } else {
            pass(all);
        }
    }

    void pass(Frames frames) noexcept {
        while (frames.count != 0) {
            output_.keep(frames.pop());
        }
    }

    void take(const Outgoing& outgoing) noexcept {
        if (!improve(outgoing)) {
            pass(outgoing.frames);
        }
    }

    /// Returns false if the datagram is to leave as it came.
    bool improve(const Outgoing& outgoing) noexcept {
        Packet& packet = *outgoing.frames.last;
        const Datagram datagram{outgoing.headers.payload(outgoing.buffer)};
        if (!datagram.length_ok()) {
            return false;
        }
        const Flow flow = flow_of(outgoing.buffer, outgoing.headers);
        const EndpointRule* rule = rule_for(packet, flow, true);
        if (rule == nullptr) {
            return false;
        }
        if (!datagram.is_plain()) {
            paths_.note_own_options(flow);
            return false;
        }

        const size_t mtu = endpoint_.ports[packet.egress]->mtu();
        const size_t base = std::min<size_t>(dplpmtud::base_plpmtu(flow.family), mtu);
        const size_t size = outgoing.ip_headers() + outgoing.udp_size(rule->apc != Apc::off);
        const bool large = outgoing.was_fragmented() || size > base;
        bool needs_path = large || rule->apc != Apc::off;
        if ((!needs_path && !endpoint_.room.anyone_waits() && !paths_.any_is_narrow()) ||
            paths_.has_own_options(flow)) {
            return false;
        }
        Index path = paths_.find(flow);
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
        const size_t udp_size = outgoing.udp_size(apc);
        const bool fits = outgoing.ip_headers() + udp_size <= view.size;
        if (fits && !apc && !outgoing.was_fragmented()) {
            return false;
        }
        if (!fits && rule.tells_sender && view.settled && tell_sender(outgoing, view.size, apc)) {
            return true;
        }

        const Headers& headers = outgoing.headers;
        const MutableBytes udp = outgoing.buffer.subspan(headers.l4, udp_size);
        const Digest user_data = digest_of(Datagram{udp}.user_data(), apc);
        if (!check_headers(outgoing.buffer, headers, endpoint_.options.receiver.zero_checksum_ports)
                 .empty() ||
            !udp_checksum_ok(outgoing.buffer, headers, user_data.sum)) {
            count(Counter::passed_corrupt);
            return false;
        }
        if (apc) {
            write_surplus(udp, outgoing.length(), {.options = {.apc = user_data.crc}});
        }
        const bool sent =
            fits ? send_whole(outgoing, udp_size) : split(outgoing, Datagram{udp}, view);
        count(Counter::apc_added, sent && apc);
        return sent;
    }

    bool send_whole(const Outgoing& outgoing, size_t udp_size) noexcept {
        const size_t end = outgoing.headers.l4 + udp_size;
        Packet* packet = outgoing.frames.last;
        if (outgoing.was_fragmented()) {
            const Packets made = output_.create(1, *packet);
            if (made.empty()) {
                return false;
            }
            packet = made.front();
            put(packet->resize(end), outgoing.buffer.first(end));
            consume(outgoing.frames);
        } else {
            output_.keep(*packet);
        }
        packet->headers = outgoing.headers;
        set_ip_end(packet->resize(end), packet->headers, end);
        return true;
    }

    bool split(const Outgoing& outgoing, Datagram datagram, const PathView& view) noexcept {
        const Headers& headers = outgoing.headers;
        if (view.size < outgoing.ip_headers() + Splitter::smallest_piece({})) {
            return false;
        }
        const Splitter splitter{datagram, next_id_++, view.size - outgoing.ip_headers()};
        if (!splitter.fits({view.mrds_size, view.mrds_segments})) {
            count(Counter::passed_over_mrds);
            return false;
        }
        // A datagram in one frame becomes its own first piece: its headers move up to make room.
        Packet& own = *outgoing.frames.last;
        const size_t reused =
            !outgoing.was_fragmented() && own.data_off >= splitter.start(0) ? 1 : 0;
        const Packets made =
            output_.create(splitter.count() - reused, own, reused != 0 ? &own : nullptr);
        if (made.empty()) {
            return false;
        }
        const Bytes prefix = outgoing.buffer.first(headers.l4 + sizeof(UdpHeader));
        for (size_t index = reused; index < splitter.count(); ++index) {
            Packet& piece = *made[index - reused];
            const MutableBytes frame = piece.resize(headers.l4 + splitter.size(index));
            put(frame, prefix);
            splitter.write(index, frame.subspan(headers.l4));
            piece.headers = headers;
        }
        if (reused != 0) {
            own.data_off = static_cast<u16>(own.data_off + sizeof(UdpHeader) - splitter.start(0));
            const MutableBytes frame = own.resize(headers.l4 + splitter.size(0));
            std::memmove(frame.data(), prefix.data(), prefix.size());
            splitter.write_options(0, frame.subspan(headers.l4));
            own.needs = made.front()->needs;
            own.ingress = no_port;
            seal_piece(own);
        } else {
            consume(outgoing.frames);
        }
        for (Packet* piece : made) {
            seal_piece(*piece);
        }
        count(Counter::split);
        return true;
    }

    static void seal_piece(Packet& piece) noexcept {
        const MutableBytes frame = piece.frame();
        forbid_fragmentation(frame, piece.headers);
        set_ip_end(frame, piece.headers, frame.size());
        seal_udp(frame, piece.headers, sizeof(UdpHeader));
    }

    /// Only a sender that can act on it is told: one that forbade fragmentation, about a size that
    /// its IP version allows.
    bool tell_sender(const Outgoing& outgoing, size_t path_size, bool apc) noexcept {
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

    void consume(Frames frames) noexcept {
        while (frames.count != 0) {
            output_.consume(frames.pop());
        }
    }

    Endpoint& endpoint_;
    Paths& paths_;
    Output output_;
    IpReassembly<Frames> fragments_;
    size_t fragments_held_ = 0;
    u32 next_id_;
    TokenBucket ptbs_;
};

}  // namespace

NodePtr endpoint_out(Context& context, Endpoint& endpoint) {
    return std::make_unique<EndpointOut>(context, endpoint);
}

}  // namespace surplus::nodes
