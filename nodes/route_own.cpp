// Finds the next hop for the packets that were made here. The endpoint's pieces are among them, so
// that they take the same one of several equal paths as its probes.
#include "nodes/nodes.hpp"
#include "nodes/router/router.hpp"

namespace surplus::nodes {
namespace {

class RouteOwn final : public Node {
public:
    RouteOwn(Context& worker, Router& router)
        : Node(worker, "route_own", Need::route_own), router_(router) {}

    void process(Burst& burst) noexcept override { router_.route_own(burst); }

private:
    Router& router_;
};

}  // namespace

NodePtr route_own(Context& context, Router& router) {
    return std::make_unique<RouteOwn>(context, router);
}

}  // namespace surplus::nodes
