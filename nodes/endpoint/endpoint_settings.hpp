#pragma once

#include "protocol/peering/peer.hpp"

namespace surplus {

struct EndpointSettings : peering::Settings {
    /// These three limits apply to each worker separately.
    u32 max_paths = 1 << 17;
    u32 max_peers = 1 << 17;
    u32 max_held = 4096;  ///< Frames.
    Duration idle_timeout = std::chrono::minutes{10};
    u64 probe_bits_per_second = 1'000'000'000;
    u16 peer_port = peering::default_port;

    bool is_host = false;
    bool is_router = false;
    bool clamps_mss = false;
    bool keeps_history = false;
    /// Both must be random.
    u64 cipher_key = 0;
    u64 hash_seed = 0;

    /// A flow that has been idle for this long must have its size confirmed again.
    Duration longest_pause() const noexcept {
        return timers.confirmation_timer + timers.data_interval();
    }

    peering::OwnKeys own_keys() const noexcept { return {cipher_key, hash_seed}; }
};

}  // namespace surplus
