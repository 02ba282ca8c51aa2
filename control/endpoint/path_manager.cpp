#include "control/endpoint/path_manager.hpp"

#include "nodes/endpoint/answered_flows.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// Work comes in batches, so that neither reports nor timers nor the control socket starve.
constexpr size_t batch_size = 256;
/// Probes may run this far ahead of their bandwidth.
constexpr Rate bandwidth_burst{{}, 5ms};

}  // namespace

PathManager::PathManager(const PathOptions& options, const Published<EndpointRules>& rules,
                         const Ports& ports, HandoffRings& rings, Context& context,
                         const Secrets& secrets, EndpointLog::Sink sink)
    : options_(options),
      rules_(rules),
      ports_(ports),
      rings_(rings),
      context_(context),
      stride_(options.capacity + 1),
      cache_(options_.timers, options.capacity / 4 + 1024, options.idle_timeout, secrets.hash_seed),
      open_counts_(rings.workers()),
      highest_opened_(rings.workers()),
      slots_(size_t{stride_} * rings.workers()),
      wheel_(size_t{stride_} * rings.workers()),
      tokens_(secrets.token_key),
      log_(context, std::move(sink)) {
    if (options.keeps_history) {
        histories_.emplace(size_t{stride_} * rings.workers());
    }
    for (unsigned worker = 0; worker < rings.workers(); ++worker) {
        tables_.emplace_back(options.capacity, rings.doorbell(context.worker), cache_,
                             secrets.token_key);
    }
}

TimePoint PathManager::serve() {
    const TimePoint now = context_.now;
    monitor_.poll(now, rules_.get(), ports_, cache_, log_);
    const bool more_reports = take_reports();
    for (size_t done = 0; done < batch_size; ++done) {
        const Index waiting = bandwidth_.allows(bandwidth_burst, now) ? wheel_.first_deferred() : 0;
        if (waiting != 0) {
            run_timer(waiting);
            continue;
        }
        const Index due = wheel_.first_due(now);
        if (due == 0) {
            const TimePoint next =
                wheel_.first_deferred() != 0 ? bandwidth_.next(bandwidth_burst) : never;
            return more_reports ? now
                                : wheel_.next_due(std::min(next, now + RuleMonitor::interval));
        }
        if ((*this)[due].machine().deadline() <= now && !bandwidth_.allows(bandwidth_burst, now)) {
            context_.counters.add(counter::probe_deferred);
            wheel_.defer(due);
        } else {
            context_.counters.add(counter::timer_late, wheel_.lag(now) > 10ms - TimerWheel::tick);
            run_timer(due);
        }
    }
    return now;
}

bool PathManager::take_reports() {
    bool more = false;
    for (unsigned worker = 0; worker < tables_.size(); ++worker) {
        PathTable& table = tables_[worker];
        FlowReport report{};
        for (size_t taken = 0; taken < batch_size && table.flow_reports.pop({&report, 1}) != 0;
             ++taken) {
            take(report);
        }
        PathEvent event{};
        for (size_t taken = 0; taken < batch_size && table.events.pop({&event, 1}) != 0; ++taken) {
            take(worker * stride_ + event.path, event);
        }
        more |= table.events.size() != 0 || table.flow_reports.size() != 0;
    }
    return more;
}

void PathManager::take(const FlowReport& report) {
    if (report.kind == FlowReport::Kind::zero_checksum) {
        log_.zero_checksum(report.key);
    } else if (report.mrds != withdrawn_mrds) {
        cache_.on_option(report.key, report.mrds, context_.now);
    }
}

void PathManager::take(Index id, const PathEvent& event) {
    using enum PathEvent::Kind;
    if (event.kind != opened && !is_open(id)) {
        return;  // the worker has yet to hear that it is closed
    }
    FlowPath& path = slots_[id].path;
    Counters& counters = context_.counters;
    switch (event.kind) {
    case opened: open(id, event.egress_headers); break;
    case used:
    case needs_check:
    case data_probe: path.on_use(environment(id), event, link_mtu(event.egress_headers)); break;
    case answered:
        counters.add(path.on_answer(environment(id), event) ? counter::answer_accepted
                                                            : counter::answer_unexpected);
        break;
    case mrds: path.on_mrds(*event.mrds); break;
    case too_big:
        counters.add(
            path.on_ptb(environment(id), event) ? counter::ptb_accepted : counter::ptb_rejected,
            event.token.has_value());
        break;
    case unreachable: path.on_unreachable(environment(id)); break;
    }
    publish(id);
}

u16 PathManager::link_mtu(const EgressHeaders& egress_headers) const noexcept {
    return ip_mtu_under(egress_headers.link, egress_headers.link_size,
                        ports_[egress_headers.port()]->mtu());
}

void PathManager::open(Index id, const EgressHeaders& egress_headers) {
    std::construct_at(&slots_[id],
                      Slot{{environment(id), egress_headers, link_mtu(egress_headers)}});
    if (histories_) {
        (*histories_)[id] = {};
    }
    ++open_counts_[id / stride_];
    highest_opened_[id / stride_] = std::max(highest_opened_[id / stride_], id % stride_);
    context_.counters.add(counter::paths_open);
}

size_t PathManager::probe_now(const std::optional<Prefix>& remote) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        cache_.on_request_to_probe(remote.value_or(Prefix{{.family = family}}), context_.now);
    }
    size_t count = 0;
    for (Index id = 0; id < end(); ++id) {
        if (is_open(id) && (!remote || remote->contains(key(id).flow.destination_address()))) {
            slots_[id].path.probe_now(environment(id));
            publish(id);
            ++count;
        }
    }
    return count;
}

