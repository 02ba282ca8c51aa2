#include "control/web/status_page.hpp"

#include <cmath>

#include "control/health_monitor.hpp"
#include "control/reports.hpp"

namespace surplus {

// scripts/embed.py defines these.
Bytes status_html();
Bytes status_css();
Bytes status_js();

namespace {

HttpPage embedded(std::string_view path, std::string_view content_type, Bytes file) {
    return {path, content_type,
            [file](const HttpRequest&, bool) { return std::string{file.begin(), file.end()}; }};
}

}  // namespace

StatusPage::StatusPage(const Dataplane& dataplane, HttpServer& server)
    : dataplane_(dataplane),
      latest_(sample(dataplane.now())),
      previous_(latest_),
      history_(latest_.ports.size()) {
    server.add(embedded("/", "text/html; charset=utf-8", status_html()));
    server.add(embedded("/status.css", "text/css; charset=utf-8", status_css()));
    server.add(embedded("/status.js", "text/javascript; charset=utf-8", status_js()));
    server.add({"/status.json", json_content_type,
                [this](const HttpRequest&, bool) { return figures(); }});
}

StatusPage::Sample StatusPage::sample(TimePoint now) const {
    return {now, report_named_ports(dataplane_), report_nodes(dataplane_)};
}

TimePoint StatusPage::serve(TimePoint now) {
    if (now < latest_.time + interval) {
        return latest_.time + interval;
    }
    previous_ = std::exchange(latest_, sample(now));
    figures_.clear();
    // After a stall, its mean rate stands for each sample that was missed.
    const size_t passed = std::min<size_t>((now - previous_.time) / interval, samples_kept);
    for (size_t port = 0; port < history_.size(); ++port) {
        const auto of = [&](const char* field) {
            return rate(previous_.ports[port][field], latest_.ports[port][field]);
        };
        std::deque<PortRates>& history = history_[port];
        history.insert(history.end(), passed,
                       {of("rx_packets"), of("rx_bytes"), of("tx_packets"), of("tx_bytes")});
        while (history.size() > samples_kept) {
            history.pop_front();
        }
    }
    return now + interval;
}

/// Rounded up, so that a single packet shows.
u64 StatusPage::rate(const Json& before, const Json& now) const {
    const double seconds = std::chrono::duration<double>{latest_.time - previous_.time}.count();
    const double more = now.get<double>() - before.get<double>();
    return more > 0 ? static_cast<u64>(std::ceil(more / seconds)) : 0;
}

Json StatusPage::describe_ports() const {
    Json rows = Json::array();
    for (size_t port = 0; port < history_.size(); ++port) {
        Json& row = rows.emplace_back();
        for (const char* field : {"name", "driver", "link", "mtu"}) {
            row[field] = latest_.ports[port][field];
        }
        const auto series = [&](u64 PortRates::* figure) {
            Json::array_t values;
            values.reserve(history_[port].size());
            for (const PortRates& rates : history_[port]) {
                values.emplace_back(rates.*figure);
            }
            return values;
        };
        row["rx_packets"] = series(&PortRates::rx_packets);
        row["rx_bytes"] = series(&PortRates::rx_bytes);
        row["tx_packets"] = series(&PortRates::tx_packets);
        row["tx_bytes"] = series(&PortRates::tx_bytes);
    }
    return rows;
}

Json StatusPage::describe_nodes() const {
    Json rows = Json::array();
    for (size_t index = 0; index < latest_.nodes.size(); ++index) {
        const Json& node = latest_.nodes[index];
        rows.push_back({{"name", node["name"]},
                        {"rate", rate(previous_.nodes[index]["packets"], node["packets"])},
                        {"next", node["next"]}});
    }
    return rows;
}

const std::string& StatusPage::figures() {
    if (figures_.empty()) {
        figures_ = to_line({{"interval_s", interval.count()},
                            {"ports", describe_ports()},
                            {"nodes", describe_nodes()}});
    }
    return figures_;
}

}  // namespace surplus
