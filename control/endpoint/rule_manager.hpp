#pragma once

#include "control/endpoint/rule_hits.hpp"
#include "control/endpoint/rule_list.hpp"

namespace surplus {

/// Keeps the rules in force up to date with commands, reloads and DNS. A change that throws has
/// changed nothing.
class RuleManager : Pinned {
public:
    /// Puts rules in force, or throws and leaves the old ones.
    using Install = std::function<void(EndpointRules, TrafficOrder)>;

    struct Deleted {
        size_t number;
        RuleSpec::Origin origin;
    };

    /// Takes charge of `list`, whose rules without DNS names must already be in force.
    RuleManager(RuleList& list, EventLoop& loop, Duration dns_interval, Install install);

    const NameTable& names() const noexcept { return names_; }

    /// Appends a command's rule, and returns its number. Throws `UsageError`.
    size_t add(RuleSpec spec);
    /// Deletes every rule for the same traffic, and returns the first. Throws `UsageError`.
    Deleted remove(const RuleSpec& spec);

    /// Throws `UsageError` if `configured` leaves no room for the rules of commands.
    void check_reload(const RuleList& configured) const;
    /// `expanded` and `order` are precomputed for `configured`, and used if nothing is added to it.
    void reload(const RuleList& configured, const EndpointRules& expanded,
                const TrafficOrder& order);

    /// Starts DNS look-ups, and applies their answers. Returns how soon to call again.
    Duration serve();
    /// Waits for DNS answers, since a run on capture files would otherwise end before them.
    void await_names();
    /// Stops the look-ups. The names keep their current addresses.
    void stop_following() noexcept { is_following_ = false; }

private:
    void install(const RuleList& list);
    void replace(RuleList list);
    void install_addresses();

    RuleList& list_;
    NameTable names_;
    Install install_;
    bool is_following_ = true;
    bool is_outdated_ = false;  // a name's addresses have changed since the rules were installed
    TimePoint next_change_{};
};

}  // namespace surplus