void PathManager::withdraw() noexcept {
    withdrawn_at_ = context_.now;
    for (unsigned worker = 0; worker < tables_.size(); ++worker) {
        tables_[worker].is_withdrawing = true;
        rings_.doorbell(worker).ring();
    }
}

bool PathManager::is_needed() const noexcept {
    // For the withdrawal to reach a peer, and for what it had sent before to arrive.
    constexpr Duration quiet = 500ms;
    // A peer that does not understand it learns it from its next check.
    constexpr Duration longest = 6s;
    const TimePoint now = context_.now;
    return now - longest < withdrawn_at_ &&
           std::ranges::any_of(
               tables_,
               [&](const PathTable& table) {
                   return TimePoint{table.last_answer_sent} >
                              withdrawn_at_ - nodes::answer_lifetime(options_.timers) &&
                          std::max<TimePoint>(table.last_needed, withdrawn_at_) > now - quiet;
               });
}

/// A crowded table keeps idle paths for less long.
TimePoint PathManager::idle_at(Index id) const noexcept {
    const bool crowded = open_counts_[id / stride_] > options_.capacity / 8 * 7;
    return (*this)[id].machine().last_data() +
           std::min<Duration>(options_.idle_timeout, crowded ? 30s : Duration::max());
}

bool PathManager::close_if_idle(Index id) {
    const Index own = id % stride_;
    if (context_.now < idle_at(id) || tables_[id / stride_].to_close.push({&own, 1}) == 0) {
        return false;
    }
    slots_[id].is_open = false;
    count_silence(slots_[id], false);
    count_narrow(id, false);
    wheel_.cancel(id);
    --open_counts_[id / stride_];
    context_.counters.subtract(counter::paths_open);
    return true;
}

void PathManager::run_timer(Index id) {
    if (close_if_idle(id)) {
        return;
    }
    wheel_.cancel(id);
    if (const auto probe = slots_[id].path.poll(environment(id), tokens_.next())) {
        send(id, *probe);
    }
    publish(id);
}

void PathManager::send(Index id, const dplpmtud::Probe& probe) {
    const EgressHeaders& egress_headers = (*this)[id].egress_headers();
    const IpFields ip_fields{.flow = key(id).flow,
                             .traffic_class = egress_headers.traffic_class,
                             .flow_label = egress_headers.flow_label};
    const ProbePacket probe_packet = ProbePacket::probe(ip_fields, probe, link_mtu(egress_headers));
    bandwidth_.spend(
        Duration{probe_packet.size() * 8 * std::nano::den / options_.probe_bits_per_second},
        context_.now);

    Packet* packet =
        context_.create(egress_headers.port(), egress_headers.link_size + probe_packet.size());
    if (packet != nullptr) {
        put(packet->frame(), Bytes{egress_headers.link}.first(egress_headers.link_size));
        set_pppoe_length(packet->frame(), egress_headers.link_size, packet->frame().size());
        packet->headers = probe_packet.write(packet->frame(), egress_headers.link_size);
        context_.counters.add(counter::probe_sent);
        rings_.send(context_, id / stride_, {&packet, 1});
    }
}

void PathManager::count_silence(Slot& slot, bool is_silent) noexcept {
    if (std::exchange(slot.counts_as_silent, is_silent) == is_silent) {
        return;
    }
    if (is_silent) {
        context_.counters.add(counter::paths_silent);
    } else {
        context_.counters.subtract(counter::paths_silent);
    }
}

void PathManager::count_narrow(Index id, bool is_narrow) noexcept {
    if (std::exchange(slots_[id].counts_as_narrow, is_narrow) != is_narrow) {
        Relaxed<u32>& count = tables_[id / stride_].narrow_paths;
        count = is_narrow ? count + 1 : count - 1;
    }
}

/// After any event: publishes the path's view, and sets its timer.
void PathManager::publish(Index id) {
    Slot& slot = slots_[id];
    PathTable& table = tables_[id / stride_];
    const PathView before = table.views[id % stride_].load();
    const PathView after = slot.path.view();
    count_narrow(id, after.size != 0 && after.size < dplpmtud::base_plpmtu(key(id).flow.family));
    if (after != before) {
        table.views[id % stride_].store(after);
    }
    if (after.peer != before.peer || after.settled != before.settled ||
        after.epoch != before.epoch) {
        table.generation.fetch_add(1, std::memory_order_release);
        rings_.doorbell(id / stride_).ring();
    }
    context_.counters.add(counter::path_inherited, slot.path.take_inheritance());
    log_.path(key(id), slot.path, slot.logged);
    // An idle path is not probed, so its silence soon says nothing about the peer.
    const bool is_silent = slot.path.state() == dplpmtud::State::disabled;
    const TimePoint stale_at = slot.path.machine().last_data() +
                               std::max<Duration>(30s, 2 * options_.timers.data_interval());
    count_silence(slot, is_silent && context_.now < stale_at);
    if (histories_) {
        (*histories_)[id].record(context_.now, is_silent ? 0 : after.size);
    }
    if (!wheel_.is_deferred(id)) {
        const TimePoint now = context_.now;
        const TimePoint due =
            std::min(slot.path.deadline(now), slot.counts_as_silent ? stale_at : never);
        wheel_.set(id, std::clamp(due, now, std::max(idle_at(id), now + 100ms)));
    }
}

}  // namespace surplus
