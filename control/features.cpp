// The list of features.
#include "control/endpoint/endpoint.hpp"
#include "control/feature.hpp"
#include "control/options/options.hpp"
#include "control/router/router.hpp"

namespace surplus {

// The router is first, since it refuses a reload only by trying it, and nothing may have changed
// by then.
Features make_features() {
    auto options = std::make_unique<OptionsFeature>();
    OptionsFeature& shared = *options;
    Features all;
    all.push_back(make_router_feature(shared));
    all.push_back(std::move(options));
    all.push_back(make_endpoint_feature(shared));
    return all;
}

}  // namespace surplus
