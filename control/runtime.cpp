#include "control/runtime.hpp"

#include "nodes/common/nodes.hpp"

namespace surplus {

Runtime::Runtime(Config& settings, const Ports& started_ports, Pool& pool, EventLoop& events)
    : config(settings),
      ports(started_ports),
      loop(events),
      rings(config.workers),
      rcu(config.workers),
      control{.worker = rings.control_core(), .pool = pool, .capture_time = config.offline()},
      resources(config.resources()),
      features_(std::move(settings.features)) {
    log_level = config.log_level;
    for (const auto& feature : features_) {
        feature->start(*this);
    }
}

void Runtime::build(Graph& graph, Context& context) {
    graph.add(Stage::receive, nodes::rx(context, ports, rings, config.burst));
    graph.add(Stage::receive, nodes::classify(context));
    if (config.workers > 1) {
        graph.add(Stage::receive, nodes::steer(context, ports, rings));
    }
    if (config.workers > 1 || resources.originates_on_control_core) {
        graph.add(Stage::receive, nodes::handoff(context, rings));
    }
    for (const auto& feature : features_) {
        feature->add_nodes(graph, context);
    }
    graph.add(Stage::transmit, nodes::tx(context, ports, rings));
    graph.connect();
}

TimePoint Runtime::serve(TimePoint now) {
    control.now = now;
    TimePoint next = punts.serve() ? now : never;
    for (const auto& feature : features_) {
        next = std::min(next, feature->serve());
    }
    return next;
}

void Runtime::reload(const Config& next) {
    for (size_t index = 0; index < features_.size(); ++index) {
        features_[index]->check_reload(*next.features[index]);
    }
    for (size_t index = 0; index < features_.size(); ++index) {
        features_[index]->reload(*next.features[index]);
    }
    log_level = next.log_level;
}

void Runtime::flush() {
    while (punts.serve()) {
    }
    std::ranges::for_each(features_, &Feature::flush);
}

}  // namespace surplus
