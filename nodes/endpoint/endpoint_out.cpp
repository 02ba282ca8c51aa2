// The endpoint's sending side: finds each host datagram's rule and path, and does what `decide`
// says. Whatever it leaves alone leaves as it came, and a trace says why.
//
// A host's IP fragments stay in their frames until their datagram is complete and decided. A
// datagram whose path has no answer yet goes to the hold queue, and comes by again when that
// releases it.
#include "nodes/endpoint/encapsulator.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "protocol/ip/offload.hpp"
#include "protocol/ip/quic.hpp"

namespace surplus::nodes {
namespace {

using Action = Decision::Action;

constexpr Rate ptb_rate = Rate::per_second(1000, 100);

class EndpointOut final : public Node {
public:
    EndpointOut(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_out",
                        .serves = need::endpoint_out,
                        .outcomes = {{},
                                     {.keeps = Needs::inherited(), .asks = worker.entry.originated},
                                     {.keeps = Needs::none(), .asks = worker.entry.originated},
                                     {.resumes_at = "endpoint_release"}}}),
          endpoint_(endpoint),
          paths_(endpoint.paths),
          output_(worker),
          encapsulator_(worker, output_),
          fragments_(endpoint.settings.receiver.reassembly, [this](Loss, Frames& frames) {
              fragments_held_ -= frames.count;
              endpoint_.queue.give_up(frames);
          }) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        fragments_rule_.forget();
        size_t count = 0;
        burst.each_slot([&](size_t slot) {
            burst.with_frame(slot, [&](Bytes frame, const Headers& headers) {
                const u64 hash = headers.has_udp_header() ? paths_.hash(key_of(frame, headers)) : 0;
                paths_.prefetch(hashes_[count++] = hash);
            });
        });
        for (size_t i = 0; i < count; ++i) {
            paths_.prefetch_entry(hashes_[i]);
        }

        const u64* hash = &hashes_[0];
        output_.rewrite(burst, [&](Packet& packet, const Headers& headers) {
            if (headers.form == Form::fragment) [[unlikely]] {
                take_fragment(packet);
            } else {
                take(Outgoing::of(packet, headers), *hash);
            }
            ++hash;
        });
        paths_.flush();
    }

    void expire(TimePoint now, size_t limit) noexcept override {
        fragments_.expire(now, limit);
        endpoint_.own_options.expire(now, limit);
        endpoint_.quic.expire(now, limit);
    }

private:
    PathKey key_of(Bytes frame, const Headers& headers) const noexcept {
        return endpoint_.key_of(flow_of(frame, headers), frame, headers);
    }

    [[gnu::noinline, gnu::flatten]] void take_fragment(Packet& packet) noexcept {
        const Flow addresses = addresses_of(packet.frame(), packet.headers);
        if (fragments_rule_.find(endpoint_.rules.get(), packet.ingress, packet.egress, addresses,
                                 false) == nullptr) {
            return pass_uncovered(Frames::of(packet), addresses, false);
        }
        while (fragments_held_ >= EndpointState::max_fragments_held) {
            count(counter::wait_room_full);
            fragments_.expire(never, 1);
        }
        bool is_taken = false;
        fragments_.add(packet.frame(), packet.headers, context().arrival(packet),
                       Loan::until_released, static_cast<u16>(packet.ingress),
                       [&](Frames& frames, bool completes, const Rejoined* rejoined) {
                           is_taken = true;
                           frames.append(Frames::of(packet));
                           fragments_held_ += 1 - (completes ? frames.count : 0);
                           if (completes) {
                               take_rejoined(frames, rejoined);
                           }
                       });
        if (!is_taken) {
            pass(Frames::of(packet), "left alone: the IP fragment contradicts the others");
        }
    }

    void take_rejoined(Frames frames, const Rejoined* rejoined) noexcept {
        if (rejoined == nullptr || !rejoined->headers.has_udp_header()) {
            return encapsulator_.pass(frames);
        }
        rejoined->gather(sizeof(UdpHeader) + quic_start_size);
        take({rejoined->buffer, rejoined->headers, frames, rejoined},
             paths_.hash(key_of(rejoined->buffer, rejoined->headers)));
    }

