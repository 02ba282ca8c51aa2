#include "library/socket_impl.hpp"
#include "os/clock.hpp"
#include "protocol/ip/offload.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// A new peer takes several system calls.
constexpr Rate new_peer_rate = Rate::per_second(1000, 1000);

constexpr size_t requests_remembered = 4096;

}  // namespace

std::optional<Message> Socket::Impl::receive() {
    take_errors();
    std::optional<Message> message;
    // A flood of packets that make no message does not keep the caller's loop from its other work.
    for (size_t taken = 0; !message && taken < 1024; ++taken) {
        const std::optional<RawSocket::Received> received = udp_.receive();
        if (!received) {
            break;
        }
        message = accept(*received);
    }
    receiver_.expire(steady_now());
    if (steady_now() >= next_timer_) {
        run_timers();
    }
    return message;
}

std::optional<Message> Socket::Impl::accept(const RawSocket::Received& received) {
    const auto& [packet, headers, scope] = received;
    if (!headers.has_udp_header()) {
        return std::nullopt;
    }
    const Flow flow = flow_of(packet, headers);
    const Address& bound = settings_.local.address;
    if (flow.destination_port != port() ||
        (!is_unspecified(bound) && flow.destination_address() != bound)) {
        return std::nullopt;
    }
    if (settings_.drop_packets_with_options && !Datagram{headers.payload(packet)}.is_plain()) {
        ++drops_.had_options;
        return std::nullopt;
    }
    finish_open_checksum(packet, headers);  // as one from this host, or from across a veth, may be
    Reception reception = receiver_.receive(packet, headers, steady_now()).value();
    if (reception.verdict != Verdict::deliver) {
        drops_.invalid += reception.verdict == Verdict::drop;
        return std::nullopt;
    }

    const Reading& reading = reception.reading;
    Message message{{flow.source_address(), flow.source_port, scope},
                    {reception.user_data.begin(), reception.user_data.end()},
                    reading.findings,
                    reading.options,
                    {},
                    reception.pieces,
                    min_pmtu_of(packet, headers)};
    Kinds present = Kinds::of(reading.options);
    while (const std::optional<RawOption> option = reception.all_options.next()) {
        if (option->kind == Kind::exp) {
            const Experiment experiment = option->experiment();
            message.experiments.push_back(
                {experiment.id, {experiment.contents.begin(), experiment.contents.end()}});
            present |= {Kind::exp};
        } else if (option->is_unknown()) {
            message.unknown_options.push_back({static_cast<u8>(option->kind),
                                               {option->contents.begin(), option->contents.end()}});
        }
    }
    if (is_probe_or_answer(message)) {
        learn_from(message, flow);
        return std::nullopt;
    }
    const bool apc_failed =
        settings_.required.includes({Kind::apc}) && !reading.findings.has(Finding::apc_ok);
    if (!present.includes(settings_.required) || apc_failed ||
        (reading.findings.has(Finding::reassembled) &&
         !reception.pieces.in_every_piece.includes(settings_.required_per_fragment))) {
        ++drops_.missing_option;
        return std::nullopt;
    }
    learn_from(message, flow);
    for (const std::optional<u32>& token : {reception.pieces.options.req, reading.options.req}) {
        if (token) {
            requests_.emplace_back(*token, message.from);
        }
    }
    while (requests_.size() > requests_remembered) {
        requests_.pop_front();
    }
    return message;
}

/// Whether a message is only a probe that this socket answers, or an answer to its own.
bool Socket::Impl::is_probe_or_answer(const Message& message) const {
    const auto known = peers_.find(message.from);
    return message.data.empty() &&
           ((message.options.req && settings_.answer_probes) ||
            (message.options.res && known != peers_.end() && known->second.probing));
}

/// For a message that is not dropped.
void Socket::Impl::learn_from(const Message& message, const Flow& flow) try {
    const Options& options = message.options;
    const TimePoint now = steady_now();
    const bool is_probe = options.req && settings_.answer_probes;
    if (is_probe && !is_multicast(flow.destination_address()) && answers_.allow(flow, now)) {
        send_probe_packet(message.from,
                          ProbePacket::answer({flow.reversed()}, *options.req, message.min_pmtu,
                                              peer_state(message.from).route.link_mtu));
    }
    if ((!options.mrds && !options.time && !options.res) ||
        (!peers_.contains(message.from) && !new_peers_.take(new_peer_rate, now))) {
        return;
    }
    PeerState& known = peer_state(message.from);
    known.mrds = options.mrds.value_or(known.mrds);
    if (const auto& time = options.time) {
        // RFC 9868 §11.8: the highest is echoed, which need not be the latest.
        if (known.time_to_echo == 0 ||
            static_cast<std::int32_t>(time->value - known.time_to_echo) > 0) {
            known.time_to_echo = time->value;
        }
        if (const auto elapsed = static_cast<std::int32_t>(timestamp() - time->echo);
            time->echo != 0 && elapsed >= 0) {
            known.rtt = std::max(elapsed, 1) * 1us;
        }
    }
    const bool is_answer = options.res && known.probing;
    if (is_answer && known.machine.on_answer(*options.res, now,
                                             hints_of(flow.family, options, message.min_pmtu))) {
        run_timers();
    }
} catch (const std::system_error&) {
    return;  // there is no way back to it, so nothing to learn
}

void Socket::Impl::take_errors() {
    for (size_t taken = 0; icmp_ && taken < 1024; ++taken) {
        const std::optional<RawSocket::Received> received = icmp_->receive();
        if (!received) {
            return;
        }
        const std::optional<Quote> quote = read_quote(received->packet, received->headers);
        if (!quote || !quote->mtu) {
            continue;
        }
        const Address to = quote->flow.destination_address();
        const auto found = peers_.find(
            {to, quote->flow.destination_port, is_link_local(to) ? received->scope : 0});
        if (found != peers_.end() && flow_to(found->first, found->second) == quote->flow) {
            found->second.machine.on_ptb(quote->token, *quote->mtu, steady_now());
            run_timers();
        }
    }
}

}  // namespace surplus
