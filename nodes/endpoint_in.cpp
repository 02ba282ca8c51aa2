// The endpoint's receiving side: reassembles, answers probes, and hands the host a plain datagram.
// It also takes the ICMP errors that our own probes and pieces have caused.
#include "nodes/answerer.hpp"
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/nodes.hpp"
#include "nodes/prefetch_pieces.hpp"

namespace surplus::nodes {
namespace {

using Apc = EndpointRule::Apc;

class EndpointIn final : public Node {
public:
    EndpointIn(Context& worker, Endpoint& endpoint, Answerer& answerer, Receiver& transit)
        : Node(worker, "endpoint_in"),
          endpoint_(endpoint),
          output_(worker),
          answerer_(answerer),
          transit_(transit),
          receiver_(endpoint.options.receiver, worker.counters.on_loss()),
          next_id_(random_value<u32>()) {}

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
            const bool taken = policy.is_inside(packet.egress) && Endpoint::may_concern(packet) &&
                               (headers.has_udp_header()   ? take_udp(packet)
                                : is_udp_fragment(headers) ? take_fragment(packet)
                                                           : take_icmp(packet));
            if (!taken) {
                output_.keep(packet);
            }
        });
        end_loans();
        endpoint_.paths.flush();
    }

    void expire(Time now, size_t limit) noexcept override { receiver_.expire(now, limit); }

