#include "app/bench/tester.hpp"

#include <cmath>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "os/log.hpp"
#include "os/random.hpp"
#include "protocol/ip/builder.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

constexpr size_t frames_at_once = 64;

Config tester_config(const BenchPlan& plan, size_t longest_frame) {
    Config config;
    const Keys keys = config.keys();
    const auto apply = [&](std::string_view key, std::string_view value) {
        explain(fmt::format("--{}", key),
                [&] { std::ranges::find(keys.all(), key, &Key::name)->apply(value); });
    };
    for (const Setting& setting : plan.settings) {
        apply(setting.key, setting.value);
    }
    if (std::exchange(config.workers, 1) != 1) {
        log("a test of another device runs on one core, whatever --workers says");
    }
    for (const std::string& text : plan.ports) {
        apply("port", fmt::format("{}={}", config.ports.empty() ? "send" : "receive", text));
        const size_t mtu = longest_frame - link_header_size(plan.ends[0].vlan);
        if (PortSpec& port = config.ports.back();
            mtu > Port::default_mtu && port.kind != PortSpec::Kind::interface) {
            port.mtu = static_cast<u16>(mtu);
        }
    }
    config.eal_arguments = plan.eal_arguments;
    return config;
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
           Seconds{std::max(time, Duration{1})}.count();
}

struct Tester::Direction {
    const Stream& stream;
    Port& from;
    Port& to;
    u16 mark;
    Tally tally;
    /// Those that are made, and for which the port has had no room yet.
    std::array<Packet*, Burst::max_received> made{};
    Packets unsent{};
    TimePoint last_sent{};
    Duration blocked{};
};

Tester::Tester(const BenchPlan& plan, size_t longest_frame)
    : plan_(plan),
      config_(tester_config(plan, longest_frame)),
      dataplane_(config_, open_ports(config_.ports)),
      context_{.worker = 0, .pool = dataplane_.pool()},
      next_mark_(random_value<u16>()) {
    dataplane_.start_ports();
    const Ports& ports = dataplane_.ports();
    if (const size_t most = ports.front()->mtu() + link_header_size(plan.ends[0].vlan);
        longest_frame > most + (plan.replay ? 2 * sizeof(VlanTag) : 0)) {
        throw UsageError{
            fmt::format("a frame of {} bytes exceeds the MTU of the first port, which is {}",
                        longest_frame, ports.front()->mtu())};
    }
    for (const PortId id : ports.ids()) {
        // net_null makes frames up, from the buffers that we have sent.
        if (!is_sink(id)) {
            receivers_.push_back(ports[id].get());
        }
    }
    for (size_t end = 0; end < plan.ends.size(); ++end) {
        Port& port = end == 0 ? *ports.front() : *ports.back();
        const bool has_own_mac = port.shares_link() && (end == 0 || ports.size() == 2);
        stations_.emplace_back(
            plan.ends[end], port,
            has_own_mac ? port.mac() : Mac{2, 0, 0, 0, 0, static_cast<u8>(end + 1)}, context_);
        if (plan.ends[end].address) {
            stations_.back().add_address(*plan.ends[end].address);
        }
    }
    await_links();
    for (size_t end = 0; end < stations_.size(); ++end) {
        for (int attempt = 0; !station(end).resolve() && !is_interrupted_; ++attempt) {
            if (attempt == 20) {
                throw std::runtime_error{
                    fmt::format("the gateway {} does not answer on the {} port",
                                to_string(*plan.ends[end].gateway), end == 0 ? "first" : "last")};
            }
            pause(attempt == 0 ? 20ms : 250ms);
        }
    }
}

void Tester::await_links() {
    const TimePoint end = dataplane_.now() + 15s;
    for (const auto& port : dataplane_.ports()) {
        while (!port->poll_link() && !is_interrupted_) {
            if (dataplane_.now() > end) {
                throw std::runtime_error{fmt::format("port {}: the link is down", port->name())};
            }
            pause(10ms);
        }
    }
}

