#include "tools/probe/measurement.hpp"

#include "os/clock.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

void search(Prober& prober, Duration timeout, Measurement& result) {
    const ProbeMethod& method = prober.method();
    const u16 link_mtu = method.route.link_mtu;
    // With `acknowledged`, the machine sends no confirmation probes after its search.
    const dplpmtud::Settings settings{.acknowledged = true,
                                      .can_ask_path = method.traits.smallest_probe == 0,
                                      .smallest_probe = method.traits.smallest_probe,
                                      .size_step = method.traits.size_step};
    dplpmtud::Machine machine{settings, method.family(), link_mtu};
    auto before = std::pair{prober.on_answer, prober.on_ptb};
    prober.on_answer = [&](const Prober::Sent& sent, const dplpmtud::Hints& hints) {
        machine.on_answer(sent.probe.token, steady_now(), hints);
        if (sent.probe.asks_path) {
            result.passes_hop_by_hop = true;
        }
        if (hints.returns_pmtu(link_mtu)) {
            result.min_pmtu = hints.returned_pmtu;
        }
    };
    prober.on_ptb = [&](const Prober::Sent& sent, size_t mtu) {
        machine.on_ptb(sent.probe.token, mtu, steady_now());
        result.passes_ptb = true;
    };

    const TimePoint start = steady_now();
    machine.start(start);
    // While nothing has answered, the machine probes only for a path that is in use.
    for (TimePoint now = steady_now(); !machine.is_connected() || machine.deadline() != never;
         now = steady_now()) {
        if (now >= start + 5min) {
            throw std::runtime_error{"the answers are so slow that the search has taken 5 minutes"};
        }
        if (!machine.is_connected()) {
            if (now >= start + timeout && machine.peer_answers()) {
                throw std::runtime_error{
                    "the path does not carry the 1280 bytes that IPv6 requires"};
            }
            if (now >= start + timeout) {
                prober.give_up();
            }
            machine.on_data(now);
        }
        if (const auto probe = machine.poll(now, prober.next_token())) {
            prober.send(*probe, {});
        }
        prober.wait(std::min<Duration>(machine.deadline() - now, 20ms));
    }
    std::tie(prober.on_answer, prober.on_ptb) = std::move(before);
    result.pmtu = machine.size();
    result.rtt = machine.rtt();
}

/// Sends a probe up to three times, until it draws an answer or an error. Returns the last one.
const Prober::Sent& insist(Prober& prober, const Measurement& path, dplpmtud::Probe probe,
                           Prober::Manner manner) {
    for (int attempt = 1;; ++attempt) {
        const Prober::Sent& sent =
            prober.try_once(probe, manner, std::max<Duration>(3 * path.rtt, 100ms));
        if (sent.is_answered || sent.expired_at || sent.too_big_for ||
            attempt == dplpmtud::max_probes) {
            return sent;
        }
    }
}

/// Sends a packet that is just too large one hop further each time. A router looks at the TTL
/// before the size, so the last one that answers has the narrow link beyond it.
std::optional<Bottleneck> find_bottleneck(Prober& prober, const Measurement& path) {
    constexpr u8 most_hops = 32;
    constexpr unsigned most_silent_hops = 5;
    const ProbeMethod& method = prober.method();
    const dplpmtud::Probe large{static_cast<u16>(path.pmtu + method.traits.size_step), 0};
    Bottleneck found{{0, method.route.source}, {}};
    for (u8 hop = 1; hop <= most_hops && hop <= found.after.number + most_silent_hops; ++hop) {
        const Prober::Sent* sent = &insist(prober, path, large, {.hop_limit = hop});
        if (!sent->expired_at) {
            const Prober::Sent& fitting = insist(prober, path, {path.pmtu, 0}, {.hop_limit = hop});
            if (fitting.expired_at && !sent->too_big_for) {
                // Routers limit their errors, commonly to one a second, so wait and try again.
                for (const TimePoint end = steady_now() + 1100ms; steady_now() < end;) {
                    prober.wait(end - steady_now());
                }
                sent = &insist(prober, path, large, {.hop_limit = hop});
            }
            if (!sent->expired_at && (fitting.expired_at || fitting.is_answered)) {
                found.before = {hop, fitting.expired_at.value_or(method.peer.address)};
            }
        }
        if (sent->expired_at) {
            found.after = {hop, *sent->expired_at};
        } else if (sent->too_big_for) {
            found.after = {hop - 1U, *sent->too_big_for};
            return found;
        } else if (found.before) {
            // The peer's answer alone, after silent routers, says nothing that was not known.
            const bool tells =
                found.after.number != 0 || hop == 1 || found.before->address != method.peer.address;
            return tells ? std::optional{found} : std::nullopt;
        }
    }
    return found.after.number != 0 ? std::optional{found} : std::nullopt;
}

}  // namespace

Measurement measure_path(ProbeMethod& method, Duration timeout, const Prober::Narrate& narrate) {
    const ProbeMethod::Traits& traits = method.traits;
    Prober prober{method, narrate};
    Measurement result;
    prober.connect(timeout);
    search(prober, timeout, result);
    const bool is_narrow = result.pmtu + traits.size_step <= method.route.link_mtu;
    if (!result.passes_ptb && is_narrow) {
        result.passes_ptb = false;
    }
    const u16 small = std::max(traits.smallest_probe, dplpmtud::Probe::small);
    if (traits.surplus == ProbeMethod::Surplus::always) {
        result.passes_surplus = true;
    } else if (traits.surplus == ProbeMethod::Surplus::on_request &&
               small + ProbeMethod::surplus_size <= result.pmtu) {
        result.passes_surplus =
            insist(prober, result, {small, 0}, {.with_surplus = true}).is_answered;
    }
    if (method.family() == Family::ipv6 && !result.passes_hop_by_hop) {
        result.passes_hop_by_hop =
            insist(prober, result, {ipv6_minimum_mtu, 0, true}, {}).is_answered;
    }
    result.bottleneck = is_narrow ? find_bottleneck(prober, result) : std::nullopt;
    result.probes = prober.probes();
    return result;
}

}  // namespace surplus
