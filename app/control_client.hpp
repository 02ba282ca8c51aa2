// How the subcommands talk to a running instance. With no `path`, they ask the default socket.
#pragma once

#include "control/control_socket.hpp"

namespace surplus {

/// Sends a command. Throws what the instance threw.
Json ask(const std::optional<std::string>& path, const Command& command);
/// Asks for a report, and joins its pages until there are `enough` rows.
Json ask_to_show(const std::optional<std::string>& path, const std::string& subject,
                 size_t enough = SIZE_MAX);

}  // namespace surplus
