// A path and a peer on virtual time, for the DPLPMTUD machine's tests and its benchmark.
#pragma once

#include <functional>
#include <map>
#include <random>
#include <vector>

#include "protocol/dplpmtud/machine.hpp"

namespace surplus::simulation {

using namespace std::chrono_literals;

struct Network {
    Family family = Family::ipv4;
    u16 mtu = 1500;
    Duration rtt = 20ms;
    Duration jitter{};  ///< Added at random to each RTT. More than the RTT reorders the answers.
    double loss = 0;    ///< In each direction.
    bool sends_ptb = false;
    bool stamps_min_pmtu = false;
    bool drops_hop_by_hop = false;
    bool peer_listens = true;
    Duration answer_interval{};  ///< The peer answers at most this often.
    bool peer_defers = false;    ///< It then answers the latest probe late, rather than not at all.
};

class SimulatedPath {
public:
    static constexpr u16 link_mtu = 9000;

    struct SentProbe {
        TimePoint time;
        dplpmtud::Probe probe;
    };

    explicit SimulatedPath(const Network& initial, u32 seed = 1,
                           dplpmtud::Settings timers = {.can_ask_path = true})
        : network(initial),
          settings(timers),
          machine(settings, initial.family, link_mtu),
          random_(seed) {
        machine.start(now);
    }
    SimulatedPath(const SimulatedPath&) = delete;

    /// Runs for `span`, or until `done`. Returns whether it was done.
    bool run(Duration span, const std::function<bool()>& done = [] { return false; }) {
        const TimePoint end = now + span;
        while (!done()) {
            const TimePoint next =
                std::max(now, std::min({machine.deadline(), next_data_, end,
                                        events_.empty() ? never : events_.begin()->first}));
            time_exact += is_exact() ? next - now : 0s;
            now = next;
            if (now == end) {
                return false;
            }
            step();
        }
        return true;
    }

    bool is_exact() const { return machine.peer_answers() && machine.size() == network.mtu; }
    bool run_until_exact(Duration span = 5min) {
        return run(span, [this] { return is_exact(); });
    }

    Network network;
    dplpmtud::Settings settings;
    dplpmtud::Machine machine;
    bool data_flows = true;
    TimePoint now{};
    Duration time_exact{};
    std::vector<SentProbe> probes;

private:
    void step() {
        if (!events_.empty() && events_.begin()->first <= now) {
            events_.extract(events_.begin()).mapped()();
        } else if (next_data_ <= now) {
            next_data_ = now + settings.data_interval();
            if (data_flows) {
                machine.on_data(now);
            }
        } else if (const auto probe = machine.poll(now, static_cast<u32>(random_()))) {
            probes.push_back({now, *probe});
            send(*probe);
        }
    }

    /// Runs `arrive` after half an RTT, unless the packet is lost.
    void travel(std::function<void()> arrive) {
        std::uniform_real_distribution<double> chance;
        if (chance(random_) >= network.loss) {
            const auto extra =
                std::chrono::duration_cast<Duration>(chance(random_) * network.jitter);
            events_.emplace(now + (network.rtt + extra) / 2, std::move(arrive));
        }
    }

    void send(const dplpmtud::Probe& probe) {
        if (probe.size > network.mtu) {
            if (network.sends_ptb) {
                travel([this, probe] { machine.on_ptb(probe.token, network.mtu, now); });
            }
        } else if (network.peer_listens && !(probe.asks_path && network.drops_hop_by_hop)) {
            travel([this, probe] { receive(probe); });
        }
    }

    void receive(const dplpmtud::Probe& probe) {
        if (now >= next_answer_ && !deferred_) {
            answer(probe);
        } else if (network.peer_defers && !std::exchange(deferred_, probe)) {
            events_.emplace(next_answer_,
                            [this] { answer(*std::exchange(deferred_, std::nullopt)); });
        }
    }

    void answer(dplpmtud::Probe probe) {
        next_answer_ = now + network.answer_interval;
        const size_t recorded = network.stamps_min_pmtu ? network.mtu : link_mtu;
        const dplpmtud::Hints hints{link_mtu, probe.asks_path ? recorded & ~size_t{1} : 0};
        travel([this, probe, hints] { machine.on_answer(probe.token, now, hints); });
    }

    std::mt19937 random_;
    std::multimap<TimePoint, std::function<void()>> events_;
    TimePoint next_data_{};
    TimePoint next_answer_{};
    std::optional<dplpmtud::Probe> deferred_;
};

}  // namespace surplus::simulation