void Tester::load(std::vector<Stream> streams, const LoadPort::Frames& models) {
    streams_ = std::move(streams);
    for (size_t end = 0; end < streams_.size(); ++end) {
        const std::optional<Mac> next_hop = station(end).next_hop();
        plan_.replay
            ? streams_[end].set_macs({}, next_hop)
            : streams_[end].set_macs(station(end).mac, next_hop.value_or(station(1 - end).mac));
    }
    for (const Bytes frame :
         plan_.replay ? std::span<const TrafficMaker::Frame>{} : std::span{models}) {
        const Flow flow = addresses_of(frame, walk_ethernet(frame));
        station(0).add_address(flow.source_address());
        station(1).add_address(flow.destination_address());
    }
    if (plan_.ends[0].gateway && !std::exchange(path_is_ready_, true)) {
        await_path();
    }
}

/// A router holds few packets while it resolves our address, so single ones go ahead of the test.
void Tester::await_path() {
    for (int attempt = 0; attempt < 20 && !is_interrupted_ && !only_sends(); ++attempt) {
        if (run({.count = 1, .wait = 250ms}).total().lost() == 0) {
            return;
        }
    }
}

void Tester::pause(Duration span) {
    Trial nobodys;
    for (const TimePoint end = dataplane_.now() + span; dataplane_.now() < end;) {
        look_around(dataplane_.now());
        receive({}, nobodys);
    }
}

void Tester::look_around(TimePoint now) {
    context_.now = now;
    if (now >= next_look_) [[unlikely]] {
        next_look_ = now + 100ms;
        is_interrupted_ |= signals_.take() != 0;
        for (const auto& port : dataplane_.ports()) {
            port->watch(now, rcu_);
        }
    }
}

/// Sends up to frame number `due`, or a burst.
void Tester::transmit(Direction& direction, u64 due, TimePoint now, Trial& trial) {
    const u64 next = direction.tally.counts().sent;
    const bool was_blocked = !direction.unsent.empty();
    if (!was_blocked) {
        const Packets room =
            Packets{direction.made}.first(std::min<u64>(due - next, config_.burst));
        if (room.empty() || !context_.pool.allocate(room)) {
            return;
        }
        direction.stream.fill(room, direction.mark, next);
        direction.unsent = room;
    }
    const Port::Sent sent = direction.from.send(0, direction.unsent, context_);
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
    for (Port* port : receivers_) {
        const auto direction =
            std::ranges::find(directions, port, [](Direction& each) { return &each.to; });
        for (u16 queue = 0; queue < port->queues().rx; ++queue) {
            // More than is sent at once, so that the receiving side can catch up.
            std::array<Packet*, 2 * frames_at_once> room;
            const Packets packets = Packets{room}.first(port->receive(queue, room, context_));
            if (packets.empty()) {
                continue;
            }
            const TimePoint now = dataplane_.now();
            for (Packet* packet : packets) {
                rte_pktmbuf_linearize(packet);
                const Bytes frame = packet->frame();
                if (direction != directions.end() &&
                    direction->tally.on_arrival(direction->stream.judge(frame, direction->mark),
                                                now, *trial.latencies)) [[likely]] {
                    continue;
                }
                bool is_for_a_station = false;
                for (Station& each : stations_) {
                    is_for_a_station |= &each.port == port && each.receive(frame);
                }
                trial.other_frames += !is_for_a_station;
            }
            Pool::free(packets);
        }
    }
}