    void take(const Outgoing& outgoing, u64 hash) noexcept {
        Packet& packet = *outgoing.frames.last;
        const Datagram datagram{outgoing.headers.payload(outgoing.buffer)};
        if (!datagram.length_ok()) [[unlikely]] {
            return pass(outgoing.frames, "left alone: the UDP length is wrong");
        }
        const PathKey key = key_of(outgoing.buffer, outgoing.headers);
        const EndpointRule* rule =
            endpoint_.rules.get().rule_for(packet.ingress, packet.egress, key.flow, true);
        if (rule == nullptr) {
            return pass_uncovered(outgoing.frames, key.flow, true);
        }
        if (const std::string_view why = exemption(outgoing, *rule, key, hash); !why.empty()) {
            (*rule->hits)[context().worker].outbound += 1;
            return pass(outgoing.frames, why);
        }
        const bool is_held = !follow_path(outgoing, *rule, key, hash);
        (*rule->hits)[context().worker].outbound += !is_held;  // it will come by again
    }

    [[gnu::noinline]] void pass_uncovered(Frames frames, Flow flow, bool ports_known) noexcept {
        const Packet& packet = *frames.last;
        const EndpointRules& rules = endpoint_.rules.get();
        if (rules.is_inside(packet.egress) &&
            rules.first_rule(packet.ingress, flow, ports_known) != nullptr) {
            return pass(frames, "left alone: both hosts are behind this appliance");
        }
        if (const EndpointRule* rule =
                rules.first_rule(packet.ingress, flow.reversed(), ports_known)) {
            (*rule->hits)[context().worker].reversed += 1;
            return pass(frames, "left alone: a rule matches only in reverse");
        }
        const bool differs_in_ports =
            context().is_tracing() && rules.first_rule(packet.ingress, flow, false) != nullptr;
        pass(frames, differs_in_ports ? "left alone: no rule has these ports" : no_outbound_rule);
    }

