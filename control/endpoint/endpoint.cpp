// The endpoint's keys, nodes and commands.
#include "control/endpoint/endpoint.hpp"

#include "control/command_table.hpp"
#include "control/config/config_values.hpp"
#include "control/endpoint/endpoint_config.hpp"
#include "control/endpoint/endpoint_control.hpp"
#include "control/endpoint/endpoint_diagnosis.hpp"
#include "control/endpoint/endpoint_metrics.hpp"
#include "control/endpoint/endpoint_reports.hpp"
#include "control/endpoint/endpoint_status.hpp"
#include "control/endpoint/host/kernel_rules.hpp"
#include "control/endpoint/host/prompter.hpp"
#include "control/endpoint/rule_commands.hpp"
#include "control/runtime.hpp"
#include "control/web/http_server.hpp"
#include "drivers/host/diverter.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "os/log.hpp"
#include "os/random.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

class EndpointFeature final : public Feature {
public:
    explicit EndpointFeature(OptionsFeature& options) noexcept : options_(options) {}

    void add_keys(Keys& keys, const Config& config) override {
        keys.add("endpoint", "RULE",
                 "carry large datagrams between local and remote hosts. RULE is "
                 "inside=NAME,local=PREFIX,remote=PREFIX, or in host mode just remote=PREFIX. "
                 "remote may also be a DNS name. A rule may also have ports=N[-M], "
                 "peer=discover|known|always, apc=off|on|require, "
                 "oversize=frag|ptb, quic=pass|carry, wrap=off|on",
                 [this, &config](std::string_view text) { list_.add(parse_rule(config, text)); })
            .set(Key::Repeats::yes)
            .set(Key::Change::takes_effect);
        keys.duration("dns-interval", dns_interval_, 1s, 24h,
                      "how often the DNS names in endpoint rules are looked up");
        keys.number("peer-port", settings_.peer_port, 1, 65535,
                    "the UDP port on which endpoints greet each other. Both ends need the same");
        keys.duration("endpoint-wait", settings_.wait, 0s, 10s,
                      "how long a large datagram or a TCP SYN is held for the peer's answer. On a "
                      "path with a long round trip, it is four round trips once that is known");
        keys.number("endpoint-buffers", settings_.max_held, 64, 1 << 20,
                    "the most frames that each worker holds while it waits for peers");
        dplpmtud::Settings& timers = settings_.timers;
        keys.duration(
                "probe-timer", timers.probe_timer, 1ms, 1h,
                "the shortest time before a probe counts as lost. A value under 1s is raised to 1s")
            .then([&timers] {
                if (timers.probe_timer < 1s) {
                    log("the probe timer is raised to 1s, the least that RFC 8899 allows");
                }
            });
        keys.duration(
            "confirm-timer", timers.confirmation_timer, 10ms, 24h,
            "how often the MTU of a path in use is checked. Busy flows are checked more often");
        keys.duration("raise-timer", timers.raise_timer, 10ms, 24h,
                      "how often to look whether a path's MTU has grown");
        keys.rate("probe-bandwidth", settings_.probe_bits_per_second, 1000, 1'000'000'000'000,
                  "the most bits per second for all probes together");
        keys.number(
            "paths", settings_.max_paths, 1, 1 << 24,
            "the most paths that each worker keeps. Each flow with large datagrams has one");
        keys.number("peers", settings_.max_peers, 1, 1 << 24,
                    "the most peers that each worker keeps. Each pair of a local and a remote host "
                    "is one");
        keys.duration("path-timeout", settings_.idle_timeout, 1s, 24h,
                      "how long an idle path or peer is remembered");
    }

    void check(const Config& config) override {
        settings_.is_host = config.host_stack().has_value();
        settings_.is_router = config.mode == Mode::router;
        if (settings_.is_host && !is_wanted(config)) {
            throw UsageError{"a host needs a rule, such as --endpoint remote=203.0.113.7"};
        }
        if (config.mode == Mode::wire && config.clamps_mss && !is_wanted(config)) {
            throw UsageError{
                "mss-clamp on a wire needs an endpoint rule, whose paths give the size"};
        }
        // A reload does this on its own thread, and so spares the control core the sorting.
        configured_ = list_.expand();
        order_ = traffic_order(configured_);
    }

    void add_resources(Resources& resources, const Config& config) const override {
        if (is_wanted(config)) {
            resources.buffers +=
                config.workers * (settings_.max_held + nodes::EndpointState::max_fragments_held);
            resources.originates_on_control_core = true;
            resources.shares_machine = settings_.is_host;
        }
    }

