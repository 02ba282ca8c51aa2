#pragma once

#include "control/dataplane.hpp"

namespace surplus {

inline constexpr std::string_view metrics_content_type = "text/plain; version=0.0.4; charset=utf-8";

/// Every metric, in Prometheus's text format.
std::string metrics_page(const Dataplane& dataplane);

}  // namespace surplus
