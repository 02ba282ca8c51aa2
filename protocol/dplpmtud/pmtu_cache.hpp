// What the flows to one service have found out, for the next one. It has no I/O and no clock.
//
// The cache never vouches for a path: ECMP and anycast send like flows different ways, so each flow
// needs an answer of its own. It makes that cheap, by naming the size to probe first. And it
// remembers silence, so that flows to a host without UDP options neither wait nor probe over again.
//
// Nothing says which of a flow's ports is the service's, so a flow has an entry under each. The one
// under the local port shares silence only if that port is the lower, since one closed remote port
// says nothing about the others. One silent flow among answered ones may be blocked or misrouted.
// A service that has answered counts as silent only after two, and a PROBE_TIMER with no answer.
#pragma once

#include <atomic>
#include <vector>

#include "protocol/dplpmtud/backoff.hpp"
#include "protocol/dplpmtud/path_key.hpp"
#include "protocol/ip/prefix.hpp"
#include "protocol/udp_options/options.hpp"
#include "util/bounded_table.hpp"
#include "util/hash.hpp"
#include "util/relaxed.hpp"

namespace surplus::dplpmtud {

class PmtuCache {
public:
    /// Where a flow stands that has no answer of its own.
    enum class FlowStatus : u8 {
        fresh,
        waiting,    ///< For the first answer to another flow's probes.
        following,  ///< It takes the service's silence for its own.
        silent,     ///< Its own probes went unanswered.
    };

    struct Directive {
        enum class Action : u8 { start, wait, stay_silent, probe_once };

        Action action;
        Estimate estimate{};          ///< With `start`.
        u8 attempt = 0;               ///< With `probe_once`.
        bool is_early_probe = false;  ///< With `probe_once`: there was a sign of life.
        bool was_silent = false;      ///< With `start` and `wait`.
        bool is_shared = false;       ///< The silence is the whole service's.
    };

    /// `settings` must outlive it. Silence that no flow asks about is kept for `lifetime`.
    PmtuCache(const Settings& settings, u32 capacity, Duration lifetime, u64 hash_seed);

    /// What a flow is to do now that it has data. `own` is the back-off that it keeps for itself.
    Directive next_action(const PathKey& key, FlowStatus status, Backoff& own,
                          TimePoint now) noexcept;

    /// A flow's peer has answered. `is_exact` says that a search has ended at `size`.
    void on_answer(const PathKey& key, u16 size, bool is_exact, Duration rtt,
                   TimePoint now) noexcept;
    /// A search that had ended at `size` has gone on, so its last probes were only lost or late.
    void retract(const PathKey& key, u16 size) noexcept;
    /// A flow's first probes went unanswered, or its peer is gone.
    void on_silence(const PathKey& key, TimePoint now) noexcept;

    /// The flow's peer has sent options that were no answer.
    void on_option(const PathKey& key, std::optional<Mrds> mrds, TimePoint now) noexcept;
    /// The MRDS among those.
    std::optional<Mrds> mrds(const PathKey& key) const noexcept;
    void on_traffic_after_pause(const Prefix& site, TimePoint now);
    void on_request_to_probe(const Prefix& site, TimePoint now);

    /// These two may be called by any thread.
    bool knows_silence(const PathKey& key) const noexcept;
    /// Whether `on_option` could change when the flow's peer is probed. It errs towards true.
    bool awaits_option(const PathKey& key, TimePoint now) const noexcept {
        return now <= last_silent_host_ && now <= silent_hosts_[host_of(key) % host_count];
    }

private:
    static constexpr TimePoint long_ago{Duration::min() / 2};

    struct Service {
        TimePoint answered = long_ago;
        TimePoint searched = long_ago;
        TimePoint probing_until = long_ago;  ///< A flow is sending the first probes, for all.
        Backoff backoff{};
        u32 rtt_microseconds = 0;
        u16 size = 0;
        u8 silent_flows = 0;  ///< Since the last answer.
        bool is_silent = false;
        bool is_unanswered = false;  ///< Those first probes are, so far.
    };

    struct ReceivedOption {
        TimePoint time;
        std::optional<Mrds> mrds;
    };

    struct Site {
        Prefix prefix;
        PeerActivity activity;
    };

    /// A flow's entries, by their hashes. The first `sharing` of them share silence.
    struct Services {
        std::array<u64, 2> all;
        size_t sharing;

        std::span<const u64> shared() const noexcept { return std::span{all}.first(sharing); }
    };

    Services services_of(const PathKey& key) const noexcept;
    u64 host_of(const PathKey& key) const noexcept {
        return hash_(
            PathKey{{.destination = key.flow.destination, .family = key.flow.family}, key.vlans});
    }
    Service* find(u64 service) noexcept;
    std::optional<Estimate> estimate(const Services& services, TimePoint now) noexcept;
    Directive next_retry(const PathKey& key, Backoff& backoff, TimePoint now) noexcept;
    Directive claim(const Services& services, Directive directive, TimePoint now) noexcept;
    PeerActivity& activity_of(const Prefix& site);
    void mark_silence(u64 service, bool is_silent) noexcept;
    void mark_host(const PathKey& key, const Backoff& backoff) noexcept;

    static constexpr size_t mark_count = 1 << 16;
    static constexpr size_t host_count = 1 << 12;

    const Settings& settings_;
    Duration lifetime_;
    Hasher hash_;
    BoundedTable<u64, Service> services_;
    BoundedTable<u64, ReceivedOption> options_received_{16384};  // by host, and by flow
    std::vector<Site> sites_;
    // A part of the hash of each silent service, for other threads.
    ZeroedArray<std::atomic<u32>> marks_{mark_count};
    // Until when a host with that hash is backed off.
    ZeroedArray<Relaxed<TimePoint>> silent_hosts_{host_count};
    alignas(64) Relaxed<TimePoint> last_silent_host_;
};

}  // namespace surplus::dplpmtud
