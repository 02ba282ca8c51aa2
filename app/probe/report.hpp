// What `surplus probe` says in the end.
#pragma once

#include "app/probe/measurement.hpp"
#include "control/json.hpp"

namespace surplus {

/// `via` is the user's word for the method.
Json report_measurement(const Measurement& found, const ProbeMethod& method, std::string_view via);
std::string format_measurement(const Measurement& found, const ProbeMethod& method);

}  // namespace surplus
