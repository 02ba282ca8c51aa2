// What `surplus show` shows of the core.
#pragma once

#include "control/command_table.hpp"
#include "control/dataplane.hpp"
#include "control/json.hpp"

namespace surplus {

/// One flat object of name to total.
Json report_counters(const Counters& counters);
/// Those of every core, and of the ports.
void add_totals(Counters& total, const Dataplane& dataplane);
Json report_counters(const Dataplane& dataplane);

/// An array with each counter's name, kind and meaning.
Json describe_counters();

/// An array with an object for each port or node.
Json report_ports(const Dataplane& dataplane);
Json report_nodes(const Dataplane& dataplane);

/// Adds the core's subjects and verbs, and those of the features.
void add_commands(CommandTable& commands, Dataplane& dataplane);

/// What any instance can show.
std::vector<std::string_view> subject_names();

}  // namespace surplus
