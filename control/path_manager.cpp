#include "control/path_manager.hpp"

#include "os/log.hpp"
#include "protocol/probing.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// Work comes in batches, so that neither reports nor timers nor the control socket starve.
constexpr size_t batch = 256;
/// Probes may run this far ahead of their bandwidth.
constexpr Rate bandwidth_burst{{}, 5ms};
constexpr Rate log_rate = Rate::per_second(50, 500);

}  // namespace

PathManager::PathManager(const PathOptions& options, const Ports& ports, Exchange& exchange,
                         Context& context)
    : options_(options),
      ports_(ports),
      exchange_(exchange),
      context_(context),
      stride_(options.capacity + 1),
      open_counts_(exchange.workers()),
      paths_(size_t{stride_} * exchange.workers()),
      kinship_(options.capacity),
      wheel_(size_t{stride_} * exchange.workers()) {
    for (unsigned worker = 0; worker < exchange.workers(); ++worker) {
        tables_.emplace_back(options.capacity, exchange.doorbell(context.worker));
    }
}

Time PathManager::serve() {
    const Time now = context_.now;
    const bool more_reports = take_reports();
    for (size_t done = 0; done < batch; ++done) {
        const Index waiting = bandwidth_.allows(bandwidth_burst, now) ? wheel_.first_deferred() : 0;
        if (waiting != 0) {
            run_timer(waiting);
            continue;
        }
        const Index due = wheel_.first_due(now);
        if (due == 0) {
            const Time next =
                wheel_.first_deferred() != 0 ? bandwidth_.next(bandwidth_burst) : never;
            return more_reports ? now : wheel_.next_due(std::min(next, now + 500ms));
        }
        if (paths_[due].machine.deadline() <= now && !bandwidth_.allows(bandwidth_burst, now)) {
            context_.counters.add(Counter::probe_deferred);
            wheel_.defer(due);
        } else {
            context_.counters.add(Counter::timer_late, wheel_.lag(now) > 10ms - TimerWheel::tick);
            run_timer(due);
        }
    }
    return now;
}

bool PathManager::take_reports() {
    bool more = false;
    for (unsigned worker = 0; worker < tables_.size(); ++worker) {
        for (size_t taken = 0; taken < batch; ++taken) {
            PathEvent event{};
            if (tables_[worker].events.pop({&event, 1}) == 0) {
                break;
            }
            take(worker * stride_ + event.path, event);
        }
        more |= tables_[worker].events.size() != 0;
    }
    return more;
}

void PathManager::take(Index id, const PathEvent& event) {
    Path& path = paths_[id];
    const Time now = context_.now;
    if (event.kind == PathEvent::Kind::opened) {
        open(id, event.departure);
    } else if (!path.open) {
        return;  // the worker has yet to hear that it is closed
    } else if (event.kind == PathEvent::Kind::used) {
        path.departure = event.departure;
        path.machine.on_link_mtu(ports_[path.departure.egress]->mtu(), now);
        path.machine.on_data(now);
        if (path.follows) {
            consult_kin(id);
        }
    } else if (event.kind == PathEvent::Kind::too_big) {
        const bool accepted = path.machine.on_ptb(event.token, event.mtu, now);
        context_.counters.add(accepted ? Counter::ptb_accepted : Counter::ptb_rejected,
                              event.token.has_value());
    } else if (path.machine.on_answer(*event.token, now, {event.mtu, event.returned_pmtu})) {
        context_.counters.add(Counter::answer_accepted);
        path.peer_mtu = static_cast<u16>(std::min<u32>(event.mtu, max_length));
        path.returns_min_pmtu |= event.returned_pmtu != 0;
        share_answer(id);
        settle(id, event.mrds);
        return;
    } else {
        context_.counters.add(Counter::answer_unexpected);
    }
    settle(id);
}

void PathManager::open(Index id, const Departure& departure) {
    const dplpmtud::Machine fresh{options_.timers, flow(id).family,
                                  ports_[departure.egress]->mtu()};
    Path& path = *std::construct_at(&paths_[id], Path{fresh, departure});
    ++open_counts_[id / stride_];
    context_.counters.add(Counter::paths_open);

    path.machine.on_data(context_.now);
    consult_kin(id);
}

