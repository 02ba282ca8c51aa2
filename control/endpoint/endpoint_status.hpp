// The endpoint's tables on the status page.
#pragma once

#include "control/endpoint/endpoint_reports.hpp"
#include "control/json.hpp"
#include "control/web/http_request.hpp"

namespace surplus {

/// Only the first few, so that the work is bounded.
Json status_of_rules(const RulesView& rules, bool shows_addresses);

/// Looks at a few thousand paths from the request's `from` on, and counts those that match its
/// `address` and `problems`. It lists up to `rows` of them, after the first `skip`. `next` says
/// where to go on from.
Json status_of_paths(const PathManager& paths, const HttpRequest& request, bool shows_addresses,
                     TimePoint now);

}  // namespace surplus
