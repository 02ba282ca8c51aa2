// The endpoint's tables on the status page.
#pragma once

#include "control/endpoint/endpoint_reports.hpp"
#include "control/http_request.hpp"
#include "control/json.hpp"

namespace surplus {

/// Only the first few, so that the work is bounded.
Json status_of_rules(const RulesView& rules, bool shows_addresses);

/// A few paths from the request's `from` on, which have its `address` at either end. The work is
/// bounded, so the rows may be few or none although there is a `next` to go on from.
Json status_of_paths(const PathManager& paths, const HttpRequest& request, bool shows_addresses,
                     TimePoint now);

}  // namespace surplus
