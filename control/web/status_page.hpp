#pragma once

#include <deque>

#include "control/dataplane.hpp"
#include "control/json.hpp"
#include "control/web/http_server.hpp"

namespace surplus {

/// Serves the files of control/web/, and the rates of ports and nodes that their script draws.
///
/// The figures are sampled on a timer, whether or not a browser is open, so that the page has the
/// last minutes at once. A request only copies the latest sample's text. Features serve their own
/// tables: see `Feature::add_pages`.
class StatusPage : Pinned {
public:
    static constexpr std::chrono::seconds interval{2};
    static constexpr size_t samples_kept = 150;

    StatusPage(const Dataplane& dataplane, HttpServer& server);

    /// Takes a sample if one is due. Returns when the next is.
    TimePoint serve(TimePoint now);

private:
    struct Sample {
        TimePoint time;
        Json ports;
        Json nodes;
    };

    /// In one second.
    struct PortRates {
        u64 rx_packets;
        u64 rx_bytes;
        u64 tx_packets;
        u64 tx_bytes;
    };

    Sample sample(TimePoint now) const;
    u64 rate(const Json& before, const Json& now) const;
    Json describe_ports() const;
    Json describe_nodes() const;
    const std::string& figures();

    const Dataplane& dataplane_;
    Sample latest_;
    Sample previous_;
    std::vector<std::deque<PortRates>> history_;  // for each port, the oldest first
    std::string figures_;                         // empty until someone asks for the latest sample
};

}  // namespace surplus
