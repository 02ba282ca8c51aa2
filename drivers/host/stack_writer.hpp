#pragma once

#include "drivers/linux/offload_header.hpp"
#include "pipeline/packet.hpp"

namespace surplus {

/// Writes to a host's inbound tap. Consecutive datagrams of one flow go as one GSO frame, which the
/// kernel takes through its stack once, as it does those that GRO has joined.
class StackWriter {
public:
    /// Each frame of this tap has that header before it.
    static constexpr size_t header_size = sizeof(OffloadHeader);

    explicit StackWriter(int tap) noexcept;

    /// Takes over the packets, and returns how many the kernel has refused.
    size_t write(Packets packets) const noexcept;

    /// Sends a frame that is for no link through a lane of the outbound tap.
    static void write_to_lane(int tap, unsigned lane) noexcept;

private:
    /// How many from the front can go as one frame.
    static size_t run_length(Packets packets) noexcept;
    bool write_run(Packets run) const noexcept;

    int tap_;
    bool can_join_;
};

}  // namespace surplus
