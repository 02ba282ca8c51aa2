// How the subcommands talk to a running instance.
#pragma once

#include "app/command_line.hpp"
#include "control/control_socket.hpp"

namespace surplus {

class ControlClient : Pinned {
public:
    /// Adds `--control` to `line`.
    explicit ControlClient(CommandLine& line) {
        line.option("control", "SOCKET", "the instance's control socket",
                    [this](auto given) { path = given; });
    }

    /// Sends a command. Throws what the instance threw.
    Json ask(const Command& command) const;
    /// Fetches a report. Of a long table, it fetches only the pages that hold the first `rows`.
    Json show(const std::string& subject, size_t rows = 1) const;
    /// Prints a whole report, as a table or as JSON.
    void print(const std::string& subject, bool json) const;

    std::optional<std::string> path;  ///< None for the default socket.

private:
    Json fetch_rows(const std::string& subject, size_t rows,
                    std::optional<std::string>& next) const;
};

}  // namespace surplus
