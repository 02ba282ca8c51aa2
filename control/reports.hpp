// What `surplus show` shows.
#pragma once

#include "control/dataplane.hpp"
#include "control/json.hpp"

namespace surplus {

/// One flat object of name to total.
Json report_counters(const Counters& counters);
Json report_counters(const Dataplane& dataplane);

/// An array with each counter's name, kind and meaning.
Json describe_counters();

/// An array with an object for each port or node.
Json report_ports(const Dataplane& dataplane);
Json report_nodes(const Dataplane& dataplane);

/// Something that `show` can show. A table that may be long comes a page at a time, so that timers
/// are never kept waiting: {"rows":[...],"next":CURSOR}, with no cursor on the last page.
struct Subject {
    std::string_view name;
    Json (*report)(Dataplane&, std::string_view cursor);
};

std::span<const Subject> subjects();

}  // namespace surplus
