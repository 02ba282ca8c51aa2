#pragma once

#include "protocol/udp_options/options.hpp"

namespace surplus {

/// The control core's summary of a path, which the worker forwards by. It fits one word.
struct alignas(8) PathView {
    enum class Status : u8 {
        unknown,
        answers,
        revalidating,  ///< Answered earlier; a probe is checking that again.
        retried,       ///< Like `unknown`, but other flows to the peer have gone unanswered.
        silent,        ///< Its probes have gone unanswered.
        refused,       ///< Must not be probed, since the remote program might receive the probes.
    };

    static constexpr Duration check_unit = std::chrono::milliseconds{100};

    u16 size = 0;
    u16 mrds_size = 0;
    u8 mrds_segments = 0;   ///< 0 if the peer has not said.
    u8 check_interval = 0;  ///< For a busy flow, in `check_unit`s. 0 for no such checks.
    Status status = Status::unknown;
    bool is_settled : 1 = false;
    bool is_announced : 1 = false;
    /// Refused only because the peer took no probes. The worker may learn first that it does.
    bool awaits_peer : 1 = false;

    /// Whether probing has reached a result, so that datagrams need not be held.
    bool is_decided(bool needs_exact_size) const noexcept {
        return status == Status::answers ? is_settled || !needs_exact_size
                                         : status >= Status::silent;
    }

    bool operator==(const PathView&) const = default;
};

}  // namespace surplus
