// The endpoint's tables on the status page.
#pragma once

#include "control/endpoint/endpoint_reports.hpp"
#include "control/json.hpp"
#include "control/web/http_request.hpp"

namespace surplus {

/// Lists only the first rules, so that the work is bounded.
Json status_of_rules(const RulesView& rules, bool shows_addresses);

/// Scans a few thousand paths, starting at the request's `from`, and counts those that match its
/// `address` and `problems`. Lists up to `rows` of them, after the first `skip`. `next` in the
/// result is the `from` with which to continue.
Json status_of_paths(const PathManager& paths, const HttpRequest& request, bool shows_addresses,
                     TimePoint now);

}  // namespace surplus
