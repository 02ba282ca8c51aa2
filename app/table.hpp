// Reports as text for people.
#pragma once

#include "control/json.hpp"

namespace surplus {

/// An array of like objects, as columns under their field names.
std::string format_table(const Json& rows);

/// The headline counters, and any other that is not zero.
std::string format_counters(const Json& counters);

}  // namespace surplus
