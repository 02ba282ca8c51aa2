// The subcommands. Each fails by throwing, and is in the file of its name; `host` is with `run`,
// and `address` and `neighbor` with `route`.
#pragma once

#include "app/command_line.hpp"

namespace surplus::commands {

/// Thrown for exit status 1 where the output already says what is wrong.
struct ProblemShown {};

using Main = void(Arguments arguments);

Main address, bench, bypass, capture, clear, devices, gen, host, inspect, neighbor, probe, reload,
    reprobe, respond, route, rule, run, show, status, top, trace;

}  // namespace surplus::commands
