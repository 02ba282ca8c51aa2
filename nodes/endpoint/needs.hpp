#pragma once

#include "pipeline/need.hpp"

namespace surplus::need {

/// Every packet that a host receives.
inline const Need endpoint_sample{"endpoint_sample"};
/// Every packet that is received.
inline const Need endpoint_classify{"endpoint_classify"};
/// A packet that has been in the hold queue, and must not be held again.
inline const Need endpoint_released{"endpoint_released"};
/// A TCP SYN from or to an inside port.
inline const Need endpoint_mss{"endpoint_mss"};
/// UDP from an inside port.
inline const Need endpoint_out{"endpoint_out"};
/// UDP or ICMP to an inside port.
inline const Need endpoint_in{"endpoint_in"};

}  // namespace surplus::need
