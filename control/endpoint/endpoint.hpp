#pragma once

#include "control/options/options.hpp"

namespace surplus {

/// Acts as the UDP Options endpoint for the hosts that its rules name.
std::unique_ptr<Feature> make_endpoint_feature(OptionsFeature& options);

}  // namespace surplus
