#include "control/endpoint/endpoint_control.hpp"

namespace surplus {

using namespace std::chrono_literals;

EndpointControl::EndpointControl(const EndpointSettings& settings,
                                 const Published<EndpointRules>& rules, const Ports& ports,
                                 HandoffRings& rings, Context& context, EndpointLog::Sink sink,
                                 PeerManager::TellKernel tell_kernel)
    : settings_(settings),
      rules_(rules),
      ports_(ports),
      links_(context, rings, settings),
      log_(context, std::move(sink)),
      peers_(settings_, rules, ports, links_, log_, std::move(tell_kernel)),
      paths_(settings_, rules, ports, links_, peers_, log_) {}

TimePoint EndpointControl::serve() {
    const TimePoint now = links_.context.now;
    monitor_.poll(now, rules_.get());
    look_for_overruns();
    const bool has_more = take_reports();
    // Peers and paths can set each other's timers, so both are served twice.
    const TimePoint latest = now + (is_withdrawing() ? 5ms : RuleMonitor::step(rules_.get()));
    const TimePoint next = std::min(peers_.serve(latest), paths_.serve(latest));
    return has_more ? now : paths_.serve(peers_.serve(next));
}

void EndpointControl::look_for_overruns() {
    const TimePoint now = links_.context.now;
    if (now < next_look_ || rules_.get().all.empty()) {
        return;
    }
    next_look_ = now + 250ms;
    u64 missed = 0;
    for (const auto& port : ports_) {
        missed += port->losses().rx_missed;
    }
    if (std::exchange(frames_missed_, missed) != missed) {
        for (unsigned worker = 0; worker < links_.workers(); ++worker) {
            links_.channel(worker).last_overrun = now;
        }
    }
}

bool EndpointControl::take_reports() {
    // Work comes in batches, so that neither reports nor timers nor the control socket starve.
    constexpr size_t batch_size = 256;
    bool has_more = false;
    for (unsigned worker = 0; worker < links_.workers(); ++worker) {
        const auto take = [&]<class Kind>(const Kind& each) {
            if constexpr (std::same_as<Kind, report::ZeroChecksum>) {
                log_.zero_checksum(each.key);
            } else if constexpr (std::same_as<Kind, report::Stranger>) {
                monitor_.take(each, links_.context.now);
            } else if constexpr (requires { each.subject; }) {
                each.subject.kind == report::Subject::Kind::path ? paths_.take(worker, each)
                                                                 : peers_.take(worker, each);
            } else if constexpr (requires { paths_.take(worker, each); }) {
                paths_.take(worker, each);
            } else {
                peers_.take(worker, each);
            }
        };
        Ring<Report>& reports = links_.channel(worker).reports;
        Report next;
        for (size_t taken = 0; taken < batch_size && reports.pop({&next, 1}) != 0; ++taken) {
            std::visit(take, next);
        }
        has_more |= reports.size() != 0;
    }
    return has_more;
}

size_t EndpointControl::probe_now(const std::optional<Prefix>& remote) {
    peers_.probe_now(remote);
    return paths_.probe_now(remote);
}

void EndpointControl::withdraw(bool stops) {
    links_.withdraw(stops, paths_.answers_due());
    paths_.withdraw();
}

}  // namespace surplus
