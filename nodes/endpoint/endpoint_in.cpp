// The endpoint's receiving side: reassembles, answers probes, and hands the host a plain datagram.
//
// `ocs` and `apc` have verified each whole packet already. A FRAG piece is only referred to by the
// table until the end of the burst, and the piece that completes a datagram becomes that datagram.
// What a datagram's options say about its path goes to the control core as a report. Whatever turns
// out to be in transit goes on with its needs, to `frag` and `verdict`.
#include "nodes/endpoint/decapsulator.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "nodes/endpoint/quoted_errors.hpp"
#include "protocol/ip/quic.hpp"

namespace surplus::nodes {
namespace {

using Apc = EndpointRule::Apc;

class EndpointIn final : public Node {
public:
    EndpointIn(Context& worker, EndpointState& endpoint)
        : Node(worker,
               {.name = "endpoint_in",
                .serves = need::endpoint_in,
                .outcomes = {{},
                             {.keeps = Needs::all().without(need::frag)},
                             {.keeps = Needs::inherited(), .may_ask = worker.entry.originated},
                             {.keeps = Needs::none(), .asks = worker.entry.originated}}}),
          endpoint_(endpoint),
          paths_(endpoint.paths),
          output_(worker),
          decapsulator_(worker, output_, endpoint.ports,
                        endpoint.settings.receiver.reassembly.hash_seed),

          receiver_(endpoint.settings.receiver, count_losses(worker.counters)) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const u64* hash = prefetcher_.prefetch(burst, receiver_.pieces());
        output_.rewrite(burst, [&](Packet& packet) {
            const Headers& headers = packet.headers;
            const bool taken = headers.has_udp_header() ? take_udp(packet, *hash)
                               : is_udp_fragment(headers)
                                   ? take_fragment(packet)
                                   : take_error(context(), endpoint_, packet);
            ++hash;
            if (!taken) {
                output_.keep(packet);
            }
        });
        end_loans();
        paths_.flush();
    }

    void expire(TimePoint now, size_t limit) noexcept override { receiver_.expire(now, limit); }

private:
    /// A UDP packet under a rule. `frame` is that of `packet`, or the IP packet that `packet` has
    /// completed.
    struct Incoming {
        Packet& packet;
        MutableBytes frame;
        const Headers& headers;
        const PathKey& key;
        const EndpointRule& rule;
    };

    PathKey key_of(Packet& packet, Bytes frame, const Headers& headers) const noexcept {
        return endpoint_.key_of(flow_of(frame, headers).reversed(), packet);
    }

    /// Counts the hit. Returns null for traffic that is only in transit.
    const EndpointRule* rule_for(Packet& packet, const PathKey& key) noexcept {
        const EndpointRules& rules = endpoint_.rules.get();
        const EndpointRule* rule = rules.rule_for(packet.egress, packet.ingress, key.flow, true);
        if (rule == nullptr) {
            rule = rules.is_inside(packet.ingress)
                       ? nullptr
                       : rules.first_rule(packet.egress, key.flow.reversed(), true);
            if (rule != nullptr) {
                (*rule->hits)[context().worker].reversed += 1;
            }
            context().note(packet, rule != nullptr ? "left alone: a rule matches only in reverse"
                                                   : "left alone: no rule covers it as inbound");
            return nullptr;
        }
        (*rule->hits)[context().worker].inbound += 1;
        if (!endpoint_.own_options.empty() &&
            endpoint_.own_options.contains(key, paths_.hash(key))) {
            context().note(packet, "left alone: the host sends UDP options of its own");
            return nullptr;
        }
        return rule;
    }

    // Each of the two returns false for a packet that goes on untouched.

    bool take_udp(Packet& packet, u64 piece_hash) noexcept {
        const PathKey key = key_of(packet, packet.frame(), packet.headers);
        const EndpointRule* rule = rule_for(packet, key);
        if (rule == nullptr) {
            return false;
        }
        const Incoming incoming{packet, packet.frame(), packet.headers, key, *rule};
        if (packet.datagram().is_plain()) {
            if (rule->apc != Apc::require) {
                return take_plain(incoming);
            }
            packet.reading.reset({});
        } else if (is_for_the_host_to_judge(incoming)) [[unlikely]] {
            return false;
        }
        const Reassembled* whole = nullptr;
        if (packet.needs.has(need::frag)) {
            // The piece that completes a datagram becomes that datagram, where it has the room.
            whole = receiver_.pieces().lend(packet.frame(), packet.headers, packet.reading,
                                            context().arrival(packet),
                                            {.hash = piece_hash,
                                             .wants_user_data = true,
                                             .room = packet.buffer().subspan(packet.headers.l4)});
        }
        receive(incoming, whole);
        return true;
    }

