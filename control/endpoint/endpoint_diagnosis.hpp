#pragma once

#include "control/diagnosis.hpp"
#include "control/endpoint/endpoint_control.hpp"
#include "control/endpoint/endpoint_reports.hpp"

namespace surplus {

/// Adds the endpoint's problems, its summary and its peers. `control` is null if the endpoint has
/// not been started.
void diagnose_endpoint(Diagnosis& diagnosis, const RulesView& rules, const EndpointControl* control,
                       TimePoint now);

}  // namespace surplus