Trial Tester::run(const TrialPlan& plan, const Progress& progress) {
    constexpr double timed_per_second = 100'000;
    const u64 stride = plan.rate != 0
                           ? std::bit_ceil(static_cast<u64>(plan.rate / timed_per_second))
                       : plan.count ? std::min<u64>(std::bit_ceil(*plan.count >> 17), 256)
                                    : 256;
    std::vector<Direction> directions;
    directions.reserve(streams_.size());
    for (size_t end = 0; end < streams_.size(); ++end) {
        directions.push_back({streams_[end], station(end).port, station(1 - end).port, next_mark_++,
                              Tally{stride, streams_[end].is_tagged() ? 0 : streams_[end].size()}});
    }
    Trial trial{.asked_rate = plan.rate};
    const auto take_counts = [&] {
        trial.directions.clear();
        for (const Direction& direction : directions) {
            trial.directions.push_back(direction.tally.counts());
        }
    };

    // Frame n is due at n / rate. What a pause has held up is made good, for a twentieth longer at
    // most.
    u64 total = plan.count.value_or(UINT64_MAX);
    Duration longest = plan.duration.value_or(Duration::max());
    if (plan.rate != 0 && plan.duration) {
        total =
            std::min<u64>(total, std::max(std::llround(plan.rate * Seconds{longest}.count()), 1LL));
        longest += longest / 20 + 50ms;
    }
    const u64 missed_before = missed();
    const TimePoint start = dataplane_.now();
    TimePoint next_report = start + 1s;
    for (bool has_more = true; has_more && !is_interrupted_;) {
        const TimePoint now = dataplane_.now();
        trial.time = now - start;
        if (trial.time >= longest) {
            break;
        }
        look_around(now);
        const double elapsed = Seconds{trial.time}.count();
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
        if (now >= next_report && progress) [[unlikely]] {
            next_report = next_report + 1s;
            take_counts();
            progress(trial);
        }
    }
    trial.time = dataplane_.now() - start;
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
        // The last frame of each direction is always under way.
        const auto late = static_cast<double>(all.received - received_in_time);
        const double under_way = (late - static_cast<double>(directions.size())) /
                                 static_cast<double>(received_in_time + 1);
        const auto draining = std::chrono::duration_cast<Duration>(under_way * trial.time);
        trial.backlog = std::max(draining - trial.latencies->percentile(0.001), Duration{});
    }
    trial.missed = missed() - missed_before;
    return trial;
}

void Tester::await_last_frames(std::span<Direction> directions, const TrialPlan& plan,
                               Trial& trial) {
    constexpr Duration for_duplicates = 50ms;
    const Duration latency = trial.latencies->samples() != 0 ? trial.latencies->percentile(1) : 1s;
    const Duration wait = plan.wait.value_or(std::clamp<Duration>(2 * latency, 200ms, 2s));
    u64 missing = UINT64_MAX;
    for (TimePoint now = dataplane_.now(), last_news = now;; now = dataplane_.now()) {
        u64 still_missing = 0;
        for (const Direction& direction : directions) {
            still_missing +=
                is_interrupted_ || receivers_.empty() ? 0 : direction.tally.counts().lost();
        }
        last_news = std::exchange(missing, still_missing) != still_missing ? now : last_news;
        if (now >= last_news + (missing == 0 ? std::min(wait, for_duplicates) : wait)) {
            return;
        }
        look_around(now);
        receive(directions, trial);
    }
}

u64 Tester::missed() const {
    u64 total = 0;
    for (const auto& port : dataplane_.ports()) {
        total += port->losses().rx_missed;
    }
    return total;
}

void Tester::stop() {
    std::ranges::for_each(dataplane_.ports(), &Port::stop);
}

double Tester::link_bits_per_second() const {
    return plan_.link_bits_per_second.value_or(dataplane_.ports().front()->link_megabits() * 1e6);
}

bool Tester::only_sends() const {
    return config_.ports.size() == 1 || is_sink(PortId{1}) ||
           config_.ports.back().kind == PortSpec::Kind::capture;
}

std::string Tester::summary() const {
    std::vector<std::string> ports;
    for (const PortId id : dataplane_.ports().ids()) {
        ports.push_back(
            fmt::format("{} ({})", plan_.ports[index_of(id)], dataplane_.ports()[id]->driver()));
    }
    return fmt::format("{}, {}", fmt::join(ports, plan_.is_bidirectional ? " and " : " to "),
                       dataplane_.has_hugepages() ? "hugepages" : "no hugepages");
}

}  // namespace surplus
