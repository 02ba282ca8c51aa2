#pragma once

#include "drivers/port.hpp"
#include "drivers/port_spec.hpp"

namespace surplus {

/// A host's two ports: one for all its links, and one for the kernel's stack above them. They
/// receive only what host.bpf.c takes from the kernel.
PortPair open_host(const PortSpec& links, const PortSpec& stack);

}  // namespace surplus
