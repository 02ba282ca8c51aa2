// The endpoint's receiving side: reassembles, answers probes, and hands the host a plain datagram.
#include "nodes/answerer.hpp"
#include "nodes/endpoint/deliverer.hpp"
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/endpoint/quoted_errors.hpp"
#include "nodes/nodes.hpp"
#include "nodes/prefetch_pieces.hpp"
#include "protocol/quic.hpp"

namespace surplus::nodes {
namespace {

using Apc = EndpointRule::Apc;

class EndpointIn final : public Node {
public:
    EndpointIn(Context& worker, Endpoint& endpoint, Answerer& answerer, Receiver& transit)
        : Node(worker, "endpoint_in"),
          endpoint_(endpoint),
          paths_(endpoint.paths),
          output_(worker),
          deliverer_(worker, output_, endpoint.ports,
                     endpoint.options.receiver.reassembly.hash_seed),
          answerer_(answerer),
          transit_(transit),
          receiver_(endpoint.options.receiver, worker.counters.on_loss()) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Policy& policy = context().policy();
        if (policy.endpoints.empty() ||
            std::ranges::none_of(burst.packets(), [&](const Packet* packet) {
                return policy.is_inside(packet->egress);
            })) {
            return;
        }
        prefetch_pieces(burst, receiver_.pieces());
        output_.rewrite(burst, [&](Packet& packet) {
            const Headers& headers = packet.headers;
            const bool taken =
                policy.is_inside(packet.egress) && Endpoint::may_concern(packet) &&
                (headers.has_udp_header()   ? take_udp(packet)
                 : is_udp_fragment(headers) ? take_fragment(packet)
                                            : take_error(context(), endpoint_, packet));
            if (!taken) {
                output_.keep(packet);
            }
        });
        end_loans();
        paths_.flush();
    }

    void expire(Time now, size_t limit) noexcept override { receiver_.expire(now, limit); }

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
        const Policy& policy = context().policy();
        const EndpointRule* rule = policy.rule_for(packet.egress, packet.ingress, key.flow, true);
        if (rule == nullptr) {
            rule = policy.is_inside(packet.ingress)
                       ? nullptr
                       : policy.first_rule(packet.egress, key.flow.reversed(), true);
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

    bool take_udp(Packet& packet) noexcept {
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
        if (any_of(packet.needs, Need::frag)) {
            // The piece that completes a datagram becomes that datagram, where it has the room.
            whole = receiver_.pieces().lend(packet.frame(), packet.headers, packet.reading,
                                            context().arrival(packet),
                                            {.hash = packet.hash,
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
        if (context().policy().rule_for(packet.egress, packet.ingress, addresses, false) ==
            nullptr) {
            return false;
        }
        deliverer_.see_fragment(packet.frame(), packet.headers);
        const Time now = context().arrival(packet);
        const auto [findings, taken, frame, headers] =
            receiver_.fragments().add(packet.frame(), packet.headers, now);
        const PathKey key = headers.has_udp_header() ? key_of(packet, frame, headers) : PathKey{};
        if (const EndpointRule* rule = headers.has_udp_header() ? rule_for(packet, key) : nullptr) {
            const Incoming incoming{packet, frame, headers, key, *rule};
            packet.reading = verify(frame, headers, endpoint_.options.receiver.zero_checksum_ports);
            if (!is_for_the_host_to_judge(incoming)) {
                const Reassembled* whole =
                    receiver_.pieces().add(frame, headers, packet.reading, now);
                packet.reading.findings |= findings;
                receive(incoming, whole);
                return true;
            }
        } else {
            packet.reading =
                headers.is_udp() ? transit_.receive(frame, headers, now)->reading : Reading{};
        }
        // It is in transit after all, or may yet be, so `verdict` judges it.
        packet.reading.findings |= findings;
        packet.needs = without(packet.needs, Need::frag);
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
        if (headers.ip_size() <= endpoint_.ports[packet.egress]->mtu()) [[likely]] {
            return false;
        }
        if (endpoint_.options.is_router || !ip_checksum_ok(frame, headers) ||
            endpoint_.quic.contains(key, paths_.hash(key))) {
            return false;
        }
        deliverer_.deliver(packet, {});
        return true;
    }

    /// `whole` is the datagram that the packet has completed as a FRAG piece.
    void receive(const Incoming& incoming, const Reassembled* whole) noexcept {
        Packet& packet = incoming.packet;
        const Reading& reading = packet.reading;
        const Findings findings = reading.findings;
        context().counters.add(findings);
        if (findings.has(dropping | context().policy().drop)) [[unlikely]] {
            end_loans();
            context().drop(packet,
                           findings.has(dropping) ? Counter::drop_invalid : Counter::drop_policy);
            return;
        }
        if (whole == nullptr && reading.is_piece()) {
            lenders_[lender_count_++] = &packet;
            if (lender_count_ == lenders_.size()) {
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
            context().drop(packet, Counter::drop_invalid);  // a damaged piece or probe
        } else if (findings.has(Finding::apc_bad) &&
                   (incoming.rule.apc != Apc::off || whole != nullptr)) {
            // Reassembled, it would get a fresh checksum.
            context().drop(packet, Counter::drop_apc_bad);
        } else if (incoming.rule.apc == Apc::require && !findings.has(Finding::apc_ok)) {
            context().drop(packet, Counter::drop_apc_missing);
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
            deliverer_.deliver(packet, incoming.frame, incoming.headers, *whole, others,
                               packet.reading.findings.has(Finding::apc_ok));
        } else if (packet.headers.is_udp()) {
            deliverer_.deliver(packet, others);
        } else {
            packet.needs = packet.needs & on_the_way_out;
            output_.keep(packet);  // the host has the other fragments already
        }
    }

    void end_loans() noexcept {
        receiver_.pieces().end_loans();
        context().consume(Packets{lenders_}.first(std::exchange(lender_count_, 0)));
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
            paths_.report(Sighting{incoming.key, Sighting::Kind::option_from_peer, options.mrds});
        }
    }

    [[gnu::noinline]] void answer(const Incoming& incoming, u32 token) noexcept {
        const auto& [packet, frame, headers, key, rule] = incoming;
        const bool withdraws = paths_.table().is_withdrawing;
        if (answerer_.answer(output_, packet, frame, headers, token,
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
            count(Counter::answer_unexpected, options.res.has_value());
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

    Endpoint& endpoint_;
    Paths& paths_;
    Output output_;
    Deliverer deliverer_;
    Answerer& answerer_;
    Receiver& transit_;  // that of `frag`
    Receiver receiver_;
    std::array<Packet*, 64> lenders_{};  // pieces that the table may still read
    size_t lender_count_ = 0;
};

}  // namespace

NodePtr endpoint_in(Context& context, Endpoint& endpoint, Answerer& answerer, Receiver& transit) {
    return std::make_unique<EndpointIn>(context, endpoint, answerer, transit);
}

}  // namespace surplus::nodes
