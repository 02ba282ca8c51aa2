#include "control/controller.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <systemd/sd-daemon.h>

#include "control/reports.hpp"
#include "control/telemetry.hpp"
#include "control/web/metrics.hpp"
#include "control/web/metrics_page.hpp"
#include "os/descriptors.hpp"
#include "os/log.hpp"
#include "protocol/kernels/kernels.hpp"

namespace surplus {

namespace counter {
// clang-format off
inline const Counter log_dropped{"log_dropped", CounterKind::event, "Log lines that were lost, because nobody was reading them"};
// clang-format on
}  // namespace counter

using namespace std::chrono_literals;

namespace {

std::string url_of(const SocketAddress& listener) {
    const Address address = listener.address();
    return is_unspecified(address) ? fmt::format("http://localhost:{}/", listener.port())
                                   : fmt::format("http://{}/", to_string(address, listener.port()));
}

}  // namespace

Controller::Controller(Config config, Ports ports, std::function<Config()> reread)
    : config_(std::move(config)), dataplane_(config_, std::move(ports)) {
    if (config_.control || (config_.serves_control && !config_.offline())) {
        server_.emplace(loop_, config_.control,
                        [this](const Command& command) { return execute(command); });
    }
    if (config_.metrics) {
        http_.emplace(loop_, *config_.metrics, config_.status_access);
    }
    serve_telemetry(loop_, dataplane_);
    loop_.watch(links_.fd(), POLLIN, [this] {
        links_.drain();
        std::ranges::for_each(dataplane_.ports(), &Port::refresh);
    });
    loop_.watch(signals_.fd(), POLLIN, [this] { take_signal(); });
    dataplane_.start(loop_);
    if (reread) {
        reloader_.emplace(dataplane_.runtime(), server_ ? &*server_ : nullptr, std::move(reread));
    }
    health_.emplace(dataplane_);
    add_commands(commands_, dataplane_);
    commands_.add_verb(
        {"status", 0, 0, [this](CommandTable::Words) { return health_->report(true); }});
    commands_.add_verb({"reload", 0, 0, [this](CommandTable::Words) { return request_reload(); }});
    if (http_) {
        add_pages(*http_);
    }
    loop_.watch(dataplane_.doorbell().fd(), POLLIN, [this] { dataplane_.doorbell().disarm(true); });
    require_descriptors(descriptor_reserve);
    sd_notify(0, "READY=1");
}

void Controller::add_pages(HttpServer& server) {
    server.add({"/metrics", MetricsPage::content_type,
                [this](const HttpRequest&, bool) { return render_metrics(dataplane_, *health_); }});
    server.add(
        {"/diagnosis.json", json_content_type, [this](const HttpRequest&, bool shows_addresses) {
             return to_line(health_->report(shows_addresses));
         }});
    status_.emplace(dataplane_, server);
    for (const auto& feature : dataplane_.runtime().features()) {
        feature->add_pages(server);
    }
}

void Controller::take_signal() {
    const int number = signals_.take();
    if (number == SIGHUP && reloader_) {
        reloader_->request();
    } else if (number != 0 && stop_signals_++ == 0) {
        sd_notify(0, "STOPPING=1");
        dataplane_.update_time();
        std::ranges::for_each(dataplane_.runtime().features(), &Feature::prepare_to_stop);
    }
}

/// A second signal does not wait for the features.
bool Controller::may_stop() {
    return stop_signals_ > 1 ||
           (stop_signals_ == 1 &&
            std::ranges::all_of(dataplane_.runtime().features(), &Feature::is_ready_to_stop));
}

Json Controller::request_reload() {
    if (!reloader_ || !server_) {
        throw std::runtime_error{"a run on capture files cannot be reloaded"};
    }
    server_->defer(reloader_->request());
    return {};
}

bool Controller::run_until(TimePoint end) {
    while (!may_stop() && !dataplane_.finished()) {
        if (dataplane_.now() >= end) {
            return true;
        }
        dataplane_.doorbell().arm();
        const TimePoint next =
            std::min({dataplane_.serve(), status_ ? status_->serve(dataplane_.now()) : end,
                      config_.offline() ? end : health_->serve(dataplane_.now()), end});
        const bool expects_news =
            config_.offline() || (reloader_ && reloader_->is_busy()) || stop_signals_ != 0;
        if (loop_.run_once(
                std::min<Duration>(next - dataplane_.now(), expects_news ? 2ms : 500ms))) {
            dataplane_.tracing().expire();  // only once its client has had a turn
        }
        if (reloader_) {
            reloader_->serve();
        }
        log_suspicious_traffic();
    }
    return false;
}

std::string Controller::summary() const {
    return fmt::format("{} ports, {} worker(s), {} checksums, {}{}{}", config_.ports.size(),
                       dataplane_.workers().size(), kernels().name,
                       dataplane_.has_hugepages() ? "hugepages" : "no hugepages",
                       http_ ? ", status page " + url_of(*config_.metrics) : "",
                       server_ ? ", control socket " + server_->path() : "");
}

Json Controller::execute(const Command& command) {
    dataplane_.update_time();
    return commands_.execute(command);
}

// RFC 9868 §10, §15 and §25.2 ask for these to be logged, at a limited rate.
void Controller::log_suspicious_traffic() {
    if (config_.offline() || dataplane_.now() < next_log_) {
        return;
    }
    next_log_ = dataplane_.now() + 500ms;
    Counters& own = dataplane_.runtime().control.counters;
    own.add(counter::log_dropped, dropped_lines() - own[counter::log_dropped]);
    Counters totals;
    dataplane_.add_counters(totals);
    for (const Counter counter : Counter::all()) {
        const u64 total = counter.is_logged() ? totals[counter] : 0;
        if (const u64 before = std::exchange(logged_[counter.name()], total); total != before) {
            log("{} more packet(s) with {}: {}", total - before, counter.name(),
                counter.description());
            next_log_ = dataplane_.now() + 10s;
        }
    }
}

}  // namespace surplus
