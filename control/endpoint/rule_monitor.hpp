#pragma once

#include "nodes/endpoint/channel.hpp"
#include "nodes/endpoint/rules.hpp"

namespace surplus {

/// Looks for signs of a wrong rule: in the rules' hits, and in greetings that no rule covers.
class RuleMonitor {
public:
    static constexpr Duration interval = std::chrono::milliseconds{500};

    /// How many rules there are of some kind, and the first few.
    struct Some {
        size_t count = 0;
        std::vector<EndpointRule> first;

        void add(const EndpointRule& rule);
    };

    /// The rules that have matched no packet, by the likely reason.
    struct Findings {
        Some idle;
        Some reversed;
        Some own_address;  ///< Its remote is the host itself.
        Some unreachable;  ///< The host's greetings to its remote never reach a link.
    };

    /// The interval between polls at which every rule is examined once per `interval`.
    static Duration step(const EndpointRules& rules) noexcept {
        return interval / ((std::max<size_t>(rules.all.size(), 1) - 1) / rules_per_poll + 1);
    }

    /// Looks at the next few rules. Does nothing within `step` of the last time.
    void poll(TimePoint now, const EndpointRules& rules);
    /// Call after the rules have changed.
    void start_again() noexcept;
    void take(const report::Stranger& stranger, TimePoint now);

    /// The result of the last complete pass over the rules.
    const Findings& findings() const noexcept { return findings_; }
    /// The hosts that have greeted in the last minute, with no rule here and no answer.
    std::vector<report::Stranger> strangers(TimePoint now, const EndpointRules& rules) const;

private:
    static constexpr size_t rules_per_poll = 2048;
    static constexpr size_t most_kept = 16;

    struct Sighting {
        report::Stranger stranger;
        TimePoint first;
        TimePoint last;
    };

    /// `rows` are one rule's: a DNS name has one for each address.
    void judge(std::span<const EndpointRule> rows, const EndpointRules& rules);

    TimePoint next_poll_{};
    size_t next_rule_ = 0;
    Findings findings_;
    Findings round_;
    std::vector<Sighting> sightings_;
};

}  // namespace surplus
