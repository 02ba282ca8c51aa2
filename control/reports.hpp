// What `surplus show` shows.
#pragma once

#include "control/dataplane.hpp"
#include "control/json.hpp"

namespace surplus {

/// One flat object of name to total.
Json report_counters(const Counters& counters);
Json report_counters(const Dataplane& dataplane);

/// Arrays, with an object for each port or node.
Json report_ports(const Dataplane& dataplane);
Json report_nodes(const Dataplane& dataplane);

}  // namespace surplus
