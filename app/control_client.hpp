// How the subcommands talk to a running instance. With no `path`, they ask the default socket.
#pragma once

#include "control/control_socket.hpp"

namespace surplus {

/// Sends a command. Throws what the instance threw.
Json ask(const std::optional<std::string>& path, const Command& command);
/// Asks for a report, and hands it to `take`: a long table in parts of at least `rows` rows, until
/// `take` returns false.
void ask_to_show(const std::optional<std::string>& path, const std::string& subject, size_t rows,
                 const std::function<bool(const Json&)>& take);
/// The first such part.
Json ask_to_show(const std::optional<std::string>& path, const std::string& subject,
                 size_t rows = 1);
/// Prints a whole report, as a table or as JSON.
void print_report(const std::optional<std::string>& path, const std::string& subject, bool json);

}  // namespace surplus
