#include "tools/probe/prober.hpp"

#include <fmt/core.h>
#include <poll.h>

#include "os/clock.hpp"
#include "os/random.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus {

using namespace std::chrono_literals;

Prober::Prober(ProbeMethod& method, Narrate narrate)
    : method_(method),
      narrate_(std::move(narrate)),
      errors_(method.family(), icmp_protocol(method.family())),
      tokens_(random_value<u64>()) {
    // These two take one packet each, so that a flood cannot keep the search from its timers.
    loop_.watch(method_.fd(), POLLIN, [this] { take_answers(); });
    loop_.watch(errors_.fd(), POLLIN, [this] { take_icmp(); });
}

Prober::~Prober() {
    on_answer = [](auto&, auto&) {};
    on_ptb = [](auto&, auto) {};
    try {
        do {
            method_.disconnect();
            for (const TimePoint end = steady_now() + 500ms;
                 !method_.is_disconnected() && steady_now() < end;) {
                wait(end - steady_now());
            }
        } while (!method_.is_disconnected());
    } catch (const std::exception& error) {
        narrate_(fmt::format("The connection did not end cleanly: {}", error.what()));
    }
}

void Prober::connect(Duration timeout) {
    const TimePoint start = steady_now();
    Duration pause = 500ms;
    for (TimePoint next = start; !method_.is_connected(); wait(20ms)) {
        if (steady_now() >= start + timeout) {
            give_up();
        }
        if (steady_now() >= next) {
            method_.connect();
            next = steady_now() + std::exchange(pause, 1s);
        }
    }
}

void Prober::give_up() const {
    throw NoAnswer{fmt::format("no answer from {}: {}", to_string(method_.peer.address),
                               method_.traits.needs)};
}

const Prober::Sent& Prober::send(const dplpmtud::Probe& probe, Manner manner) {
    ProbeMethod::IpPacket packet = method_.make_probe(probe, manner.with_surplus);
    if (Headers headers = walk_ip(packet); manner.hop_limit != 0) {
        packet[hop_limit_offset(headers)] = manner.hop_limit;
        seal_ip(packet, headers, packet.size());
    }
    sent_.push_back({probe, manner, steady_now()});
    const std::error_code error = method_.send(packet);
    narrate_(fmt::format("{:>6} bytes  {}{}", probe.size,
                         error ? "not sent: " + error.message() : "sent",
                         manner.hop_limit != 0 ? fmt::format(" with a TTL of {}", manner.hop_limit)
                         : probe.asks_path     ? " with a Hop-by-Hop header"
                         : manner.with_surplus ? " with a surplus area"
                                               : ""));
    return sent_.back();
}

const Prober::Sent& Prober::try_once(dplpmtud::Probe probe, Manner manner, Duration timeout) {
    probe.token = next_token();
    const Sent& sent = send(probe, manner);
    for (const TimePoint end = sent.time + timeout;
         steady_now() < end && !sent.is_answered && !sent.expired_at && !sent.too_big_for;) {
        wait(end - steady_now());
    }
    return sent;
}

Prober::Sent* Prober::find(u32 token) noexcept {
    const auto found =
        std::ranges::find(sent_, token, [](const Sent& each) { return each.probe.token; });
    return found != sent_.end() ? &*found : nullptr;
}

void Prober::take_answers() {
    for (const auto& [token, hints] : method_.receive()) {
        if (Sent* sent = find(token); sent != nullptr && !std::exchange(sent->is_answered, true)) {
            peer_answers_ = true;
            const std::chrono::duration<double, std::milli> rtt = steady_now() - sent->time;
            on_answer(*sent, hints);
            narrate_(
                fmt::format("{:>6} bytes  answered in {:.2f} ms", sent->probe.size, rtt.count()));
        }
    }
}

void Prober::take_icmp() {
    const auto received = errors_.receive();
    if (!received) {
        return;
    }
    const auto& [packet, headers, scope] = *received;
    const std::optional<Headers> quoted = quoted_headers(packet, headers);
    if (!quoted || quoted->protocol != method_.traits.protocol ||
        addresses_of(packet, *quoted).destination_address() != method_.peer.address ||
        !icmp_checksum_ok(packet, headers)) {
        return;
    }
    const Bytes quote = quoted_payload(packet, headers, *quoted);
    if (!method_.is_ours(quote)) {
        return;
    }
    const auto& error = view<IcmpHeader>(packet, headers.l4);
    const std::optional<u32> token = method_.token_in(quote);
    Sent* about = token ? find(*token) : nullptr;
    // A quote with no token is matched to the latest probe of its size. For a PTB, which could be
    // forged, the quote must be authentic.
    if (!token && (method_.is_authentic(quote) || !too_big_mtu(method_.family(), error))) {
        const auto latest = std::ranges::find(sent_.rbegin(), sent_.rend(), quoted->ip_size(),
                                              [](const Sent& each) { return each.probe.size; });
        about = latest != sent_.rend() ? &*latest : nullptr;
    }
    take_error(error, addresses_of(packet, headers).source_address(), about);
}

void Prober::take_error(const IcmpHeader& error, const Address& sender, Sent* about) {
    const Family family = method_.family();
    const auto is = [&](ForwardingError problem) {
        const IcmpHeader model = icmp_error_for(problem, family, 0);
        return error.type == model.type && error.code == model.code;
    };
    const std::string host = to_string(method_.peer.address);
    // Source Quench and Redirect are about packets that went on.
    const bool is_advice = family == Family::ipv4 && (error.type == 4 || error.type == 5);
    if (const std::optional<size_t> mtu = too_big_mtu(family, error)) {
        if (about != nullptr) {
            about->too_big_for = sender;
            on_ptb(*about, *mtu);
            narrate_(fmt::format("{:>6} bytes  too big for {}, whose MTU is {}", about->probe.size,
                                 to_string(sender), *mtu));
        }
    } else if (is(ForwardingError::hop_limit) && about != nullptr && about->manner.hop_limit != 0) {
        about->expired_at = sender;
        narrate_(fmt::format("{:>6} bytes  reached {}", about->probe.size, to_string(sender)));
    } else if (!is_advice && !peer_answers_) {
        throw std::runtime_error{
            is(ForwardingError::no_port)
                ? fmt::format("port {} of {} is closed, or nothing there takes these probes",
                              method_.peer.port, host)
            : is(ForwardingError::no_protocol)
                ? fmt::format("{} does not speak this protocol: {}", host, method_.traits.needs)
                : fmt::format("{} says that {} is unreachable (ICMP type {}, code {})",
                              to_string(sender), host, error.type, error.code)};
    }
}

}  // namespace surplus
