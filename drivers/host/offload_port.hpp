#pragma once

#include "drivers/port.hpp"
#include "drivers/port_spec.hpp"

namespace surplus {

/// The two ports of a wire with offload. They receive only what offload.bpf.c takes from the
/// kernel, which forwards the rest.
PortPair open_offloaded_wire(const PortSpec& first, const PortSpec& second);

}  // namespace surplus
