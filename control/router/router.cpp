// The router's keys, nodes and commands.
#include "control/router/router.hpp"

#include <fmt/core.h>

#include "control/command_table.hpp"
#include "control/config/config_values.hpp"
#include "control/router/route_limits.hpp"
#include "control/router/router_reports.hpp"
#include "control/runtime.hpp"
#include "nodes/router/nodes.hpp"

namespace surplus {
namespace {

constexpr Rate neighbor_discovery_rate = Rate::per_second(10000, 1000);
/// This also bounds the solicitations that a scan of a subnet can cause.
constexpr Rate resolution_rate = Rate::per_second(2000, 1024);

class RouterFeature final : public Feature {
public:
    explicit RouterFeature(OptionsFeature& options) noexcept : options_(options) {}

    void add_keys(Keys& keys, const Config& config) override {
        using enum Key::Change;
        const auto require_mode = [&config] {
            if (config.mode != Mode::router) {
                throw UsageError{"this is for mode = router"};
            }
        };
        const auto list = [&](std::string_view name, const char* value, std::string_view meaning,
                              auto add) -> Key& {
            return keys
                .add(name, value, meaning,
                     [=](std::string_view text) {
                         require_mode();
                         add(text);
                     })
                .set(Key::Repeats::yes);
        };
        list("linux", "NAME[.VLAN]=TAP",
             "mirror a router's interface as a Linux interface named TAP (its twin), for routing "
             "daemons and tools",
             [this, &config](auto text) { config_.add_twin(config, text); })
            .set(is_refused);
        list("address", "NAME[.VLAN]=CIDR", "a router's address, on a port or on one VLAN of it",
             [this, &config](auto text) {
                 const AddressText added{config, config_.interfaces, text};
                 add_address(config_.interfaces,
                             enter_interface(config_.interfaces, added.interface), {added.address});
             })
            .set(takes_effect);
        list("route", "PREFIX=NEXTHOP",
             "a static route. The syntax of `ip route` works too. Several next hops share the "
             "traffic",
             [this](auto text) { config_.add_route(text); })
            .set(takes_effect);
        list("route-file", "FILE", "a file with one route on each line", [this](auto text) {
            config_.add_route_file(std::string{text});
            has_route_file_ = true;
        }).set(takes_effect);
        list("neighbor", "IP=MAC", "a static neighbour", [this](auto text) {
            config_.add_neighbor(text);
        }).set(takes_effect);
        keys.number("icmp-rate", icmp_per_second_, 1, 10'000'000,
                    "the most ICMP errors of each kind that a router sends per second")
            .then(require_mode);
        keys.number("linux-rate", linux_per_second_, 1, 10'000'000,
                    "the most packets per second that a router hands to Linux to forward")
            .then(require_mode);
        keys.on_off("answer-probes", answers_probes_,
                    "answer path MTU probes that are sent to a router's own addresses")
            .then(require_mode)
            .set(takes_effect);
        keys.after("mtu", [this, &config] {
            for (const RouterInterface& interface : config_.interfaces) {
                interface.check_mtu(config.ports[interface.port].mtu.value_or(UINT16_MAX));
            }
        });
    }

    void check(const Config& config) override {
        sort_routes(config_.routes);
        if (config.mode == Mode::router && config_.interfaces.empty()) {
            throw UsageError{
                "a router needs addresses: give --address NAME=CIDR, or --linux NAME=TAP"};
        }
        has_twins_ = std::ranges::any_of(config_.interfaces, &RouterInterface::has_twin);
        if (has_twins_ && config.offline()) {
            throw UsageError{"--linux needs a port that is not a capture file"};
        }
        check_room(config_);
    }

    bool reads_files() const override { return has_route_file_; }

    void add_resources(Resources& resources, const Config& config) const override {
        if (config.mode == Mode::router) {
            resources.buffers +=
                2 * NeighborCache::max_waiting + (has_twins_ ? HandoffRings::ring_size : 0);
            resources.memory += NeighborTable::memory;
            resources.originates_on_control_core = true;
        }
    }

    void start(Runtime& runtime) override {
        if (runtime.config.mode != Mode::router) {
            return;
        }
        runtime_ = &runtime;
        runtime.control.entry.received |= need::route;
        runtime.control.entry.originated |= need::route_own;
        control_.emplace(std::move(config_), runtime);
        shared_.emplace(control_->table(), runtime.ports, runtime.config.clamps_mss, has_twins_,
                        answers_probes_);
    }

