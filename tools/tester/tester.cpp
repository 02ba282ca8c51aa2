#include "tools/tester/tester.hpp"

#include <cmath>

#include <fmt/format.h>

#include "os/random.hpp"
#include "tools/tester/learning_frames.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

/// How many frames each direction sends at most.
u64 frames_of(const TrialPlan& plan) {
    const u64 count = plan.count.value_or(UINT64_MAX);
    return plan.rate != 0 && plan.duration
               ? std::min<u64>(count,
                               std::max(std::llround(plan.rate * in_seconds(*plan.duration)), 1LL))
               : count;
}

}  // namespace

Counts Trial::total() const noexcept {
    Counts all;
    for (const Counts& each : directions) {
        all += each;
    }
    return all;
}

double Trial::rate_of(u64 frames) const noexcept {
    return static_cast<double>(frames) / static_cast<double>(directions.size()) /
           in_seconds(std::max(time, Duration{1}));
}

struct Tester::Direction {
    const Stream& stream;
    Port& from;
    Port& to;
    u16 mark;
    Tally tally;
    /// `unsent` is the part of `made` for which the port has had no room yet.
    std::array<Packet*, Burst::max_received> made{};
    Packets unsent{};
    TimePoint last_sent{};
    Duration blocked{};
};

Tester::Tester(const TesterPlan& plan, TestPorts& ports)
    : plan_(plan), ports_(ports), learning_(plan, ports), next_mark_(random_value<u16>()) {}

void Tester::load(std::vector<Stream> streams) {
    streams_ = std::move(streams);
    for (size_t end = 0; end < streams_.size(); ++end) {
        const Station& station = ports_.station(end);
        plan_.replay ? streams_[end].set_macs({}, station.next_hop())
                     : streams_[end].set_macs(station.mac, ports_.next_hop(end));
    }
    if (!plan_.replay) {
        for (size_t position = 0; position < streams_.front().size(); ++position) {
            const Bytes frame = streams_.front().frame(position);
            const Flow flow = addresses_of(frame, walk_ethernet(frame));
            ports_.station(0).add_address(flow.source_address());
            ports_.station(1).add_address(flow.destination_address());
        }
        if (streams_.size() == 2) {
            streams_.back().expect_port(&UdpHeader::source_port, traffic_port);
        }
    }
    learning_.load(streams_);
}

// RFC 2544 §23. The rest after a trial is taken before the next one, so the last trial has none.
Trial Tester::run(const TrialPlan& plan, const Progress& progress) {
    const bool is_first = !std::exchange(has_run_, true);
    if (!is_first) {
        ports_.pause(plan.pauses.rest);
    }
    const std::optional<Learned> learned = learning_.run(frames_of(plan), plan.rate, next_mark_++);
    if (learned) {
        ports_.pause(is_first ? plan.pauses.first_settle : plan.pauses.settle);
        learning_.refresh();
    }
    Trial trial = measure(plan, progress);
    trial.learned = learned;
    return trial;
}

/// Sends at most one burst, and stops before frame number `due`.
void Tester::transmit(Direction& direction, u64 due, TimePoint now, Trial& trial) {
    const u64 next = direction.tally.counts().sent;
    const bool was_blocked = !direction.unsent.empty();
    if (!was_blocked) {
        const Packets room =
            Packets{direction.made}.first(std::min<u64>(due - next, ports_.burst()));
        if (room.empty() || !ports_.context().pool.allocate(room)) {
            return;
        }
        direction.stream.fill(room, direction.mark, next);
        direction.unsent = room;
    }
    const Port::Sent sent = direction.from.send(0, direction.unsent, ports_.context());
    direction.unsent = direction.unsent.subspan(sent.count);
    if (sent.count != 0) {
        direction.tally.on_sent(sent.count, direction.stream.bytes_between(next, next + sent.count),
                                now);
        direction.blocked += was_blocked ? now - direction.last_sent : Duration{};
        direction.last_sent = now;
        trial.was_held_back |= direction.blocked > trial.time / 10 && direction.blocked > 50ms;
    } else if (was_blocked && now > direction.last_sent + 5s) [[unlikely]] {
        throw std::runtime_error{
            fmt::format("port {} has {} for 5 s", direction.from.name(),
                        sent.refused ? "refused every frame" : "taken no frame")};
    } else if (!was_blocked) {
        direction.last_sent = now;
    }
}

void Tester::receive(std::span<Direction> directions, Trial& trial) noexcept {
    ports_.receive([&](const Port& port, Packets packets) {
        const auto direction = std::ranges::find(
            directions, &port, [](Direction& each) -> const Port* { return &each.to; });
        const TimePoint now = ports_.now();
        for (Packet* packet : packets) {
            rte_pktmbuf_linearize(packet);
            const Bytes frame = packet->frame();
            if (direction != directions.end() &&
                direction->tally.on_arrival(direction->stream.judge(frame, direction->mark), now,
                                            *trial.latencies)) [[likely]] {
                continue;
            }
            trial.other_frames +=
                !ports_.give_to_stations(port, frame) && !is_learning_frame(frame);
        }
    });
}

