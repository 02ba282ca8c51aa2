// What Linux says of the twins, and of the interfaces that belong with them. It is little, so it is
// read whole after any change.
#pragma once

#include <map>

#include "nodes/router/router_interface.hpp"

namespace surplus {

/// The router's interface for each of Linux's that has one.
using InterfaceIndexes = std::map<int, InterfaceId>;

struct KernelLinks {
    struct Twin {
        std::string name;
        bool is_up;
        u16 mtu;
        Mac mac;
        bool is_enslaved;
        /// Nothing while it has IPv6 switched off.
        std::optional<u16> ipv6_mtu;
        /// With those of the macvlans on it that are up.
        std::vector<InterfaceAddress> addresses{};
    };

    std::map<InterfaceId, Twin> twins;
    /// The twins and their macvlans, but for those that are enslaved.
    InterfaceIndexes indexes;
    std::map<std::string, InterfaceId, std::less<>> names;
    std::vector<Address> loopback;
};

KernelLinks read_kernel_links(const InterfaceIndexes& twins);
/// The permanent ones.
std::map<Neighbor, Mac> read_kernel_neighbors(const InterfaceIndexes& indexes);

}  // namespace surplus