/// A crowded table keeps idle paths for less long.
Time PathManager::idle_at(Index id) const noexcept {
    const bool crowded = open_counts_[id / stride_] > options_.capacity / 8 * 7;
    return paths_[id].machine.last_data() +
           std::min<Duration>(options_.idle_timeout, crowded ? 30s : never);
}

bool PathManager::close_if_idle(Index id) {
    const Index own = id % stride_;
    if (context_.now < idle_at(id) || tables_[id / stride_].to_close.push({&own, 1}) == 0) {
        return false;
    }
    paths_[id].open = false;
    wheel_.cancel(id);
    --open_counts_[id / stride_];
    context_.counters.subtract(Counter::paths_open);
    return true;
}

void PathManager::run_timer(Index id) {
    if (close_if_idle(id)) {
        return;
    }
    wheel_.cancel(id);
    Path& path = paths_[id];
    const bool was_silent = path.machine.state() == dplpmtud::State::disabled;
    if (path.follows && !was_silent) {
        consult_kin(id);
    }
    if (const auto probe = path.machine.poll(context_.now, tokens_.next())) {
        send(id, *probe);
    }
    if (!path.follows && !was_silent && path.machine.state() == dplpmtud::State::disabled) {
        share_silence(id);
    }
    settle(id);
}

void PathManager::send(Index id, const dplpmtud::Probe& probe) {
    const Departure& departure = paths_[id].departure;
    const Envelope envelope{.flow = flow(id),
                            .traffic_class = departure.traffic_class,
                            .flow_label = departure.flow_label};
    const Signal signal = Signal::probe(envelope, probe, ports_[departure.egress]->mtu());
    bandwidth_.spend(Duration{signal.size() * 8 * std::nano::den / options_.probe_bits_per_second},
                     context_.now);

    Packet* packet =
        context_.create(static_cast<PortId>(departure.egress), departure.link_size + signal.size());
    if (packet != nullptr) {
        put(packet->frame(), Bytes{departure.link}.first(departure.link_size));
        packet->headers = signal.write(packet->frame(), departure.link_size);
        context_.counters.add(Counter::probe_sent);
        exchange_.send(context_, id / stride_, {&packet, 1});
    }
}

/// After any event: publishes the path's view, and sets its timer.
void PathManager::settle(Index id, std::optional<Mrds> mrds) {
    using Peer = PathView::Peer;
    const dplpmtud::Machine& machine = paths_[id].machine;
    const PathView before = view(id);
    const Mrds peer_mrds =
        mrds.value_or(before.peer == Peer::answers ? Mrds{before.mrds_size, before.mrds_segments}
                                                   : assumed_mrds(flow(id).family));
    const PathView after{machine.size(), peer_mrds.size, peer_mrds.segments,
                         machine.peer_answers()                         ? Peer::answers
                         : machine.state() == dplpmtud::State::disabled ? Peer::silent
                                                                        : Peer::unknown,
                         machine.is_settled()};
    PathTable& table = tables_[id / stride_];
    if (after.size < dplpmtud::base_plpmtu(flow(id).family)) {
        table.has_narrow_path = true;
    }
    if (after != before) {
        table.views[id % stride_].store(after);
    }
    if (after.peer != before.peer || after.settled != before.settled) {
        table.news.fetch_add(1, std::memory_order_release);
        exchange_.doorbell(id / stride_).ring();
    }
    if (after.peer != Peer::unknown && (after.peer != before.peer || after.size != before.size)) {
        log_change(id);
    }
    const Time latest = std::max(idle_at(id), context_.now + 100ms);
    // A path that waits for its seeker's first answer looks again soon.
    const Time due =
        paths_[id].follows && after.peer == Peer::unknown ? context_.now + 5ms : machine.deadline();
    if (!wheel_.is_deferred(id)) {
        wheel_.set(id, std::clamp(due, context_.now, latest));
    }
}

void PathManager::log_change(Index id) {
    if (!log_lines_.take(log_rate, context_.now)) {
        context_.counters.add(Counter::log_suppressed);
        return;
    }
    const dplpmtud::Machine& machine = paths_[id].machine;
    log("path {}: {} ({})", to_string(flow(id)),
        machine.peer_answers() ? fmt::format("pmtu {}", machine.size()) : "no answer, so plain UDP",
        name_of(machine.cause()));
}

}  // namespace surplus