Trial Tester::measure(const TrialPlan& plan, const Progress& progress) {
    constexpr double timed_per_second = 100'000;
    const u64 stride = plan.rate != 0
                           ? std::bit_ceil(static_cast<u64>(plan.rate / timed_per_second))
                       : plan.count ? std::min<u64>(std::bit_ceil(*plan.count >> 17), 256)
                                    : 256;
    std::vector<Direction> directions;
    directions.reserve(streams_.size());
    for (size_t end = 0; end < streams_.size(); ++end) {
        directions.push_back({streams_[end], ports_.station(end).port, ports_.station(1 - end).port,
                              next_mark_++,
                              Tally{stride, streams_[end].is_tagged() ? 0 : streams_[end].size()}});
    }
    Trial trial{.asked_rate = plan.rate};
    const auto take_counts = [&] {
        trial.directions.clear();
        for (const Direction& direction : directions) {
            trial.directions.push_back(direction.tally.counts());
        }
    };

    // Frame n is due at n / rate. After a stall the tester catches up, and may run 5% over its time
    // to do so.
    const u64 total = frames_of(plan);
    Duration longest = plan.duration.value_or(Duration::max());
    if (plan.rate != 0 && plan.duration) {
        longest += longest / 20 + 50ms;
    }
    const u64 missed_before = ports_.missed();
    const TimePoint start = ports_.now();
    TimePoint next_report = start + 1s;
    for (bool has_more = true; has_more && !ports_.is_interrupted();) {
        const TimePoint now = ports_.now();
        trial.time = now - start;
        if (trial.time >= longest) {
            break;
        }
        ports_.look_around(now);
        const double elapsed = in_seconds(trial.time);
        const u64 due =
            plan.rate != 0 ? std::min(static_cast<u64>(elapsed * plan.rate) + 1, total) : total;
        has_more = false;
        for (Direction& direction : directions) {
            const u64 sent = direction.tally.counts().sent;
            if (plan.rate != 0 && sent < due) {
                const Seconds lag{elapsed - static_cast<double>(sent) / plan.rate};
                trial.longest_lag =
                    std::max(trial.longest_lag, std::chrono::duration_cast<Duration>(lag));
            }
            if (sent < due) {
                transmit(direction, due, now, trial);
            }
            has_more |= direction.tally.counts().sent < total;
        }
        receive(directions, trial);
        if (now >= next_report) [[unlikely]] {
            next_report = next_report + 1s;
            learning_.refresh();
            if (progress) {
                take_counts();
                progress(trial);
            }
        }
    }
    trial.time = ports_.now() - start;
    if (plan.rate != 0 && directions.front().tally.counts().sent == total) {
        // The last frame has its interval too.
        trial.time = std::max(trial.time, std::chrono::duration_cast<Duration>(
                                              Seconds{static_cast<double>(total) / plan.rate}));
    }
    for (const Direction& direction : directions) {
        Pool::free(direction.unsent);
    }
    take_counts();
    const u64 received_in_time = trial.total().received;
    await_last_frames(directions, plan, trial);
    take_counts();
    if (const Counts all = trial.total(); trial.latencies->samples() != 0) {
        // The last frame of each direction is always still in flight, so it is no backlog.
        const auto late = static_cast<double>(all.received - received_in_time);
        const double under_way = (late - static_cast<double>(directions.size())) /
                                 static_cast<double>(received_in_time + 1);
        const auto draining = std::chrono::duration_cast<Duration>(under_way * trial.time);
        trial.backlog = std::max(draining - trial.latencies->percentile(0.001), Duration{});
    }
    trial.missed = ports_.missed() - missed_before;
    return trial;
}

void Tester::await_last_frames(std::span<Direction> directions, const TrialPlan& plan,
                               Trial& trial) {
    constexpr Duration for_duplicates = 50ms;
    const Duration latency = trial.latencies->samples() != 0 ? trial.latencies->percentile(1) : 1s;
    const Duration wait = plan.wait.value_or(
        std::max(std::clamp<Duration>(2 * latency, 200ms, 2s), plan.pauses.residual));
    u64 missing = UINT64_MAX;
    for (TimePoint now = ports_.now(), last_news = now;; now = ports_.now()) {
        u64 still_missing = 0;
        for (const Direction& direction : directions) {
            still_missing += ports_.is_interrupted() || !ports_.can_receive()
                                 ? 0
                                 : direction.tally.counts().lost();
        }
        last_news = std::exchange(missing, still_missing) != still_missing ? now : last_news;
        if (now >= last_news + (missing == 0 ? std::min(wait, for_duplicates) : wait)) {
            return;
        }
        ports_.look_around(now);
        receive(directions, trial);
    }
}

}  // namespace surplus
