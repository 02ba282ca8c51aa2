// The endpoint's sending side: finds each host datagram's rule and path, and does what `decide`
// says. Whatever it leaves alone leaves as it came, and a trace says why.
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/endpoint/sender.hpp"
#include "nodes/nodes.hpp"
#include "protocol/offload.hpp"
#include "protocol/quic.hpp"

namespace surplus::nodes {
namespace {

using Action = Decision::Action;

constexpr Rate ptb_rate = Rate::per_second(1000, 100);

class EndpointOut final : public Node {
public:
    EndpointOut(Context& worker, Endpoint& endpoint)
        : Node(worker, "endpoint_out"),
          endpoint_(endpoint),
          paths_(endpoint.paths),
          output_(worker),
          sender_(worker, output_),
          fragments_(endpoint.options.receiver.reassembly, [this](Loss, Frames& frames) {
              fragments_held_ -= frames.count;
              endpoint_.queue.give_up(frames);
          }) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Policy& policy = context().policy();
        if (policy.endpoints.empty()) {
            return;
        }
        bool any = false;
        for (Packet* packet : burst.packets()) {
            if (!policy.is_inside(packet->ingress) ||
                packet->headers.protocol != ip_protocol::udp) {
                continue;
            }
            if (!Endpoint::may_concern(*packet)) [[unlikely]] {
                context().note(
                    *packet, "left alone: not unicast IP to another host, or in AH, PPPoE or MPLS");
                continue;
            }
            any = true;
            packet->needs |= Need::sending;
            if (packet->headers.has_udp_header()) [[likely]] {
                paths_.prefetch(packet->hash = paths_.hash(key_of(Outgoing::of(*packet))));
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
        endpoint_.own_options.expire(now, limit);
        endpoint_.quic.expire(now, limit);
    }

private:
    PathKey key_of(const Outgoing& outgoing) const noexcept {
        return endpoint_.key_of(flow_of(outgoing.buffer, outgoing.headers), *outgoing.frames.last);
    }

    [[gnu::noinline]] void take_fragment(Packet& packet) noexcept {
        const Flow addresses = addresses_of(packet.frame(), packet.headers);
        if (context().policy().rule_for(packet.ingress, packet.egress, addresses, false) ==
            nullptr) {
            pass(Outgoing::of(packet), why_no_rule(packet, addresses, false));
            return;
        }
        while (fragments_held_ >= Endpoint::max_fragments_held) {
            count(Counter::wait_room_full);
            fragments_.expire(never, 1);
        }
        Frames all;
        const auto joined = fragments_.add(
            packet.frame(), packet.headers, context().arrival(packet),
            [&](Frames& frames, bool completes) {
                frames.append(Frames::of(packet));
                all = completes ? frames : Frames{};
            },
            packet.ingress);
        fragments_held_ += size_t{joined.taken} - all.count;
        if (!joined.taken) {
            pass(Outgoing::of(packet), "left alone: the fragment does not fit the others");
        } else if (joined.headers.has_udp_header()) {
            const Outgoing outgoing{fragments_.buffer(), joined.headers, all,
                                    fragments_.largest_fragment()};
            take(outgoing, paths_.hash(key_of(outgoing)));
        } else {
            sender_.pass(all);
        }
    }

    void take(const Outgoing& outgoing, u64 hash) noexcept {
        Packet& packet = *outgoing.frames.last;
        const Datagram datagram{outgoing.headers.payload(outgoing.buffer)};
        if (!datagram.length_ok()) [[unlikely]] {
            return pass(outgoing, "left alone: the UDP length is wrong");
        }
        const PathKey key = key_of(outgoing);
        const EndpointRule* rule =
            context().policy().rule_for(packet.ingress, packet.egress, key.flow, true);
        if (rule == nullptr) {
            return pass(outgoing, why_no_rule(packet, key.flow, true));
        }
        if (const std::string_view why = exemption(datagram, *rule, key, hash); !why.empty()) {
            (*rule->hits)[context().worker].outbound += 1;
            return pass(outgoing, why);
        }
        const bool is_held = !follow_path(outgoing, *rule, key, hash);
        (*rule->hits)[context().worker].outbound += !is_held;  // it will come by again
    }

    std::string_view why_no_rule(const Packet& packet, const Flow& flow,
                                 bool ports_known) noexcept {
        const Policy& policy = context().policy();
        if (policy.first_rule(packet.ingress, flow, ports_known) != nullptr) {
            return "left alone: both hosts are behind this appliance";
        }
        if (const EndpointRule* rule =
                policy.first_rule(packet.ingress, flow.reversed(), ports_known)) {
            (*rule->hits)[context().worker].reversed += 1;
            return "left alone: a rule matches only in reverse";
        }
        return policy.first_rule(packet.ingress, flow, false) != nullptr
                   ? "left alone: no rule has these ports"
                   : "left alone: no rule has this source as local and this destination as remote";
    }

    /// Why the rule does not apply to a datagram, or nothing.
    std::string_view exemption(Datagram datagram, const EndpointRule& rule, const PathKey& key,
                               u64 hash) noexcept {
        if (!datagram.is_plain()) [[unlikely]] {
            endpoint_.own_options.add(key, hash, context().now);
        }
        if (endpoint_.own_options.contains(key, hash)) [[unlikely]] {
            return "left alone: the host sends UDP options of its own";
        }
        if (!rule.passes_quic()) {
            return {};
        }
        if (is_quic_initial(datagram.user_data())) [[unlikely]] {
            endpoint_.quic.add(key, hash, context().now);
        }
        if (endpoint_.quic.renew(key, hash, context().now)) {
            count(Counter::passed_quic);
            return "left alone: QUIC finds its own MTU (quic=pass)";
        }
        return {};
    }

    /// RFC 6935: the far end would give the datagram a checksum, and so get it past a host that
    /// refuses those without one. Tunnels are known to accept them.
    bool lacks_checksum(const Outgoing& outgoing, const Flow& flow) const noexcept {
        return flow.family == Family::ipv6 &&
               view<UdpHeader>(outgoing.buffer, outgoing.headers.l4).checksum == 0 &&
               !is_tunnel_port(flow.destination_port) &&
               !allows_zero_checksum(endpoint_.options.receiver.zero_checksum_ports,
                                     flow.destination_port);
    }

    /// Returns false if the datagram is held.
    bool follow_path(const Outgoing& outgoing, const EndpointRule& rule, const PathKey& key,
                     u64 hash) noexcept {
        Packet& packet = *outgoing.frames.last;
        const DatagramShape shape = outgoing.shape(endpoint_.ports[packet.egress]->mtu());
        bool depends = needs_path(rule, shape, {});
        Index path = depends || endpoint_.queue.anyone_waits() || paths_.table().has_narrow_path
                         ? paths_.find(key, hash)
                         : 0;
        depends = depends || (path != 0 && needs_path(rule, shape, paths_.view(path)));
        if (depends && lacks_checksum(outgoing, key.flow)) [[unlikely]] {
            count(Counter::passed_zero_checksum);
            paths_.report(Sighting{key, Sighting::Kind::zero_checksum});
            pass(outgoing, "left alone: no checksum, and the port is not in zero-checksum-ports");
            return true;
        }
        if (depends) {
            path = paths_.use(path, key, {packet, rule});
        }

        const PathView view =
            path != 0 ? paths_.view(path) : PathView{.peer = PathView::Peer::silent};
        const Wait wait =
            path != 0 ? endpoint_.queue.state(path, view, rule.tells_sender) : Wait::did;
        Decision decision = decide(rule, shape, view, wait);
        if (decision.action == Action::hold) [[unlikely]] {
            context().note(packet, "waits for the peer's answer");
            endpoint_.queue.hold(path, outgoing.frames, rule.tells_sender);
            return false;
        }
        if (decision.action == Action::tell_sender) [[unlikely]] {
            if (tell_sender(outgoing, size_to_tell(decision.parameters))) {
                return true;
            }
            PathView unsettled = view;
            unsettled.settled = 0;
            decision = decide(rule, shape, unsettled, Wait::did);
        }
        if (depends && view.peer == PathView::Peer::answers &&
            decision.action != Action::pass_over_mrds) {
            check_if_due(path, {packet, rule}, shape, view, decision);
        }
        carry_out(outgoing, decision);
        return true;
    }

    /// May give the datagram a REQ, and pad it to the largest packet that its flow has sent lately.
    void check_if_due(Index path, const Paths::Sample& sample, const DatagramShape& shape,
                      const PathView& view, Decision& decision) noexcept {
        const size_t size = shape.ip_headers + decision.parameters.udp_size;
        const Paths::Check check = paths_.count_sent(
            path, view, size, std::min<size_t>(size, decision.parameters.path_size));
        if (check != Paths::Check::not_now) [[unlikely]] {
            if (check == Paths::Check::by_probe || !add_req(path, sample, shape, view, decision)) {
                paths_.request_check(path, sample);
            }
        }
    }

    [[gnu::noinline]] bool add_req(Index path, const Paths::Sample& sample,
                                   const DatagramShape& shape, const PathView& view,
                                   Decision& decision) noexcept {
        Decision probing = decide(sample.rule, shape, view, Wait::did, paths_.next_token());
        SendParameters& parameters = probing.parameters;
        const PathUse& use = paths_[path];
        // A packet that routers may fragment says nothing about pieces, which they may not.
        const bool stands_for_all =
            probing.action == Action::split ||
            (probing.action == Action::send_whole &&
             (use.any_split == 0 || shape.family == Family::ipv6 || shape.origin.dont_fragment));
        const bool displaces_origin = decision.parameters.added.origin && !parameters.added.origin;
        if (!stands_for_all || !parameters.added.req || displaces_origin) {
            return false;
        }
        size_t size = parameters.path_size;
        if (probing.action == Action::send_whole) {
            size = std::clamp<size_t>(use.largest_packet, shape.ip_headers + parameters.udp_size,
                                      size);
            parameters.udp_size = static_cast<u16>(size - shape.ip_headers);
        }
        paths_.report_data_probe(path, sample, *parameters.added.req, size);
        decision = probing;
        return true;
    }

    void carry_out(const Outgoing& outgoing, const Decision& decision) noexcept {
        switch (decision.action) {
        case Action::pass_fitting: return pass(outgoing, "left alone: it fits the path");
        case Action::pass_unanswered:
            return pass(outgoing, "left alone: the peer has not answered");
        case Action::pass_over_mrds:
            count(Counter::passed_over_mrds);
            return pass(outgoing,
                        "left alone: it is more than the peer has said that it reassembles");
        default: return sender_.take(outgoing, decision.parameters);
        }
    }

    void pass(const Outgoing& outgoing, std::string_view why) noexcept {
        context().note(*outgoing.frames.last, why);
        sender_.pass(outgoing.frames);
    }

    [[gnu::noinline]] bool tell_sender(const Outgoing& outgoing, size_t size) noexcept {
        const Headers& headers = outgoing.headers;
        Packet* ptb = ptbs_.take(ptb_rate, context().now)
                          ? output_.reply(*outgoing.frames.last, icmp_error_size(headers))
                          : nullptr;
        if (ptb == nullptr) {
            return false;
        }
        // A wire has no address, so the error comes in the destination's name.
        ptb->headers = write_icmp_error(ptb->frame(), headers.l3,
                                        addresses_of(outgoing.buffer, headers).destination,
                                        too_big(headers.family, size), outgoing.buffer, headers);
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
