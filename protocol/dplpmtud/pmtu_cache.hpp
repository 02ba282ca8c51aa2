// What the flows to one service have found out, for the next one. It has no I/O and no clock.
//
// The cache never vouches for a path: ECMP and anycast send similar flows different ways, so each
// flow needs an answer of its own. It makes that cheap, by naming the size to probe first. It also
// keeps one back-off for a service whose flows get no answer, however many they are.
//
// Nothing says which of a flow's ports is the service's, so a flow has an entry under each. The one
// under the local port shares silence only if that port is the lower, since one closed remote port
// says nothing about the others.
#pragma once

#include "protocol/dplpmtud/backoff.hpp"
#include "protocol/dplpmtud/path_key.hpp"
#include "util/bounded_table.hpp"
#include "util/hash.hpp"

namespace surplus::dplpmtud {

class PmtuCache {
public:
    /// `settings` must outlive it.
    PmtuCache(const Settings& settings, u32 capacity, u64 hash_seed);

    /// Its size is 0 if no similar flow has been answered.
    Estimate estimate(const PathKey& key, TimePoint now) noexcept;
    /// The back-off that the flow shares, or null unless its service has been silent in `epoch`.
    Backoff* silence(const PathKey& key, u8 epoch) noexcept;
    /// For a host that may have no UDP options: returns false while another flow is sending the
    /// service's first probes.
    bool take_turn(const PathKey& key, TimePoint now) noexcept;

    /// A flow's peer has answered. `is_exact` says that a search has ended at `size`.
    void on_answer(const PathKey& key, u16 size, bool is_exact, TimePoint now) noexcept;
    /// A search that had ended at `size` has gone on, so its last probes were only lost or late.
    void retract(const PathKey& key, u16 size) noexcept;
    /// A flow's first probes went unanswered, or its peer is gone.
    void on_silence(const PathKey& key, u8 epoch, TimePoint now) noexcept;

private:
    static constexpr TimePoint long_ago{Duration::min() / 2};

    struct Service {
        TimePoint answered = long_ago;
        TimePoint searched = long_ago;
        TimePoint probing_until = long_ago;  ///< A flow is sending the first probes, for all.
        Backoff backoff{};
        u16 size = 0;
        u8 silent_flows = 0;  ///< Since the last answer.
        std::optional<u8> silent_in{};
    };

    /// A flow's entries, by their hashes. The first `sharing` of them share silence.
    struct Services {
        std::array<u64, 2> all;
        size_t sharing;

        std::span<const u64> shared() const noexcept { return std::span{all}.first(sharing); }
    };

    Services services_of(const PathKey& key) const noexcept;
    Service* find(u64 service) noexcept;

    const Settings& settings_;
    Hasher hash_;
    BoundedTable<u64, Service> services_;
};

}  // namespace surplus::dplpmtud
