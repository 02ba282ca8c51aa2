// The seam between the core and its features. The core names none of them but in features.cpp.
#pragma once

#include <memory>
#include <vector>

#include "os/handle.hpp"
#include "util/time_point.hpp"

namespace surplus {

class CommandTable;
struct Config;
struct Context;
struct Diagnosis;
class Graph;
class HttpServer;
class Keys;
class MetricsPage;
class Runtime;

/// What must be known before DPDK starts.
struct Resources {
    u32 buffers = 0;
    size_t memory = 0;  ///< Of DPDK's.
    bool originates_on_control_core = false;
    /// The machine is there for other programs, so the process is sparing with memory and time.
    bool shares_machine = false;
};

/// Every configuration has an object of each feature, which holds its settings. Those of the
/// running one are started, and then also hold the feature's tables. The functions are called in
/// the order in which they stand here, all on the control core.
class Feature : Pinned {
public:
    virtual ~Feature() = default;

    /// `config` has its mode and its ports by the time that these are applied.
    virtual void add_keys(Keys& keys, const Config& config) = 0;
    /// After the last key. Throws `UsageError` for settings that do not go together.
    virtual void check(const Config& /*config*/) {}
    /// Whether its keys name files, which a reload reads again.
    virtual bool reads_files() const { return false; }
    virtual void add_resources(Resources& /*resources*/, const Config& /*config*/) const {}

    /// The ports have started. A feature that the configuration does not use stays idle.
    virtual void start(Runtime& runtime) = 0;
    /// Once for each worker.
    virtual void add_nodes(Graph& graph, Context& context) = 0;
    /// Also for a feature that is idle or not started, so that its commands can say so.
    virtual void add_commands(CommandTable& /*commands*/) {}
    /// Only if there is a metrics port: the tables that the status page shows of this feature.
    virtual void add_pages(HttpServer& /*server*/) {}

    /// Does a bounded share of what is due. Returns when there is more.
    virtual TimePoint serve() { return never; }
    /// Each of these two does a bounded amount of work, whatever the tables hold.
    virtual void diagnose(Diagnosis& /*diagnosis*/) const {}
    virtual void add_metrics(MetricsPage& /*page*/) const {}
    /// Throws if `reload` would refuse `next`. No feature has been reloaded yet.
    virtual void check_reload(const Feature& /*next*/) const {}
    /// Takes the reloadable settings of `next`, which is of its own class. If it throws, it has
    /// changed nothing.
    virtual void reload(const Feature& next) = 0;

    /// The process has been told to stop. It goes on forwarding until every feature is ready.
    virtual void prepare_to_stop() {}
    virtual bool is_ready_to_stop() const { return true; }
    /// The workers have stopped: gives up the packets that the control core holds.
    virtual void flush() {}
};

using Features = std::vector<std::unique_ptr<Feature>>;

/// One of each, with its default settings.
Features make_features();

}  // namespace surplus
