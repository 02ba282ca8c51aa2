#pragma once

#include "protocol/udp_options/options.hpp"

namespace surplus {

/// What the control core knows of a path, in one word.
struct alignas(8) PathView {
    enum class Status : u8 {
        unknown,
        answers,
        revalidating,  ///< It has answered before, and is being asked whether it still does.
        retried,       ///< The same as `unknown`, where other flows to its peer have been silent.
        silent,        ///< Its probes have gone unanswered.
        refused,       ///< It may not be probed, since its program might get the probes.
    };

    static constexpr Duration check_unit = std::chrono::milliseconds{100};

    u16 size = 0;
    u16 mrds_size = 0;
    u8 mrds_segments = 0;   ///< 0 if the peer has not said.
    u8 check_interval = 0;  ///< For a busy flow, in `check_unit`s. 0 for no such checks.
    Status status = Status::unknown;
    bool is_settled : 1 = false;
    bool is_announced : 1 = false;
    /// It was refused while its peer took no probes. The worker may hear of the peer's change
    /// first.
    bool awaits_peer : 1 = false;

    /// Whether datagrams have nothing more to wait for.
    bool is_decided(bool needs_exact_size) const noexcept {
        return status == Status::answers ? is_settled || !needs_exact_size
                                         : status >= Status::silent;
    }

    bool operator==(const PathView&) const = default;
};

}  // namespace surplus
