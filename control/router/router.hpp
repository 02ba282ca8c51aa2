#pragma once

#include "control/options/options.hpp"

namespace surplus {

/// Forwards by longest prefix, under `mode = router`.
std::unique_ptr<Feature> make_router_feature(OptionsFeature& options);

}  // namespace surplus
