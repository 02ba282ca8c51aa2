#pragma once

#include "control/config.hpp"

namespace surplus {

/// Adds the rule that the value of an `endpoint` key describes. Throws `UsageError`.
void add_endpoint(Config& config, std::string_view text);

}  // namespace surplus