    void start(Runtime& runtime) override {
        const Config& config = runtime.config;
        runtime_ = &runtime;
        settings_.clamps_mss = config.clamps_mss;
        settings_.keeps_history = config.metrics.has_value();
        settings_.cipher_key = random_value<u64>();
        settings_.hash_seed = random_value<u64>();
        diverter_ = settings_.is_host ? runtime.ports.front()->traits().diverter : nullptr;
        kernel_rules_.emplace(runtime.ports, settings_);
        replace_rules(configured_);
        if (diverter_ != nullptr) {
            warn_of_missing_addresses(rules());
            prompter_.emplace(settings_.peer_port, diverter_->egress_interfaces);
        }
        if (is_wanted(config)) {
            runtime.control.entry.received |=
                need::endpoint_classify | need::endpoint_sample.when(settings_.is_host);
            control_.emplace(
                settings_, rules_.current, runtime.ports, runtime.rings, runtime.control,
                [](const std::string& line) { log("{}", line); },
                std::bind_front(&KernelRules::set_peer, &*kernel_rules_));
        }
        manager_.emplace(list_, runtime.loop, dns_interval_,
                         std::bind_front(&EndpointFeature::change_rules, this));
        if (config.offline()) {
            manager_->await_names();
        }
    }

    void add_nodes(Graph& graph, Context& context) override {
        if (!control_) {
            return;
        }
        nodes::EndpointState& state =
            workers_.emplace_back(context, runtime_->ports, rules_, options_.state_of(context),
                                  control_->channel(context.worker), settings_);
        graph.add(Stage::receive, nodes::endpoint_release(context, state));
        if (settings_.is_host) {
            graph.add(Stage::receive, nodes::endpoint_sample(context, state));
        }
        graph.add(Stage::receive, nodes::endpoint_classify(context, state));
        const auto add = [&](auto make) { graph.add(Stage::translate, make(context, state)); };
        add(nodes::endpoint_withdraw);
        if (settings_.clamps_mss) {
            add(nodes::endpoint_mss);
        }
        add(nodes::endpoint_out);
        add(nodes::endpoint_in);
    }

    void add_commands(CommandTable& commands) override {
        commands.add_verb({"rule", 2, 2, [this](CommandTable::Words words) {
                               if (!control_) {
                                   throw UsageError{
                                       "this instance has no endpoint: start it with --endpoint "
                                       "or --config"};
                               }
                               return change_rule(*manager_, runtime_->config, words);
                           }});
        commands.add_verb({"reprobe", 0, 1, [this](CommandTable::Words words) -> Json {
                               const auto remote = words.empty()
                                                       ? std::nullopt
                                                       : std::optional{parse_prefix(words[0])};
                               if (list_.empty()) {
                                   throw UsageError{"this instance has no endpoint rules"};
                               }
                               return control_->probe_now(remote);
                           }});
        commands.add_subject({"peers", [this](auto cursor) {
                                  return control_ ? report_peers(control_->peers(), cursor)
                                                  : Json{{"rows", Json::array()}};
                              }});
        commands.add_subject({"paths", [this](auto cursor) {
                                  return control_ ? report_paths(control_->paths(), cursor, now())
                                                  : Json{{"rows", Json::array()}};
                              }});
        commands.add_subject({.name = "rules",
                              .report =
                                  [this](std::string_view cursor) {
                                      if (cursor.empty()) {
                                          kernel_rules_->collect(rules());
                                      }
                                      return report_rules(view(), cursor);
                                  },
                              .clear =
                                  [this] {
                                      kernel_rules_->collect(rules());
                                      clear_hits(rules());
                                  }});
    }

    void add_pages(HttpServer& server) override {
        server.add(
            {"/rules.json", json_content_type, [this](const HttpRequest&, bool shows_addresses) {
                 const Counters& counters = runtime_->control.counters;
                 return to_line({{"shows_addresses", shows_addresses},
                                 {"paths_open", counters[counter::paths_open]},
                                 {"paths_silent", counters[counter::paths_silent]},
                                 {"rules", list_.all().size()},
                                 {"rows", status_of_rules(view(), shows_addresses)}});
             }});
        server.add(
            {"/paths.json", json_content_type,
             [this](const HttpRequest& request, bool shows_addresses) {
                 return to_line(
                     control_ ? status_of_paths(control_->paths(), request, shows_addresses, now())
                              : Json{{"rows", Json::array()}, {"next", nullptr}, {"matches", 0}});
             }});
        server.add({"/metrics/peers", MetricsPage::content_type,
                    [this](const HttpRequest&, bool) {
                        return render_peer_metrics(control_ ? &control_->peers() : nullptr);
                    },
                    true});
    }

