// The router's tables, for `show`. A long one comes a page at a time, from `cursor` on.
#pragma once

#include "control/json.hpp"
#include "control/router/router_control.hpp"

namespace surplus {

Json report_routes(RouterControl& router, std::string_view cursor);
/// Every route to one prefix.
Json report_routes_to(RouterControl& router, std::string_view prefix);
/// The next hops that packets for an address take now. Throws if there is no route.
Json report_route_for(RouterControl& router, std::string_view address);

Json report_addresses(RouterControl& router);
Json report_neighbors(RouterControl& router, std::string_view cursor, TimePoint now);

}  // namespace surplus
