#include "control/controller.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <poll.h>
#include <systemd/sd-daemon.h>

#include "control/config_values.hpp"
#include "control/reports.hpp"
#include "control/telemetry.hpp"
#include "os/log.hpp"
#include "os/text.hpp"

namespace surplus {

using namespace std::chrono_literals;

Controller::Controller(Config config, Ports ports, std::function<Config()> reread)
    : config_(std::move(config)),
      dataplane_(config_, std::move(ports)),
      reread_(std::move(reread)) {
    if (config_.control || (config_.serves_control && !config_.offline())) {
        server_.emplace(loop_, config_.control,
                        [this](const Command& command) { return execute(command); });
    }
    if (config_.metrics) {
        metrics_.emplace(loop_, *config_.metrics, dataplane_);
    }
    serve_telemetry(loop_, dataplane_);
    loop_.watch(links_.fd(), POLLIN, [this] {
        links_.drain();
        std::ranges::for_each(dataplane_.ports(), &Port::refresh);
    });
    loop_.watch(dataplane_.doorbell().fd(), POLLIN, [this] { dataplane_.doorbell().disarm(true); });
    loop_.watch(signals_.fd(), POLLIN, [this] { take_signal(); });
    dataplane_.start();
    sd_notify(0, "READY=1");
}

void Controller::take_signal() {
    const int number = signals_.take();
    if (number == SIGHUP && reread_) {
        reload_wanted_ = true;
    } else if (number != 0 && stop_signals_++ == 0) {
        sd_notify(0, "STOPPING=1");
        dataplane_.withdraw();
    }
}

/// A second signal does not wait for the endpoint's peers.
bool Controller::may_stop() const noexcept {
    return stop_signals_ > 1 || (stop_signals_ == 1 && !dataplane_.is_needed());
}

void Controller::continue_reload() {
    if (!next_config_.valid() && std::exchange(reload_wanted_, false)) {
        sd_notify(0, "RELOADING=1");
        next_config_ = std::async(std::launch::async, reread_);
    }
    if (!next_config_.valid() || next_config_.wait_for(0s) != std::future_status::ready) {
        return;
    }
    try {
        const Config next = next_config_.get();
        const std::vector<std::string_view> waiting = check_reload(config_, next);
        dataplane_.reconfigure(next);
        log("reloaded{}{}", waiting.empty() ? "" : "; these changes wait for a restart: ",
            fmt::join(waiting, ", "));
        dataplane_.own_counters().add(Counter::reloaded);
    } catch (const std::exception& error) {
        log("reload refused, so the old configuration stays: {}", error.what());
        dataplane_.own_counters().add(Counter::reload_refused);
    }
    sd_notify(0, "READY=1");
}

bool Controller::run_until(Time end) {
    while (!may_stop() && !dataplane_.finished()) {
        if (dataplane_.now() >= end) {
            return true;
        }
        dataplane_.doorbell().arm();
        const Time next = std::min(dataplane_.serve(), end);
        const bool expects_news =
            config_.offline() || next_config_.valid() || reload_wanted_ || stop_signals_ != 0;
        loop_.run_once(std::min<Duration>(next - dataplane_.now(), expects_news ? 2ms : 500ms));
        dataplane_.tracing().expire();  // only once its client has had a turn
        continue_reload();
        log_suspicious_traffic();
    }
    return false;
}

std::string Controller::summary() const {
    return fmt::format("{} ports, {} worker(s), {} kernels, {}{}", config_.ports.size(),
                       dataplane_.workers().size(), kernels().name,
                       dataplane_.has_hugepages() ? "hugepages" : "no hugepages",
                       server_ ? ", control socket " + server_->path() : "");
}

Json Controller::execute(const Command& command) {
    enum : u8 { show, route, neighbor, trace, reprobe, clear };
    const size_t verb = choose("command", command.front(),
                               {"show", "route", "neighbor", "trace", "reprobe", "clear"});
    if (verb == trace) {
        return dataplane_.tracing().execute(std::span{command}.subspan(1));
    }
    if (verb == clear) {
        choose("subject", command.size() == 2 ? command[1] : "", {"counters"});
        for (const Subject& subject : subjects()) {
            if (Baseline::covers(subject.name)) {
                baseline_.set(subject.name, subject.report(dataplane_, ""));
            }
        }
        return {};
    }
    if (verb == reprobe && command.size() <= 2) {
        return dataplane_.probe_now(command.size() == 2 ? std::optional{parse_prefix(command[1])}
                                                        : std::nullopt);
    }
    if (verb == reprobe || (command.size() != 3 && (verb != show || command.size() != 2))) {
        throw UsageError{fmt::format("{} has too few or too many words", command.front())};
    }
    const std::string text = command.size() == 3 ? command[2] : "";
    if (verb == show) {
        const Subject& subject = choose_entry("subject", command[1], subjects());
        return baseline_.since(subject.name, subject.report(dataplane_, text));
    }
    RouterControl& router = dataplane_.router();
    const bool adds = choose("action", command[1], {"add", "del"}) == 0;
    if (verb == route) {
        adds ? router.add_route(text) : router.delete_route(text);
    } else {
        adds ? router.add_neighbor(text) : router.delete_neighbor(text);
    }
    return {};
}

// RFC 9868 §10, §15 and §25.2 ask for these to be logged, at a limited rate.
void Controller::log_suspicious_traffic() {
    if (config_.offline() || dataplane_.now() < next_log_) {
        return;
    }
    next_log_ = dataplane_.now() + 500ms;
    Counters totals;
    dataplane_.add_counters(totals);
    for (const Counter counter :
         {Counter::udp_length_bad, Counter::option_limit, Counter::drop_apc_missing}) {
        const u64 total = totals[counter];
        if (const u64 before = std::exchange(logged_[counter], total); total != before) {
            const CounterInfo& about = counter_table[static_cast<size_t>(counter)];
            log("{} more with {}: {}", total - before, about.name, about.description);
            next_log_ = dataplane_.now() + 10s;
        }
    }
}

}  // namespace surplus