    TimePoint serve() override {
        if (rules().own_addresses != own_addresses()) {
            publish(rules());
        }
        if (now() >= next_collection_) {
            next_collection_ = now() + RuleMonitor::interval / 2;
            kernel_rules_->collect(rules());
        }
        if (!control_) {
            return never;
        }
        const TimePoint next_lookup = now() + manager_->serve();
        if (!rules_.former.get().all.empty() && !control_->is_withdrawing()) {
            rules_.former.replace({}, runtime_->rcu);
            kernel_rules_->set_former({});
        }
        const TimePoint next = std::min(next_lookup, control_->serve());
        return prompter_ ? std::min(next, prompter_->serve(now(), rules(), control_->peers()))
                         : next;
    }

    void diagnose(Diagnosis& diagnosis) const override {
        diagnose_endpoint(diagnosis, view(), control_ ? &*control_ : nullptr, now());
    }

    void add_metrics(MetricsPage& page) const override { add_rule_metrics(page, rules()); }

    void check_reload(const Feature& next) const override {
        manager_->check_reload(static_cast<const EndpointFeature&>(next).list_);
    }

    void reload(const Feature& next) override {
        const auto& wanted = static_cast<const EndpointFeature&>(next);
        manager_->reload(wanted.list_, wanted.configured_, wanted.order_);
    }

    /// Lets the peers fall back to plain UDP first.
    void prepare_to_stop() override {
        manager_->stop_following();
        prompter_.reset();
        if (control_) {
            control_->withdraw(true);
        }
    }

    bool is_ready_to_stop() const override {
        return !control_ || runtime_->config.offline() || !control_->is_withdrawing();
    }

private:
    const EndpointRules& rules() const noexcept { return rules_.current.get(); }
    TimePoint now() const noexcept { return runtime_->control.now; }
    RulesView view() const noexcept { return {list_, manager_->names(), rules(), runtime_->ports}; }

    void change_rules(EndpointRules fresh, TrafficOrder order) {
        take_hits(fresh, order, rules(), order_);
        replace_rules(std::move(fresh));
        order_ = std::move(order);
        if (control_) {
            control_->withdraw(false);
        }
    }

    void replace_rules(EndpointRules fresh) {
        allocate_hits(fresh, runtime_->config.workers);
        kernel_rules_->stage(fresh);
        rules_.former.replace(rules().as_former(rules_.former.get().all), runtime_->rcu);
        kernel_rules_->set_former(rules_.former.get());
        kernel_rules_->activate(rules());
        publish(std::move(fresh));
    }

    void publish(EndpointRules fresh) {
        fresh.own_addresses = own_addresses();
        fresh.build_index();
        rules_.current.replace(std::move(fresh), runtime_->rcu);
        if (control_) {
            control_->follow_rules();
        }
        if (prompter_) {
            prompter_->start_again();
        }
    }

    const std::vector<Address>& own_addresses() const noexcept {
        return diverter_ != nullptr ? diverter_->own_addresses() : configured_.own_addresses;
    }

    /// Whether there are rules, or a reload may bring some.
    bool is_wanted(const Config& config) const {
        return !list_.empty() || (config.from_file && !config.offline());
    }

    OptionsFeature& options_;
    RuleList list_;
    EndpointRules configured_;  // as read, without the rules that have names
    TrafficOrder order_;        // of the rules in force
    EndpointSettings settings_;
    Duration dns_interval_ = 5s;

    Runtime* runtime_ = nullptr;
    const Diverter* diverter_ = nullptr;  // a host's
    RulesInForce rules_;
    std::optional<RuleManager> manager_;
    std::optional<KernelRules> kernel_rules_;
    TimePoint next_collection_{};
    std::optional<EndpointControl> control_;
    std::optional<Prompter> prompter_;
    std::deque<nodes::EndpointState> workers_;
};

}  // namespace

std::unique_ptr<Feature> make_endpoint_feature(OptionsFeature& options) {
    return std::make_unique<EndpointFeature>(options);
}

}  // namespace surplus
