#include "app/probe/measurement.hpp"

#include <map>

#include <fmt/core.h>
#include <poll.h>

#include "os/clock.hpp"
#include "os/event_loop.hpp"
#include "os/random.hpp"
#include "protocol/dplpmtud/tokens.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;
using Narrate = std::function<void(const std::string&)>;

class Prober : Pinned {
public:
    Prober(ProbeMethod& method, const Peer& peer, const HostRoute& route, const Narrate& narrate)
        : method_(method),
          peer_(peer),
          narrate_(narrate),
          link_mtu_(route.link_mtu),
          errors_(family(), icmp_protocol(family())),
          // Nothing is to be confirmed later, so the machine falls quiet when its search ends.
          settings_{.acknowledged = true,
                    .can_ask_path = method.smallest_probe() == 0,
                    .smallest_probe = method.smallest_probe()},
          machine_(settings_, family(), route.link_mtu) {
        loop_.watch(method_.fd(), POLLIN, [this] { take_answer(); });
        loop_.watch(errors_.fd(), POLLIN, [this] { take_icmp(); });
    }

    Measurement run() {
        search();
        result_.pmtu = machine_.size();
        result_.rtt = machine_.rtt();
        if (!result_.passes_ptb && result_.pmtu < link_mtu_) {
            result_.passes_ptb = false;
        }
        // The surplus area comes on top of the smallest probe.
        constexpr size_t surplus_size = 6;
        if (method_.surplus() == ProbeMethod::Surplus::always) {
            result_.passes_surplus = true;
        } else if (method_.surplus() == ProbeMethod::Surplus::on_request &&
                   method_.smallest_probe() + surplus_size <= result_.pmtu) {
            result_.passes_surplus = passes({method_.smallest_probe(), 0}, true);
        }
        if (family() == Family::ipv6 && !result_.passes_hop_by_hop) {
            result_.passes_hop_by_hop = passes({ipv6_minimum_mtu, 0, true}, false);
        }
        return result_;
    }

private:
    struct Sent {
        dplpmtud::Probe probe;
        Time time;
        bool answered = false;
    };

    Family family() const { return peer_.address.family; }

    void search() {
        const Time start = steady_now();
        machine_.start(start);
        // While nothing has answered, the machine probes only for a path that is in use.
        for (Time now = steady_now(); !machine_.is_connected() || machine_.deadline() != never;
             now = steady_now()) {
            if (now >= start + 5min) {
                throw std::runtime_error{
                    "the answers are so slow that the search has taken 5 minutes"};
            }
            if (!machine_.is_connected()) {
                if (now >= start + 5s) {
                    throw std::runtime_error{
                        machine_.peer_answers()
                            ? "the path does not carry the 1280 bytes that IPv6 requires"
                            : fmt::format("no answer from {}: {}", to_string(peer_.address),
                                          method_.needs())};
                }
                machine_.on_data(now);
            }
            if (const auto probe = machine_.poll(now, tokens_.next())) {
                send(*probe, false);
            }
            loop_.run_once(std::min<Duration>(machine_.deadline() - now, 20ms));
        }
    }

    bool passes(dplpmtud::Probe probe, bool with_surplus) {
        for (int attempt = 0; attempt < dplpmtud::max_probes; ++attempt) {
            probe.token = tokens_.next();
            const Sent& sent = send(probe, with_surplus);
            for (const Time end = sent.time + std::max<Duration>(3 * machine_.rtt(), 100ms);
                 steady_now() < end && !sent.answered;) {
                loop_.run_once(end - steady_now());
            }
            if (sent.answered) {
                return true;
            }
        }
        return false;
    }

    const Sent& send(const dplpmtud::Probe& probe, bool with_surplus) {
        const Sent& sent =
            sent_.insert_or_assign(probe.token, Sent{probe, steady_now()}).first->second;
        const std::error_code error = method_.send(probe, with_surplus);
        ++result_.probes;
        narrate_(fmt::format("{:>6} bytes  {}{}", probe.size,
                             error ? "not sent: " + error.message() : "sent",
                             probe.asks_path ? " with a Hop-by-Hop header"
                             : with_surplus  ? " with a surplus area"
                                             : ""));
        return sent;
    }

    // These two take one packet each, so that a flood cannot keep the search from its timers.
    void take_answer() {
        const auto answer = method_.receive();
        const auto found = answer ? sent_.find(answer->token) : sent_.end();
        if (found == sent_.end() || std::exchange(found->second.answered, true)) {
            return;
        }
        const auto& [probe, time, answered] = found->second;
        const std::chrono::duration<double, std::milli> rtt = steady_now() - time;
        machine_.on_answer(answer->token, steady_now(), answer->hints);
        narrate_(fmt::format("{:>6} bytes  answered in {:.2f} ms", probe.size, rtt.count()));
        if (probe.asks_path) {
            result_.passes_hop_by_hop = true;
        }
        if (answer->hints.returns_pmtu(link_mtu_)) {
            result_.min_pmtu = answer->hints.returned_pmtu;
        }
    }

    void take_icmp() {
        const auto received = errors_.receive();
        if (!received) {
            return;
        }
        const auto& [packet, headers, scope] = *received;
        const std::optional<Headers> quoted = quoted_headers(packet, headers);
        if (!quoted || quoted->protocol != method_.protocol() ||
            addresses_of(packet, *quoted).destination_address() != peer_.address ||
            !icmp_checksum_ok(packet, headers)) {
            return;
        }
        const Bytes quote = quoted_payload(packet, headers, *quoted);
        if (method_.is_ours(quote)) {
            take_error(view<IcmpHeader>(packet, headers.l4), method_.token_in(quote),
                       to_string(addresses_of(packet, headers).source_address()));
        }
    }

    void take_error(const IcmpHeader& error, std::optional<u32> token, const std::string& sender) {
        const std::optional<size_t> mtu = too_big_mtu(family(), error);
        // Source Quench and Redirect are about packets that went on.
        const bool is_advice = family() == Family::ipv4 && (error.type == 4 || error.type == 5);
        if (mtu && token && sent_.contains(*token)) {
            machine_.on_ptb(token, *mtu, steady_now());
            result_.passes_ptb = true;
            narrate_(fmt::format("{:>6} bytes  too big for {}, whose MTU is {}",
                                 sent_.at(*token).probe.size, sender, *mtu));
        } else if (!mtu && !is_advice && !machine_.peer_answers()) {
            const IcmpHeader closed = icmp_error_for(Problem::no_port, family(), 0);
            throw std::runtime_error{
                error.type == closed.type && error.code == closed.code
                    ? fmt::format("port {} of {} is closed", peer_.port, to_string(peer_.address))
                    : fmt::format("{} says that {} is unreachable (ICMP type {}, code {})", sender,
                                  to_string(peer_.address), error.type, error.code)};
        }
    }

    ProbeMethod& method_;
    Peer peer_;
    const Narrate& narrate_;
    u16 link_mtu_;
    RawSocket errors_;
    dplpmtud::Settings settings_;
    dplpmtud::Machine machine_;
    dplpmtud::Tokens tokens_{random_value<u64>()};
    EventLoop loop_;
    std::map<u32, Sent> sent_;
    Measurement result_;
};

}  // namespace

Measurement measure_path(ProbeMethod& method, const Peer& peer, const HostRoute& route,
                         const Narrate& narrate) {
    return Prober{method, peer, route, narrate}.run();
}

}  // namespace surplus