    void add_nodes(Graph& graph, Context& context) override {
        if (!control_) {
            return;
        }
        const nodes::Router& router = *shared_;
        const auto add = [&](NodePtr node) { graph.add(Stage::forward, std::move(node)); };
        const nodes::TransitPolicy& policy = options_.state_of(context).policy;
        graph.add(Stage::lookup, nodes::route(context, router));
        add(nodes::local(context, router));
        add(nodes::echo(context, router));
        add(nodes::answer_probe(context, options_.state_of(context).responder));
        add(nodes::route_own(context, router));
        if (router.clamps_mss) {
            add(nodes::mss_clamp(context, router));
        }
        add(nodes::oversize(context, router, policy));
        add(nodes::icmp_error(context, router, icmp_per_second_ / runtime_->config.workers));
        add(nodes::route_error(context, router));
        add(nodes::next_hop(context, router));
        if (has_twins_) {
            add(nodes::punt_linux(context, runtime_->rings,
                                  linux_per_second_ / runtime_->config.workers));
        }
        add(nodes::punt(context, runtime_->rings,
                        {"punt_neighbor", need::neighbor_discovery, {{.keeps = Needs::none()}}},
                        {neighbor_discovery_rate, true}));
        add(nodes::punt(context, runtime_->rings,
                        {"punt_unresolved",
                         need::resolution,
                         {{.keeps = Needs::inherited(), .asks = need::route_own},
                          {.keeps = Needs::none(), .asks = need::icmp_error}}},
                        {resolution_rate}));
    }

    void add_commands(CommandTable& commands) override {
        using Words = CommandTable::Words;
        commands.add_verb(
            {"route", 2, 2, [this](Words words) { return run_route(words[0], words[1]); }});
        const auto add_table = [&](std::string_view name, auto add, auto remove) {
            commands.add_verb({name, 2, 2, [=, this](Words words) {
                                   RouterControl& router = running();
                                   const bool adds =
                                       choose("action", words[0], {"add", "del"}) == 0;
                                   (router.*(adds ? add : remove))(words[1]);
                                   return Json{};
                               }});
        };
        add_table("address", &RouterControl::add_address, &RouterControl::delete_address);
        add_table("neighbor", &RouterControl::add_neighbor, &RouterControl::delete_neighbor);
        commands.add_subject(
            {"routes", [this](auto cursor) { return report_routes(running(), cursor); }});
        commands.add_subject({"addresses", [this](auto) { return report_addresses(running()); }});
        commands.add_subject({"neighbors", [this](auto cursor) {
                                  RouterControl& router = running();
                                  return report_neighbors(router, cursor, runtime_->control.now);
                              }});
    }

    TimePoint serve() override { return control_ ? control_->serve() : never; }

    void reload(const Feature& next) override {
        const auto& settings = static_cast<const RouterFeature&>(next);
        if (control_) {
            running().configure(settings.config_);
            shared_->answers_probes = settings.answers_probes_;
        }
    }

    void flush() override {
        if (control_) {
            control_->neighbors().flush();
        }
    }

private:
    RouterControl& running() {
        if (!control_) {
            throw UsageError{"this instance is a wire, not a router"};
        }
        control_->catch_up_with_linux();
        return *control_;
    }

    Json run_route(std::string_view action, std::string_view text) {
        RouterControl& router = running();
        switch (choose("action", action, {"add", "replace", "del", "get", "show"})) {
        case 0: router.add_route(text); return {};
        case 1: router.replace_route(text); return {};
        case 2: router.delete_route(text); return {};
        case 3: return report_route_for(router, text);
        default: return report_routes_to(router, text);
        }
    }

    OptionsFeature& options_;
    RouterConfig config_;  // until the start
    bool has_twins_ = false;
    bool has_route_file_ = false;
    u32 icmp_per_second_ = 1000;
    u32 linux_per_second_ = 50000;
    bool answers_probes_ = false;

    Runtime* runtime_ = nullptr;
    std::optional<RouterControl> control_;
    std::optional<nodes::Router> shared_;
};

}  // namespace

std::unique_ptr<Feature> make_router_feature(OptionsFeature& options) {
    return std::make_unique<RouterFeature>(options);
}

}  // namespace surplus
