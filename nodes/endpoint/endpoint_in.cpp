// The endpoint's receiving side: reassembles, answers probes, and hands the host a plain datagram.
//
// `verify` has already checked each unfragmented packet. The reassembly table borrows FRAG pieces
// until the end of the burst, instead of copying them. A datagram is assembled in the buffer of its
// first piece if that is in this burst, and otherwise in that of the completing piece. Greetings,
// probes and answers are consumed. Transit traffic goes on to `frag` and `verdict`.
#include "nodes/endpoint/decapsulator.hpp"
#include "nodes/endpoint/greeter.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "nodes/endpoint/quoted_errors.hpp"
#include "protocol/peering/wrap.hpp"
#include "protocol/udp_options/verify.hpp"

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
          peers_(endpoint.peers),
          paths_(endpoint.paths),
          output_(worker),
          probes_(worker, endpoint, output_),
          greeter_(worker, endpoint, output_, probes_),
          decapsulator_(worker, output_, endpoint.ports, endpoint.receiver.reassembly.hash_seed),
          receiver_(endpoint.receiver, count_losses(worker.counters)),
          greeting_fragments_(limits_for_greetings(endpoint), [](Loss, std::monostate&) {}) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        if (receiver_.pieces().is_large()) [[unlikely]] {
            prefetch_pieces(burst, receiver_.pieces());
        }
        latest_rule_.forget();
        has_former_rules_ = !endpoint_.former_rules.get().all.empty();
        output_.rewrite(burst, [&](Packet& packet, const Headers& headers) {
            if (!endpoint_.is_inside(packet.egress)) [[unlikely]] {
                return output_.keep(packet);
            }
            const bool taken = headers.has_udp_header() ? take_udp(packet, headers)
                               : is_udp_fragment(headers)
                                   ? take_fragment(packet)
                                   : take_error(context(), endpoint_, packet);
            if (!taken) {
                output_.keep(packet);
            }
        });
        end_loans();
        tally_.flush();
        endpoint_.reporter.flush();
    }

    void expire(TimePoint now, size_t limit) noexcept override {
        receiver_.expire(now, limit);
        greeting_fragments_.expire(now, limit);
    }