    /// Why the rule does not apply to a datagram, or nothing.
    std::string_view exemption(const Outgoing& outgoing, const EndpointRule& rule,
                               const PathKey& key, u64 hash) noexcept {
        const Datagram datagram{outgoing.udp(outgoing.length())};
        if (!datagram.is_plain()) [[unlikely]] {
            endpoint_.own_options.add(key, hash, context().now);
        }
        if (endpoint_.own_options.contains(key, hash)) [[unlikely]] {
            return "left alone: the host sends UDP options of its own";
        }
        if (!rule.passes_quic()) {
            return {};
        }
        if (starts_like_quic_initial(datagram.user_data())) [[unlikely]] {
            outgoing.gather();
            if (is_quic_initial(datagram.user_data())) {
                endpoint_.quic.add(key, hash, context().now);
            }
        }
        if (endpoint_.quic.renew(key, hash, context().now)) {
            count(counter::passed_quic);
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
               !allows_zero_checksum(endpoint_.settings.receiver.zero_checksum_ports,
                                     flow.destination_port);
    }

    /// Returns false if the datagram is held.
    bool follow_path(const Outgoing& outgoing, const EndpointRule& rule, const PathKey& key,
                     u64 hash) noexcept {
        Packet& packet = *outgoing.frames.last;
        const DatagramShape shape = outgoing.shape(endpoint_.ports[packet.egress]->mtu());
        bool depends = needs_path(rule, shape, {});
        Index path = depends || endpoint_.queue.has_packets() || paths_.table().narrow_paths != 0
                         ? paths_.find(key, hash)
                         : 0;
        depends = depends || (path != 0 && needs_path(rule, shape, paths_.view(path)));
        if (depends && lacks_checksum(outgoing, key.flow)) [[unlikely]] {
            count(counter::passed_zero_checksum);
            paths_.report(FlowReport{key, FlowReport::Kind::zero_checksum});
            pass(outgoing.frames,
                 "left alone: no checksum, and the port is not in zero-checksum-ports");
            return true;
        }
        if (depends) {
            path = paths_.use(path, key, {packet, rule});
        }

        const PathView view =
            path != 0 ? paths_.view(path) : PathView{.peer = PathView::Peer::silent};
        const HoldState wait =
            path != 0 ? endpoint_.queue.state(path, view, rule.sends_ptb) : HoldState::released;
        Decision decision = decide(rule, shape, view, wait);
        if (decision.action == Action::hold) [[unlikely]] {
            context().note(packet, "waits for the peer's answer");
            endpoint_.queue.hold(path, outgoing.frames, rule.sends_ptb);
            return false;
        }
        if (decision.action == Action::send_ptb) [[unlikely]] {
            if (send_ptb(packet, ptb_size(decision.parameters))) {
                return true;
            }
            PathView unsettled = view;
            unsettled.settled = 0;
            decision = decide(rule, shape, unsettled, HoldState::released);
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
            const std::optional<Decision> probing =
                check == Paths::Check::in_data
                    ? with_req(path, sample, shape, view,
                               decision.parameters.added.has(AddedOptions::origin))
                    : std::nullopt;
            if (probing) {
                decision = *probing;
            } else {
                paths_.request_check(path, sample);
            }
        }
    }

    [[gnu::noinline]] std::optional<Decision> with_req(Index path, Paths::Sample sample,
                                                       DatagramShape shape, PathView view,
                                                       bool had_origin) noexcept {
        Decision probing =
            decide(sample.rule, shape, view, HoldState::released, paths_.next_token());
        SendParameters& parameters = probing.parameters;
        const PathUse& use = paths_[path];
        // A packet that routers may fragment says nothing about pieces, which they may not.
        const bool stands_for_all =
            probing.action == Action::split ||
            (probing.action == Action::send_whole &&
             (use.any_split == 0 || shape.family == Family::ipv6 || shape.origin.dont_fragment));
        const bool displaces_origin = had_origin && !parameters.added.has(AddedOptions::origin);
        if (!stands_for_all || !parameters.added.has(AddedOptions::req) || displaces_origin) {
            return std::nullopt;
        }
        size_t size = parameters.path_size;
        if (probing.action == Action::send_whole) {
            size = std::clamp<size_t>(use.largest_packet, shape.ip_headers + parameters.udp_size,
                                      size);
            parameters.udp_size = static_cast<u16>(size - shape.ip_headers);
        }
        paths_.report_data_probe(path, sample, parameters.token, size);
        return probing;
    }

    void carry_out(const Outgoing& outgoing, const Decision& decision) noexcept {
        switch (decision.action) {
        case Action::pass_fitting: return pass(outgoing.frames, "left alone: it fits the path");
        case Action::pass_unanswered:
            return pass(outgoing.frames, "left alone: the peer has not answered");
        case Action::pass_over_mrds:
            count(counter::passed_over_mrds);
            return pass(outgoing.frames, "left alone: it is larger than the peer can reassemble");
        default: return encapsulator_.send(outgoing, decision.parameters);
        }
    }

    void pass(Frames frames, std::string_view why) noexcept {
        context().note(*frames.last, why);
        encapsulator_.pass(frames);
    }

    [[gnu::noinline]] bool send_ptb(Packet& packet, size_t size) noexcept {
        const Headers& headers = packet.headers;
        Packet* ptb = ptbs_.take(ptb_rate, context().now)
                          ? output_.reply(packet, icmp_error_size(headers))
                          : nullptr;
        if (ptb == nullptr) {
            return false;
        }
        // A wire has no address, so the error comes in the destination's name.
        ptb->headers = write_icmp_error(ptb->frame(), headers.l3,
                                        addresses_of(packet.frame(), headers).destination,
                                        too_big(headers.family, size), packet.frame(), headers);
        context().drop(packet, counter::drop_told_sender);
        return true;
    }

    EndpointState& endpoint_;
    Paths& paths_;
    Output output_;
    Encapsulator encapsulator_;
    IpReassembly<Frames> fragments_;
    size_t fragments_held_ = 0;
    LatestRule fragments_rule_;
    TokenBucket ptbs_;
    ZeroedArray<u64> hashes_{Burst::slots};  // of the served packets' flows
};

}  // namespace

NodePtr endpoint_out(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointOut>(context, endpoint);
}

}  // namespace surplus::nodes
