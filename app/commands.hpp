// The subcommands. Each fails by throwing, and is in the file of its name; `host` is with `run`,
// and `address` and `neighbor` with `route`.
#pragma once

#include "app/command_line.hpp"

namespace surplus::commands {

/// Thrown for exit status 1 where the output already says what is wrong.
struct ProblemShown {};

void run(Arguments arguments);
void host(Arguments arguments);
void inspect(Arguments arguments);
void gen(Arguments arguments);
void status(Arguments arguments);
void show(Arguments arguments);
void clear(Arguments arguments);
void devices(Arguments arguments);
void top(Arguments arguments);
void trace(Arguments arguments);
void capture(Arguments arguments);
void route(Arguments arguments);
void address(Arguments arguments);
void neighbor(Arguments arguments);
void rule(Arguments arguments);
void reload(Arguments arguments);
void reprobe(Arguments arguments);
void bench(Arguments arguments);
void probe(Arguments arguments);
void respond(Arguments arguments);
void bypass(Arguments arguments);

}  // namespace surplus::commands