private:
    using Incoming = ProbeReceiver::Arrival;

    static ReassemblyLimits limits_for_greetings(const EndpointState& endpoint) noexcept {
        ReassemblyLimits limits = endpoint.receiver.reassembly;
        limits.memory = std::min<size_t>(limits.memory, 4 << 20);
        return limits;
    }

    PathKey key_of(Bytes frame, const Headers& headers) const noexcept {
        return endpoint_.key_of(flow_of(frame, headers).reversed(), frame, headers);
    }

    /// Counts the hit. Returns null for traffic that is only in transit.
    const EndpointRule* rule_for(Packet& packet, const PathKey& key) noexcept {
        const EndpointRules& rules = endpoint_.rules.get();
        const EndpointRule* rule =
            latest_rule_.find(rules, packet.egress, packet.ingress, key.flow, true);
        if (rule == nullptr) {
            return former_rule_for(packet, key.flow);
        }
        (*rule->hits)[context().worker].inbound += 1;
        if (!endpoint_.own_options.empty() &&
            endpoint_.own_options.contains(key, paths_.hash(key))) {
            context().note(packet, "left alone: the host sends UDP options of its own");
            return nullptr;
        }
        return rule;
    }

    [[gnu::noinline]] const EndpointRule* former_rule_for(Packet& packet, Flow flow) noexcept {
        if (const EndpointRule* former =
                endpoint_.former_rules.get().rule_for(packet.egress, packet.ingress, flow, true)) {
            return former;
        }
        count_if_reversed(packet, flow, true);
        return nullptr;
    }

    /// Counts a packet that no rule covers, if one would with `local` and `remote` swapped.
    void count_if_reversed(Packet& packet, const Flow& flow, bool ports_known) noexcept {
        const EndpointRules& rules = endpoint_.rules.get();
        const EndpointRule* reversed =
            rules.is_inside(packet.ingress)
                ? nullptr
                : rules.first_rule(packet.egress, flow.reversed(), ports_known);
        if (reversed != nullptr) {
            (*reversed->hits)[context().worker].reversed += 1;
        }
        context().note(packet, reversed != nullptr ? "left alone: a rule matches only in reverse"
                                                   : no_inbound_rule);
    }

    // The `take_` functions return false if the packet is to be forwarded unchanged.

    bool take_udp(Packet& packet, const Headers& headers) noexcept {
        const MutableBytes frame = packet.frame();
        const PathKey key = key_of(frame, headers);
        if (endpoint_.may_be_greetings(key.flow) && greeter_.take(packet, frame, headers, key))
            [[unlikely]] {
            return true;
        }
        const EndpointRule* rule = rule_for(packet, key);
        if (rule == nullptr) {
            return false;
        }
        const Incoming incoming{packet, frame, headers, key, *rule};
        if (Datagram{headers.payload(frame)}.is_plain()) {
            if ((rule->wraps || has_former_rules_) && take_wrapped(incoming)) [[unlikely]] {
                return true;
            }
            endpoint_.note_inbound(packet, headers, key, *rule, Peers::Relies::on_size);
            if (rule->apc != Apc::require) {
                return take_plain(incoming);
            }
            reading_of(packet).reset({});
        } else if (is_for_the_host_to_judge(incoming)) [[unlikely]] {
            return false;
        }
        receive(incoming, packet.needs.has(need::frag) ? add_piece(incoming) : nullptr);
        return true;
    }

    const Reassembled* add_piece(const Incoming& incoming) noexcept {
        Packet& packet = incoming.packet;
        const Headers& headers = incoming.headers;
        return receiver_.pieces().add(incoming.frame, headers, reading_of(packet),
                                      context().arrival(packet),
                                      {.loan = Loan::until_end_of_loans,
                                       .around_first_piece = room_around_first_piece(headers),
                                       .room = packet.buffer().subspan(headers.l4)});
    }

    [[gnu::noinline]] bool take_wrapped(Incoming incoming) noexcept {
        Packet& packet = incoming.packet;
        const Index peer = peers_.find(incoming.key);
        const peering::Key key = peering::wrap_key_of(incoming.headers.payload(incoming.frame));
        if (key == 0 ||
            (key != peers_[peer].view.key &&
             key != (peer != 0 ? peers_[peer].own_key : peers_.own_key(incoming.key)))) {
            return false;
        }
        if (!peering::unwrap(incoming.frame, packet.headers)) {
            context().drop(packet, counter::drop_invalid);
            return true;
        }
        count(counter::unwrapped);
        packet.data_off += peering::wrap_overhead;
        const Incoming inner{packet,         packet.resize(packet.headers.end),
                             packet.headers, incoming.key,
                             incoming.rule,  key};
        reading_of(packet) = surplus::verify(inner.frame, inner.headers);
        receive(inner, reading_of(packet).findings.has(Finding::frag) ? add_piece(inner) : nullptr);
        return true;
    }

    /// The part of the first piece's buffer in which to reassemble. Empty if `headers` won't fit.
    MutableBytes room_around_first_piece(const Headers& headers) const noexcept {
        if (first_piece_ == nullptr || headers.l4 > (*first_piece_)->headers.l4) {
            return {};
        }
        Packet& first = **first_piece_;
        return first.buffer().subspan(first.headers.l4 + reading_of(first).frag.start -
                                      sizeof(UdpHeader));
    }

    /// After reassembly at `udp` in the first piece's buffer: gives that packet the headers and the
    /// metadata of the `last` piece, which is freed instead.
    Packet& swap_for_first_piece(Packet& last, size_t l4, const u8* udp) noexcept {
        Packet& first = *std::exchange(*std::exchange(first_piece_, nullptr), &last);
        first.data_off = static_cast<u16>(udp - l4 - static_cast<u8*>(first.buf_addr));
        put(first.resize(l4), last.frame().first(l4));
        first.take_place_of(last);
        return first;
    }

    /// IP fragments are forwarded for the host to reassemble, but are also reassembled here to read
    /// their options. Dropping the last fragment is enough to keep the datagram from the host.
    [[gnu::noinline]] bool take_fragment(Packet& packet) noexcept {
        const Flow addresses = addresses_of(packet.frame(), packet.headers).reversed();
        const auto covers = [&](const Published<EndpointRules>& rules) {
            return rules.get().first_rule(packet.egress, addresses, false) != nullptr;
        };
        if (!covers(endpoint_.rules) && !covers(endpoint_.former_rules)) {
            count_if_reversed(packet, addresses, false);
            return false;
        }
        if (greeter_.owns_fragment(packet)) {
            take_greeting_fragment(packet);
            return true;
        }
        decapsulator_.see_fragment(packet.frame(), packet.headers);
        const TimePoint now = context().arrival(packet);
        const auto [findings, frame, headers] =
            receiver_.fragments().add(packet.frame(), packet.headers, now);
        const PathKey key = headers.has_udp_header() ? key_of(frame, headers) : PathKey{};
        if (const EndpointRule* rule = headers.has_udp_header() ? rule_for(packet, key) : nullptr) {
            const Incoming incoming{packet, frame, headers, key, *rule};
            reading_of(packet) =
                surplus::verify(frame, headers, endpoint_.receiver.zero_checksum_ports);
            if (!is_for_the_host_to_judge(incoming)) {
                const Reassembled* whole =
                    reading_of(packet).findings.has(Finding::frag)
                        ? receiver_.pieces().add(frame, headers, reading_of(packet), now, {})
                        : nullptr;
                reading_of(packet).findings |= findings;
                receive(incoming, whole);
                return true;
            }
            endpoint_.note_inbound(packet, headers, key, *rule, Peers::Relies::on_fragments);
        } else {
            reading_of(packet) =
                headers.is_udp() ? endpoint_.shared.transit.receive(frame, headers, now)->reading
                                 : Reading{};
        }
        // The packet is incomplete, or is not ours to handle, so leave it to `verdict`.
        reading_of(packet).findings |= findings;
        packet.needs = packet.needs.without(need::frag);
        return false;
    }

    void take_greeting_fragment(Packet& packet) noexcept {
        const auto [findings, frame, headers] =
            greeting_fragments_.add(packet.frame(), packet.headers, context().arrival(packet));
        if (!headers.has_udp_header() ||
            !greeter_.take(packet, frame, headers, key_of(frame, headers))) {
            context().consume(packet);
        }
    }

    /// True for a plain datagram, and for IPv6 data with a zero checksum, which the host may accept
    /// (RFC 6935). Under apc=require neither is passed on.
    static bool is_for_the_host_to_judge(const Incoming& incoming) noexcept {
        const Datagram datagram{incoming.headers.payload(incoming.frame)};
        return incoming.rule.apc != Apc::require &&
               (datagram.is_plain() ||
                (reading_of(incoming.packet).findings.has(Finding::udp_checksum_zero) &&
                 !datagram.user_data().empty()));
    }

    /// Fragments a plain datagram that exceeds the inside MTU, since a peer that sends no origin
    /// option may have reassembled it from its host's IP fragments. A wire would otherwise drop it.
    /// A router fragments it later, or sends a PTB.
    bool take_plain(const Incoming& incoming) noexcept {
        const auto& [packet, frame, headers, key, rule, wrap_key] = incoming;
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
        const Reading& reading = reading_of(packet);
        const Findings findings = reading.findings;
        tally_.add(findings);
        if (findings.has(dropping | endpoint_.shared.policy.drop)) [[unlikely]] {
            end_loans();
            context().drop(packet,
                           findings.has(dropping) ? counter::drop_invalid : counter::drop_policy);
            return;
        }
        if (whole == nullptr && reading.is_piece()) {
            if (reading.frag.offset == sizeof(UdpHeader) && packet.headers.is_udp()) {
                first_piece_ = &referenced_pieces_[referenced_count_];
            }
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
                probes_.take(incoming, reading.options);
            }
            context().consume(packet);
        } else if (empty && findings.has(discarding)) {
            context().drop(packet, counter::drop_invalid);  // a damaged piece or probe
        } else if (findings.has(Finding::apc_bad) &&
                   (incoming.rule.apc != Apc::off || whole != nullptr)) {
            // Even under apc=off, since a fresh checksum after reassembly would hide the damage.
            context().drop(packet, counter::drop_apc_bad);
        } else if (incoming.rule.apc == Apc::require && !findings.has(Finding::apc_ok)) {
            context().drop(packet, counter::drop_apc_missing);
        } else {
            if (reading.options.req || reading.options.res) [[unlikely]] {
                probes_.take(incoming, reading.options);
            }
            deliver(incoming, datagram, whole);
        }
    }

    void deliver(const Incoming& incoming, Datagram datagram, const Reassembled* whole) noexcept {
        Packet& packet = incoming.packet;
        const OtherOptions others = other_options_of(datagram, reading_of(packet));
        peers_.count_helped_in(peers_.find(incoming.key));
        if (whole != nullptr || others.origin || incoming.wrap_key != 0) {
            endpoint_.last_needed = context().now;
        }
        if (whole != nullptr) {
            const bool apc_ok = reading_of(packet).findings.has(Finding::apc_ok);
            const u8* udp = whole->bytes.data();
            const bool is_in_first = udp == room_around_first_piece(incoming.headers).data();
            Packet& taker =
                is_in_first ? swap_for_first_piece(packet, incoming.headers.l4, udp) : packet;
            decapsulator_.deliver(taker, is_in_first ? taker.frame() : incoming.frame,
                                  incoming.headers, *whole, others, apc_ok);
        } else if (packet.headers.is_udp()) {
            decapsulator_.deliver(packet, others);
        } else {
            packet.needs &= Needs::inherited();
            output_.keep(packet);  // the host has the other fragments already
        }
    }

    void end_loans() noexcept {
        receiver_.pieces().end_loans();
        first_piece_ = nullptr;
        context().consume(Packets{referenced_pieces_}.first(std::exchange(referenced_count_, 0)));
    }

    EndpointState& endpoint_;
    Peers& peers_;
    Paths& paths_;
    Output output_;
    ProbeReceiver probes_;
    Greeter greeter_;
    Decapsulator decapsulator_;
    Receiver receiver_;
    IpReassembly<> greeting_fragments_;  // path tests, so losses are not counted
    LatestRule latest_rule_;
    bool has_former_rules_ = false;  // if so, wrapped packets may still arrive
    FindingsTally tally_{context().counters};
    std::array<Packet*, 64> referenced_pieces_{};  // pieces that the table may still read
    size_t referenced_count_ = 0;
    Packet** first_piece_ = nullptr;  // the latest among them that begins a datagram
};

}  // namespace

NodePtr endpoint_in(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointIn>(context, endpoint);
}

}  // namespace surplus::nodes
