// The endpoint's metrics. Both pages are bounded, so that a scrape does not delay the timers.
#pragma once

#include "control/endpoint/peer_manager.hpp"
#include "control/web/metrics_page.hpp"

namespace surplus {

/// Adds to `/metrics`, where rules are labelled by number and show no addresses.
void add_rule_metrics(MetricsPage& page, const EndpointRules& rules);

/// The page `/metrics/peers`. `peers` is null if the endpoint has not been started.
std::string render_peer_metrics(const PeerManager* peers);

}  // namespace surplus
