#pragma once

#include "control/config/config.hpp"
#include "control/punt_dispatcher.hpp"
#include "drivers/port.hpp"
#include "os/event_loop.hpp"
#include "pipeline/graph.hpp"

namespace surplus {

/// The features of a configuration at work, and what they have to work with. It has no threads and
/// reads no clock: `Dataplane` gives it both, and tests give it neither.
class Runtime : Pinned {
public:
    /// Takes over the features of `settings`, and starts them. The ports have started.
    Runtime(Config& settings, const Ports& started_ports, Pool& pool, EventLoop& events);

    /// Adds one worker's nodes, and connects them.
    void build(Graph& graph, Context& context);

    /// Does what is due on the control core. Returns when there is more, unless its doorbell rings.
    TimePoint serve(TimePoint now);
    /// `next` has passed `check_reload`. If this throws, nothing has changed.
    void reload(const Config& next);
    /// Gives up the packets that the control core holds, or has yet to take.
    void flush();

    const Features& features() const noexcept { return features_; }

    const Config& config;
    const Ports& ports;
    /// The control core's. `serve` follows whatever it has called back.
    EventLoop& loop;
    HandoffRings rings;
    Rcu rcu;
    Context control;
    PuntDispatcher punts{rings};
    const Resources resources;

private:
    Features features_;
};

}  // namespace surplus
