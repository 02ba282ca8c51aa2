// Shares what earlier flows to a service have learned with new ones. It has no I/O and no clock.
//
// An entry is only a hint: ECMP and anycast route similar flows differently, so each flow needs an
// answer of its own. The cache makes that cheap, by naming the size to probe first. It also keeps
// one back-off for all the flows to a service that does not answer.
//
// Either of a flow's ports may be the service's, so a flow has an entry under each. The entry for
// the local port shares its back-off only if that port is the lower, since one closed remote port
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

    /// The estimate's size is 0 if no similar flow has been answered.
    Estimate estimate(const PathKey& key, TimePoint now) noexcept;
    /// The back-off that the flow shares, or null unless its service has been silent in `epoch`.
    Backoff* silence(const PathKey& key, u8 epoch) noexcept;
    /// Lets one flow at a time send a service's first probes, since the host may lack UDP options.
    /// Returns false while another flow has the turn.
    bool take_turn(const PathKey& key, TimePoint now) noexcept;

    /// A flow's peer has answered. `is_exact` says that a search has ended at `size`.
    void on_answer(const PathKey& key, u16 size, bool is_exact, TimePoint now) noexcept;
    /// Marks `size` as not exact after all, since a search that had ended there has found more.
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

    /// The hashes of a flow's two entries. The first `sharing` of them share a back-off.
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
