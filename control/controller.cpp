#include "control/controller.hpp"

#include <fmt/format.h>
#include <poll.h>

#include "control/reports.hpp"
#include "os/log.hpp"
#include "os/text.hpp"

namespace surplus {

using namespace std::chrono_literals;

Controller::Controller(Config config, Ports ports)
    : config_(std::move(config)), dataplane_(config_, std::move(ports)) {
    if (config_.control || (config_.serves_control && !config_.offline())) {
        server_.emplace(loop_, config_.control,
                        [this](const Command& command) { return execute(command); });
    }
    loop_.watch(links_.fd(), POLLIN, [this] {
        links_.drain();
        std::ranges::for_each(dataplane_.ports(), &Port::refresh);
    });
    loop_.watch(dataplane_.doorbell().fd(), POLLIN, [this] { dataplane_.doorbell().disarm(true); });
    loop_.watch(signals_.fd(), POLLIN, [this] { stopping_ = signals_.take() != 0; });
    dataplane_.start();
}

bool Controller::run_until(Time end) {
    while (!stopping_ && !dataplane_.finished()) {
        if (dataplane_.now() >= end) {
            return true;
        }
        dataplane_.doorbell().arm();
        const Time next = std::min(dataplane_.serve(), end);
        loop_.run_once(
            std::min<Duration>(next - dataplane_.now(), config_.offline() ? 2ms : 500ms));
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
    enum : u8 { show, route, neighbor };
    const size_t verb = choose("command", command.front(), {"show", "route", "neighbor"});
    if (command.size() != 3 && !(verb == show && command.size() == 2)) {
        throw UsageError{fmt::format("{} has too few or too many words", command.front())};
    }
    const std::string text = command.size() == 3 ? command[2] : "";
    if (verb == show) {
        return choose_entry("subject", command[1], subjects()).report(dataplane_, text);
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

// RFC 9868 §10 and §25.2 ask for these to be logged, at a limited rate.
void Controller::log_suspicious_traffic() {
    if (config_.offline() || dataplane_.now() < next_log_) {
        return;
    }
    next_log_ = dataplane_.now() + 500ms;
    Counters totals;
    dataplane_.add_counters(totals);
    for (const Counter counter : {Counter::udp_length_bad, Counter::option_limit}) {
        const u64 total = totals[counter];
        if (const u64 before = std::exchange(logged_[counter], total); total != before) {
            const CounterInfo& about = counter_table[static_cast<size_t>(counter)];
            log("{} more with {}: {}", total - before, about.name, about.description);
            next_log_ = dataplane_.now() + 10s;
        }
    }
}

}  // namespace surplus