    /// The host reassembles IP fragments itself. They are followed here too, since holding back the
    /// last one is enough to keep a datagram from it.
    [[gnu::noinline]] bool take_fragment(Packet& packet) noexcept {
        const Flow addresses = addresses_of(packet.frame(), packet.headers).reversed();
        if (endpoint_.rules.get().rule_for(packet.egress, packet.ingress, addresses, false) ==
            nullptr) {
            return false;
        }
        decapsulator_.see_fragment(packet.frame(), packet.headers);
        const TimePoint now = context().arrival(packet);
        const auto [findings, taken, frame, headers] =
            receiver_.fragments().add(packet.frame(), packet.headers, now);
        const PathKey key = headers.has_udp_header() ? key_of(packet, frame, headers) : PathKey{};
        if (const EndpointRule* rule = headers.has_udp_header() ? rule_for(packet, key) : nullptr) {
            const Incoming incoming{packet, frame, headers, key, *rule};
            packet.reading =
                verify(frame, headers, endpoint_.settings.receiver.zero_checksum_ports);
            if (!is_for_the_host_to_judge(incoming)) {
                const Reassembled* whole =
                    receiver_.pieces().add(frame, headers, packet.reading, now);
                packet.reading.findings |= findings;
                receive(incoming, whole);
                return true;
            }
        } else {
            packet.reading = headers.is_udp()
                                 ? endpoint_.shared.transit.receive(frame, headers, now)->reading
                                 : Reading{};
        }
        // It is in transit after all, or may yet be, so `verdict` judges it.
        packet.reading.findings |= findings;
        packet.needs = packet.needs.without(need::frag);
        return false;
    }

    /// A plain datagram is, and so is data with no checksum over IPv6, which the host may accept
    /// (RFC 6935).
    static bool is_for_the_host_to_judge(const Incoming& incoming) noexcept {
        const Datagram datagram{incoming.headers.payload(incoming.frame)};
        return incoming.rule.apc != Apc::require &&
               (datagram.is_plain() ||
                (incoming.packet.reading.findings.has(Finding::udp_checksum_zero) &&
                 !datagram.user_data().empty()));
    }

    /// One that exceeds the inside MTU may be the host's IP fragments, which an endpoint that sends
    /// no origin has joined. A wire would drop it, where a router cuts it or tells its sender.
    bool take_plain(const Incoming& incoming) noexcept {
        const auto& [packet, frame, headers, key, rule] = incoming;
        if (rule.passes_quic() && is_quic_initial(packet.datagram().user_data())) [[unlikely]] {
            endpoint_.quic.add(key, paths_.hash(key), context().now);
        }
        if (headers.ip_size() + headers.shim <= endpoint_.ports[packet.egress]->mtu()) [[likely]] {
            return false;
        }
        if (endpoint_.settings.is_router || !ip_checksum_ok(frame, headers) ||
            endpoint_.quic.contains(key, paths_.hash(key))) {
            return false;
        }
        decapsulator_.deliver(packet, {});
        return true;
    }

    /// `whole` is the datagram that the packet has completed as a FRAG piece.
    void receive(const Incoming& incoming, const Reassembled* whole) noexcept {
        Packet& packet = incoming.packet;
        const Reading& reading = packet.reading;
        const Findings findings = reading.findings;
        context().counters.add(findings);
        if (findings.has(dropping | endpoint_.shared.policy.drop)) [[unlikely]] {
            end_loans();
            context().drop(packet,
                           findings.has(dropping) ? counter::drop_invalid : counter::drop_policy);
            return;
        }
        if (whole == nullptr && reading.is_piece()) {
            referenced_pieces_[referenced_count_++] = &packet;
            if (referenced_count_ == referenced_pieces_.size()) {
                end_loans();
            }
            return;
        }
        const Datagram datagram{whole != nullptr ? whole->bytes
                                                 : incoming.headers.payload(incoming.frame)};
        const bool empty = datagram.user_data().empty();
        if (empty && (reading.options.req || reading.options.res)) {
            // A probe that came in IP fragments has shown nothing about its size (RFC 9869 §3.2).
            if (packet.headers.is_udp()) {
                learn_from(incoming);
            }
            context().consume(packet);
        } else if (empty && findings.has(discarding)) {
            context().drop(packet, counter::drop_invalid);  // a damaged piece or probe
        } else if (findings.has(Finding::apc_bad) &&
                   (incoming.rule.apc != Apc::off || whole != nullptr)) {
            // Reassembled, it would get a fresh checksum.
            context().drop(packet, counter::drop_apc_bad);
        } else if (incoming.rule.apc == Apc::require && !findings.has(Finding::apc_ok)) {
            context().drop(packet, counter::drop_apc_missing);
        } else {
            if (findings.has(Finding::ocs_ok)) [[likely]] {
                learn_from(incoming);
            }
            deliver(incoming, datagram, whole);
        }
    }

