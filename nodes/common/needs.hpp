#pragma once

#include "pipeline/need.hpp"

namespace surplus::need {

/// Every packet that is received, unless a fast lane has finished it.
inline const Need classify{"classify"};
/// The same, where there are several workers.
inline const Need steer{"steer"};

}  // namespace surplus::need
