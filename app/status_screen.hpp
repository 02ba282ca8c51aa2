// The diagnosis as text, for `surplus status` and `surplus top`.
#pragma once

#include "control/json.hpp"

namespace surplus {

/// `status` is an instance's answer to the command of that name. This is its summary, and each
/// problem with its remedy.
std::string format_verdict(const Json& status);
/// Each is a table under a heading.
std::string format_peers(const Json& status);
std::string format_losses(const Json& status);

}  // namespace surplus
