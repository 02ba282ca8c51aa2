// The endpoint's sending side: looks up each outbound datagram's rule, peer and path. A datagram
// that needs no help is sent at once, and `decide` chooses what happens to the others. The trace
// gives the reason for each one that is sent unchanged.
//
// IP fragments that may need help are held until their datagram is complete. A datagram that must
// wait for an answer goes to the hold queue, and passes this node again when it is released.
#include "nodes/endpoint/encapsulator.hpp"
#include "nodes/endpoint/held_fragments.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "protocol/ip/quic.hpp"

namespace surplus::nodes {
namespace {

using Action = Decision::Action;

constexpr Rate ptb_rate = Rate::per_second(1000, 100);
constexpr std::string_view fits_the_path = "left alone: it fits the path";

class EndpointOut final : public Node {
public:
    EndpointOut(Context& worker, EndpointState& endpoint)
        : Node(worker,
               {.name = "endpoint_out",
                .serves = need::endpoint_out,
                .outcomes = {{},
                             {.keeps = Needs::inherited(), .asks = worker.entry.originated},
                             {.keeps = Needs::none(), .asks = worker.entry.originated},
                             {.asks = need::endpoint_released, .resumes_at = "endpoint_release"}}}),
          endpoint_(endpoint),
          peers_(endpoint.peers),
          paths_(endpoint.paths),
          output_(worker),
          encapsulator_(worker, output_),
          fragments_(worker, endpoint) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        fragments_rule_.forget();
        size_t count = 0;
        burst.each_slot([&](size_t slot) {
            burst.with_frame(slot, [&](Bytes frame, const Headers& headers) {
                const bool has_ports =
                    headers.has_udp_header() || is_first_with_ports(frame, headers);
                const u64 hash = has_ports ? paths_.hash(key_of(frame, headers)) : 0;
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
        endpoint_.reporter.flush();
    }

    void expire(TimePoint now, size_t limit) noexcept override {
        fragments_.expire(now, limit);
        endpoint_.own_options.expire(now, limit);
        endpoint_.quic.expire(now, limit);
    }

private:
    static bool is_first_with_ports(Bytes frame, const Headers& headers) noexcept {
        return headers.form == Form::fragment && ip_fragment_of(frame, headers).offset == 0 &&
               headers.l4 + sizeof(UdpHeader) <= headers.end;
    }

    PathKey key_of(Bytes frame, const Headers& headers) const noexcept {
        return endpoint_.key_of(flow_of(frame, headers), frame, headers);
    }

    [[gnu::noinline, gnu::flatten, gnu::hot]] void take_fragment(Packet& packet) noexcept {
        const Flow addresses = addresses_of(packet.frame(), packet.headers);
        const EndpointRule* rule = fragments_rule_.find(endpoint_.rules.get(), packet.ingress,
                                                        packet.egress, addresses, false);
        if (rule == nullptr) {
            return pass_uncovered(Frames::of(packet), addresses, false);
        }
        const bool insists = rule->apc != EndpointRule::Apc::off || rule->forces_options();
        if (!insists && fragments_.passes_at_once(packet, [&] { return is_left_alone(packet); })) {
            return pass(Frames::of(packet), "left alone: IP fragments need no help here");
        }
        if (!fragments_.add(packet, [&](Frames frames, const Rejoined* rejoined) {
                take_rejoined(frames, rejoined);
            })) {
            pass(Frames::of(packet), "left alone: the IP fragment contradicts the others");
        }
    }

    /// Whether the datagram that this first fragment begins is to be sent unchanged.
    bool is_left_alone(Packet& packet) noexcept {
        if (!is_first_with_ports(packet.frame(), packet.headers)) {
            return false;
        }
        const PathKey key = key_of(packet.frame(), packet.headers);
        const EndpointRule* rule =
            endpoint_.rules.get().rule_for(packet.ingress, packet.egress, key.flow, true);
        if (rule == nullptr || rule->apc != EndpointRule::Apc::off || rule->forces_options()) {
            return rule == nullptr;
        }
        const u64 hash = paths_.hash(key);
        if (endpoint_.lacks_checksum(Outgoing::of(packet, packet.headers), key.flow) ||
            endpoint_.own_options.contains(key, hash) || endpoint_.quic.contains(key, hash)) {
            return false;
        }
        const peering::Demand demand{static_cast<u16>(packet.headers.ip_size()), true};
        Paths::Datagram datagram{packet, *rule, demand, true, false};
        const auto [path, peer, is_helped] = endpoint_.bind(datagram, key, hash);
        const peering::PeerView& known = peers_[peer].view;
        const PathView view = paths_.view(path, rule->is_trusted());
        const bool is_alone =
            paths_[path].held == 0 && (!known.announces || view.is_announced) &&
            (!is_helped || (view.status >= PathView::Status::silent && !known.is_pending));
        (*rule->hits)[context().worker].outbound += is_alone;
        return is_alone;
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
        if (key.flow.destination_port == endpoint_.settings.peer_port && take_prompt(outgoing, key))
            [[unlikely]] {
            return;
        }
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
        (*rule->hits)[context().worker].outbound += !is_held;  // a held one is counted on release
    }

    /// Consumes a prompt: a datagram that a host's endpoint has sent through the kernel's stack, to
    /// learn the source address and the link header for a peer.
    [[gnu::noinline]] bool take_prompt(Outgoing outgoing, PathKey key) noexcept {
        Packet& packet = *outgoing.frames.last;
        const auto greeting = peering::read_greeting(outgoing.user_data());
        if (outgoing.was_fragmented() || !greeting ||
            greeting->type != peering::Greeting::Type::prompt) {
            return false;
        }
        if (endpoint_.rules.get().rule_for_hosts(packet.ingress, packet.egress, key.flow) !=
            nullptr) {
            peers_.report(peers_.open(key, {packet}), {packet}, {});
        }
        context().consume(packet);
        return true;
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

    /// The reason why a datagram is exempt from its rule, or an empty string.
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

    /// Returns false if the datagram is held.
    bool follow_path(const Outgoing& outgoing, const EndpointRule& rule, const PathKey& key,
                     u64 hash) noexcept {
        Packet& packet = *outgoing.frames.last;
        DatagramShape shape = outgoing.shape(endpoint_.ports[packet.egress]->mtu(packet.subport));
        Paths::Datagram datagram{packet, rule, demand_of(rule, shape), is_large(rule, shape), true};
        if (endpoint_.lacks_checksum(outgoing, key.flow) &&
            (datagram.is_large || datagram.demand.insists)) [[unlikely]] {
            pass_without_checksum(outgoing.frames, key);
            return true;
        }
        const auto [path, peer, is_helped] = endpoint_.bind(datagram, key, hash);
        const peering::PeerView& known = peers_[peer].view;
        if (path == 0 && !is_helped) {
            pass(outgoing.frames, fits_the_path);
            return true;
        }
        const PathView view = paths_.view(path, rule.is_trusted());
        const bool needs_answer = rule.peer != EndpointRule::Peer::always || rule.sends_ptb;
        const bool may_wait =
            paths_[path].held != 0 || known.announces ||
            (is_helped && needs_answer && (known.is_pending || !view.is_decided(rule.sends_ptb)));
        if (may_wait && path != 0 &&
            endpoint_.queue.hold(
                {path, peer, datagram.demand, rule.is_trusted(),
                 datagram.is_large || !datagram.demand.insists, needs_answer, rule.sends_ptb},
                outgoing.frames)) [[unlikely]] {
            context().note(packet, "waits for the peer's answer");
            return false;
        }
        if (!is_helped) {
            pass(outgoing.frames, fits_the_path);
            return true;
        }
        const peering::Key wrap_key = rule.wraps ? paths_.wrap_key(path) : 0;
        shape.overhead = wrap_key != 0 ? peering::wrap_overhead : 0;
        Decision decision = decide(rule, shape, view);
        if (decision.action == Action::send_ptb) [[unlikely]] {
            if (send_ptb(packet, ptb_size(decision.parameters))) {
                return true;
            }
            PathView unsettled = view;
            unsettled.is_settled = false;
            decision = decide(rule, shape, unsettled);
        }
        if (view.status == PathView::Status::answers && decision.action != Action::pass_over_mrds) {
            check_if_due(path, datagram, shape, view, decision);
        }
        carry_out(outgoing, decision, peer, wrap_key);
        return true;
    }

    [[gnu::noinline]] void pass_without_checksum(Frames frames, PathKey key) noexcept {
        count(counter::passed_zero_checksum);
        TokenBucket& reports =
            zero_checksum_reports_[key.flow.destination_port % zero_checksum_reports_.size()];
        if (reports.take(Rate::per_second(1, 1), context().now)) {
            endpoint_.reporter.send(report::ZeroChecksum{key});
        }
        pass(frames, "left alone: no checksum, and the port is not in zero-checksum-ports");
    }

    /// If a size check is due, sends a probe, or adds a REQ and padding to make the datagram one.
    void check_if_due(Index path, const Paths::Datagram& datagram, const DatagramShape& shape,
                      const PathView& view, Decision& decision) noexcept {
        const size_t size = shape.ip_headers + decision.parameters.udp_size;
        const Paths::Check check =
            paths_.count_sent(path, size, std::min<size_t>(size, decision.parameters.path_size));
        if (check != Paths::Check::not_now) [[unlikely]] {
            decision = run_check(check, path, datagram, shape, view, decision);
        }
    }

    [[gnu::noinline]] Decision run_check(Paths::Check check, Index path,
                                         const Paths::Datagram& datagram, DatagramShape shape,
                                         PathView view, Decision plain) noexcept {
        // The answer could arrive after the process has stopped, and would reach the program.
        if (endpoint_.channel.is_stopping) {
            return plain;
        }
        Decision probing = decide(datagram.rule, shape, view, paths_.token_for(path));
        SendParameters& parameters = probing.parameters;
        const PathEntry& entry = paths_[path];
        // Pieces have DF, so a packet that routers may fragment does not test their size.
        const bool stands_for_all =
            probing.action == Action::split ||
            (probing.action == Action::send_whole &&
             (!entry.any_split || shape.family == Family::ipv6 || shape.origin.dont_fragment));
        const bool displaces_origin = plain.parameters.added.has(AddedOptions::origin) &&
                                      !parameters.added.has(AddedOptions::origin);
        if (check == Paths::Check::by_probe || !stands_for_all || displaces_origin ||
            !parameters.added.has(AddedOptions::req)) {
            paths_.report_check(path, datagram, Paths::Check::by_probe);
            return plain;
        }
        size_t size = parameters.path_size;
        if (probing.action == Action::send_whole) {
            size = std::clamp<size_t>(entry.largest_packet, shape.ip_headers + parameters.udp_size,
                                      size);
            parameters.udp_size = static_cast<u16>(size - shape.ip_headers);
        }
        paths_.report_check(path, datagram, check, parameters.token, size + shape.overhead);
        return probing;
    }

    void carry_out(const Outgoing& outgoing, const Decision& decision, Index peer,
                   peering::Key wrap_key) noexcept {
        switch (decision.action) {
        case Action::pass_fitting: return pass(outgoing.frames, fits_the_path);
        case Action::pass_unanswered:
            return pass(outgoing.frames, "left alone: the peer has not answered");
        case Action::pass_over_mrds:
            count(counter::passed_over_mrds);
            return pass(outgoing.frames, "left alone: it is larger than the peer can reassemble");
        default:
            if (encapsulator_.send(outgoing, decision.parameters, wrap_key)) {
                peers_.count_helped_out(peer);
            }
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
        // A wire has no address, so the error's source is the datagram's destination.
        ptb->headers = write_icmp_error(ptb->frame(), headers.l3,
                                        addresses_of(packet.frame(), headers).destination,
                                        too_big(headers.family, size), packet.frame(), headers);
        context().drop(packet, counter::drop_told_sender);
        return true;
    }

    EndpointState& endpoint_;
    Peers& peers_;
    Paths& paths_;
    Output output_;
    Encapsulator encapsulator_;
    HeldFragments fragments_;
    LatestRule fragments_rule_;
    TokenBucket ptbs_;
    std::array<TokenBucket, 256> zero_checksum_reports_{};
    ZeroedArray<u64> hashes_{Burst::slots};  // of the served packets' flows
};

}  // namespace

NodePtr endpoint_out(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointOut>(context, endpoint);
}

}  // namespace surplus::nodes
