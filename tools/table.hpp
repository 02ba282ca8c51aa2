// Reports as text for people.
#pragma once

#include "control/json.hpp"

namespace surplus {

/// Objects that have the same fields, as columns under the field names.
std::string format_table(const Json& rows);

/// The headline counters, and any other that is not zero.
std::string format_counters(const Json& counters);

}  // namespace surplus
