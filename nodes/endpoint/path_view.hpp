#pragma once

#include "protocol/udp_options/options.hpp"

namespace surplus {

/// What the control core knows of a path, in one word.
struct alignas(8) PathView {
    enum class Peer : u8 {
        unknown,
        answers,
        revalidating,  ///< It has answered before, and is being asked whether it still does.
        silent,
        retried,  ///< It has been silent, and is being asked again.
    };

    static constexpr Duration check_unit = std::chrono::milliseconds{100};

    u16 size = 0;
    u16 mrds_size = 0;
    u8 mrds_segments = 0;   ///< 0 if the peer has not said.
    u8 check_interval = 0;  ///< For a busy flow, in `check_unit`s. 0 for no such checks.
    Peer peer = Peer::unknown;
    u8 settled : 1 = 0;
    /// That of the worker's latest report. The worker begins a new one after a pause.
    u8 epoch : 7 = 0;

    /// Whether datagrams have nothing more to wait for.
    bool is_decided(bool needs_exact_size) const noexcept {
        return peer == Peer::silent ||
               (peer == Peer::answers && (settled != 0 || !needs_exact_size));
    }

    bool operator==(const PathView&) const = default;
};

/// Whether a flow's datagrams wait for its peer. They do once each time that it is in question.
enum class HoldState : u8 { allowed, held, released };

}  // namespace surplus
