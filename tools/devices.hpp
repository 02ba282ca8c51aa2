#pragma once

namespace surplus {

/// Lists the cards and interfaces that could be ports, and what this machine lacks for them.
void print_devices(bool json);

}  // namespace surplus
