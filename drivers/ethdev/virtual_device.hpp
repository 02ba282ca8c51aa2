// What DPDK's virtual devices leave to their users.
#pragma once

#include "drivers/port_spec.hpp"

namespace surplus {

/// Removes the socket file that a server of this port left when it crashed, and says so. Throws if
/// the path is another's.
void clear_socket_path(const PortSpec& spec);
/// Removes the file on which the port has been listening, if any.
void remove_socket_file(const PortSpec& spec);

/// The cause and the remedy, as far as they can be told.
std::string why_virtual_device_failed(const PortSpec& spec);

/// For a client whose server's socket this process may not open: the cause and the remedy.
/// Otherwise empty.
std::string why_server_is_denied(const PortSpec& spec);

/// Whether a driver makes up another address at each start, or none at all.
bool has_random_mac(std::string_view driver) noexcept;
/// A locally administered address that follows from the machine, and the port's name and arguments.
Mac stable_mac(const PortSpec& spec);

}  // namespace surplus