    void deliver(const Incoming& incoming, Datagram datagram, const Reassembled* whole) noexcept {
        Packet& packet = incoming.packet;
        const OtherOptions others = other_options_of(datagram, packet.reading);
        if (whole != nullptr || others.origin) {
            paths_.table().last_needed = context().now;
        }
        if (whole != nullptr) {
            decapsulator_.deliver(packet, incoming.frame, incoming.headers, *whole, others,
                                  packet.reading.findings.has(Finding::apc_ok));
        } else if (packet.headers.is_udp()) {
            decapsulator_.deliver(packet, others);
        } else {
            packet.needs &= Needs::inherited();
            output_.keep(packet);  // the host has the other fragments already
        }
    }

    void end_loans() noexcept {
        receiver_.pieces().end_loans();
        context().consume(Packets{referenced_pieces_}.first(std::exchange(referenced_count_, 0)));
    }

    /// For a packet whose options are good, and that is not dropped.
    void learn_from(const Incoming& incoming) noexcept {
        const Options& options = incoming.packet.reading.options;
        (*incoming.rule.hits)[context().worker].inbound_with_options += 1;
        if (options.req) [[unlikely]] {
            answer(incoming, *options.req);
        }
        if (options.res || options.mrds) [[unlikely]] {
            report_to_path(incoming, options);
        }
        // An answer is no sign of life for other flows, which anycast may take elsewhere.
        if (!options.res && (options.mrds || paths_.table().cache.has_seen_silence()))
            [[unlikely]] {
            paths_.report(
                FlowReport{incoming.key, FlowReport::Kind::option_from_peer, options.mrds});
        }
    }

    [[gnu::noinline]] void answer(const Incoming& incoming, u32 token) noexcept {
        const auto& [packet, frame, headers, key, rule] = incoming;
        const bool withdraws = paths_.table().is_withdrawing;
        if (endpoint_.shared.responder.answer(output_, packet, frame, headers, token,
                                              withdraws ? withdrawn_mrds : own_mrds) &&
            !withdraws) {
            AnsweredFlow& flow = endpoint_.answered.touch(key, paths_.hash(key));
            flow = {context().now, token, packet.ingress, static_cast<u8>(headers.l3), {}};
            put(flow.link, frame.first(headers.l3));
            paths_.table().last_answer_sent = context().now;
        }
    }

    [[gnu::noinline]] void report_to_path(const Incoming& incoming,
                                          const Options& options) noexcept {
        const Index path = paths_.find(incoming.key);
        if (path == 0) {
            count(counter::answer_unexpected, options.res.has_value());
            return;
        }
        const PathView view = paths_.view(path);
        if (!options.res && options.mrds == Mrds{view.mrds_size, view.mrds_segments}) {
            return;
        }
        const dplpmtud::Hints hints = hints_of(incoming.headers.family, options,
                                               min_pmtu_of(incoming.frame, incoming.headers));
        paths_.report(
            PathEvent{.path = path,
                      .kind = options.res ? PathEvent::Kind::answered : PathEvent::Kind::mrds,
                      .token = options.res,
                      .mrds = options.mrds,
                      .mtu = static_cast<u32>(hints.peer_mtu),
                      .returned_pmtu = static_cast<u16>(hints.returned_pmtu)});
    }

    EndpointState& endpoint_;
    Paths& paths_;
    Output output_;
    Decapsulator decapsulator_;
    Receiver receiver_;
    PiecePrefetcher prefetcher_;
    std::array<Packet*, 64> referenced_pieces_{};  // pieces that the table may still read
    size_t referenced_count_ = 0;
};

}  // namespace

NodePtr endpoint_in(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointIn>(context, endpoint);
}

}  // namespace surplus::nodes