private:
    /// `flow` is as it arrives. Returns null for traffic that is only in transit.
    const EndpointRule* rule_for(const Packet& packet, const Flow& flow,
                                 bool ports_known = true) const noexcept {
        const Flow from_inside = flow.reversed();
        const EndpointRule* rule =
            context().policy().rule_for(packet.egress, packet.ingress, from_inside, ports_known);
        return rule == nullptr || endpoint_.paths.has_own_options(from_inside) ? nullptr : rule;
    }

    // Each of the three returns false for a packet that goes on untouched.

    bool take_udp(Packet& packet) noexcept {
        const EndpointRule* rule = rule_for(packet, flow_of(packet.frame(), packet.headers));
        const bool plain = packet.datagram().is_plain();
        if (rule == nullptr || (plain && rule->apc != Apc::require)) {
            return false;
        }
        if (plain) {
            packet.reading.reset({});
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
        receive(packet, packet.frame(), packet.headers, whole, *rule);
        return true;
    }

    /// The host reassembles IP fragments itself. They are followed here too, since holding back the
    /// last one is enough to keep a datagram from it.
    [[gnu::noinline]] bool take_fragment(Packet& packet) noexcept {
        if (rule_for(packet, addresses_of(packet.frame(), packet.headers), false) == nullptr) {
            return false;
        }
        const Time now = context().arrival(packet);
        const auto [findings, taken, frame, headers] =
            receiver_.fragments().add(packet.frame(), packet.headers, now);
        const EndpointRule* rule =
            headers.has_udp_header() ? rule_for(packet, flow_of(frame, headers)) : nullptr;
        if (rule == nullptr) {
            // It is in transit after all, or may yet be, so `verdict` judges it.
            packet.reading =
                headers.is_udp() ? transit_.receive(frame, headers, now)->reading : Reading{};
            packet.reading.findings |= findings;
            packet.needs = without(packet.needs, Need::frag);
            return false;
        }
        packet.reading = verify(frame, headers, endpoint_.options.receiver.zero_checksum_ports);
        const Reassembled* whole = receiver_.pieces().add(frame, headers, packet.reading, now);
        packet.reading.findings |= findings;
        receive(packet, frame, headers, whole, *rule);
        return true;
    }

    [[gnu::noinline]] bool take_icmp(Packet& packet) noexcept {
        const std::optional<Quote> quote = read_quote(packet.frame(), packet.headers);
        const Index path = quote && rule_for(packet, quote->flow.reversed()) != nullptr
                               ? endpoint_.paths.find(quote->flow)
                               : 0;
        if (path == 0) {
            return false;
        }
        if (quote->mtu) {
            endpoint_.paths.report({.path = path,
                                    .kind = PathEvent::Kind::too_big,
                                    .token = quote->token,
                                    .mtu = static_cast<u32>(*quote->mtu)});
        }
        if (quote->has_no_data) {
            context().consume(packet);  // the host never sent what this is about
        }
        return quote->has_no_data;
    }

    /// `frame` is that of `packet`, or the IP packet that `packet` has completed. `whole` is the
    /// datagram that it has completed as a FRAG piece.
    void receive(Packet& packet, Bytes frame, const Headers& headers, const Reassembled* whole,
                 const EndpointRule& rule) noexcept {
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
        const Datagram datagram{whole != nullptr ? whole->bytes : headers.payload(frame)};
        const bool signals = reading.options.req || reading.options.res;
        if (signals && packet.headers.is_udp()) {
            take_signals(packet, reading.options);
        }
        const bool empty = datagram.user_data().empty();
        if (empty && signals) {
            context().consume(packet);
        } else if (empty && findings.has(discarding)) {
            context().drop(packet, Counter::drop_invalid);  // a damaged piece or probe
        } else if (findings.has(Finding::apc_bad) && (rule.apc != Apc::off || whole != nullptr)) {
            context().drop(packet,
                           Counter::drop_apc_bad);  // reassembled, it would get a fresh checksum
        } else if (rule.apc == Apc::require && !findings.has(Finding::apc_ok)) {
            context().drop(packet, Counter::drop_apc_missing);
        } else if (whole != nullptr) {
            deliver(packet, frame, headers, *whole, findings.has(Finding::apc_ok));
        } else {
            strip(packet);
        }
    }

    void end_loans() noexcept {
        receiver_.pieces().end_loans();
        context().consume(Packets{lenders_}.first(std::exchange(lender_count_, 0)));
    }

    [[gnu::noinline]] void take_signals(Packet& packet, const Options& options) noexcept {
        if (options.req) {
            answerer_.answer(output_, packet, *options.req);
        }
        if (!options.res) {
            return;
        }
        const Bytes frame = packet.frame();
        const Index path = endpoint_.paths.find(flow_of(frame, packet.headers).reversed());
        if (path == 0) {
            count(Counter::answer_unexpected);
            return;
        }
        const dplpmtud::Hints hints =
            hints_of(packet.headers.family, options, min_pmtu_of(frame, packet.headers));
        endpoint_.paths.report({.path = path,
                                .kind = PathEvent::Kind::answered,
                                .token = options.res,
                                .mrds = options.mrds,
                                .mtu = static_cast<u32>(hints.peer_mtu),
                                .returned_pmtu = static_cast<u16>(hints.returned_pmtu)});
    }

    /// The UDP checksum never covered the surplus area, so it stands.
    void strip(Packet& packet) noexcept {
        packet.needs = packet.needs & on_the_way_out;
        if (!packet.headers.is_udp()) {
            output_.keep(packet);
            return;
        }
        const size_t end = packet.headers.l4 + packet.datagram().length();
        move_ip_end(packet.resize(end), packet.headers, end);
        if (packet.headers.ip_size() <= endpoint_.ports[packet.egress]->mtu()) [[likely]] {
            output_.keep(packet);
        } else {
            send_on(packet, packet.frame(), packet.headers, packet.datagram().bytes(), false);
        }
    }

    void deliver(Packet& packet, Bytes frame, const Headers& headers, const Reassembled& whole,
                 bool apc_ok) noexcept {
        const MutableBytes udp = whole.bytes.first(Datagram{whole.bytes}.length());
        if (headers.l4 + udp.size() > max_ip_end(headers)) {
            context().drop(packet, Counter::drop_invalid);
            return;
        }
        // Data that nothing has vouched for gets no checksum from us either.
        if (apc_ok || !whole.pieces.unprotected) {
            edit<UdpHeader>(udp).checksum =
                udp_checksum(frame, headers, udp.data(), udp.size(), whole.user_data_sum);
        }
        if (udp.data() == packet.datagram().bytes().data() && !whole.pieces.congested) [[likely]] {
            strip(packet);
        } else {
            send_on(packet, frame, headers, udp, whole.pieces.congested);
        }
    }

    /// Replaces `packet` with `udp` under the headers of `frame`, in IP fragments if need be.
    [[gnu::noinline]] void send_on(Packet& packet, Bytes frame, const Headers& headers, Bytes udp,
                                   bool congested) noexcept {
        const size_t mtu = endpoint_.ports[packet.egress]->mtu();
        const Packets made = output_.replace(packet, frame, headers, udp, mtu, next_id_++);
        for (Packet* part : congested ? made : Packets{}) {
            mark_congested(part->frame(), part->headers);
            seal_ip(part->frame(), part->headers, part->headers.end);
        }
    }

    Endpoint& endpoint_;
    Output output_;
    Answerer& answerer_;
    Receiver& transit_;  // that of `frag`
    Receiver receiver_;
    std::array<Packet*, 64> lenders_{};  // pieces that the table may still read
    size_t lender_count_ = 0;
    u32 next_id_;
};

}  // namespace

NodePtr endpoint_in(Context& context, Endpoint& endpoint, Answerer& answerer, Receiver& transit) {
    return std::make_unique<EndpointIn>(context, endpoint, answerer, transit);
}

}  // namespace surplus::nodes
