#pragma once

#include "pipeline/need.hpp"

namespace surplus::need {

/// Every packet that is received.
inline const Need route{"route"};

// Packets for the router itself.
inline const Need local{"local"};
inline const Need echo{"echo"};
inline const Need answer_probe{"answer_probe"};

/// Every packet that is made here, but for ICMP errors.
inline const Need route_own{"route_own"};

// Packets on their way to another host.
inline const Need mss_clamp{"mss_clamp", Need::Inherited::yes};
inline const Need mtu_check{"mtu_check", Need::Inherited::yes};
inline const Need next_hop{"next_hop", Need::Inherited::yes};

/// A packet that is given up, and then the error about it.
inline const Need icmp_error{"icmp_error"};
inline const Need route_error{"route_error"};

// Packets for the control core.
inline const Need neighbor_discovery{"neighbor_discovery"};
inline const Need linux_stack{"linux_stack"};
inline const Need resolution{"resolution"};

}  // namespace surplus::need
