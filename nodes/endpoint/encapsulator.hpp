#pragma once

#include "nodes/common/digest_batch.hpp"
#include "nodes/common/output.hpp"
#include "nodes/endpoint/outgoing.hpp"
#include "os/random.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus::nodes {

/// Does what `endpoint_out` has decided for a datagram: verifies it, adds its options, and splits
/// it if it is too large. One that is corrupt, or for which there are no buffers, leaves as it
/// came.
class Encapsulator {
public:
    Encapsulator(Context& context, Output& output) : context_(context), output_(output) {}

    /// A datagram that came whole keeps its place in the output until `finish`.
    void take(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
        if (outgoing.was_fragmented()) {
            take_reassembled(outgoing, parameters);
            return;
        }
        Packet& packet = *outgoing.frames.last;
        output_.keep(packet);
        // Field by field: a copy of the whole would wait for the stores that have just made it.
        Pending& pending = pending_[pending_count_++];
        pending.packet = &packet;
        SendParameters& to = pending.parameters;
        std::tie(to.token, to.path_size, to.udp_size, to.added) =
            std::tie(parameters.token, parameters.path_size, parameters.udp_size, parameters.added);
    }

    /// Sends those of a burst in passes, so that no step waits for the stores of the one before.
    void finish(Burst& burst) noexcept;

    /// Turns frames into output.
    void pass(Frames frames) noexcept {
        while (frames.count != 0) {
            output_.keep(frames.pop());
        }
    }

private:
    struct Pending {
        Packet* packet;
        SendParameters parameters;
        bool is_corrupt;
    };

    void take_reassembled(const Outgoing& outgoing, SendParameters parameters) noexcept;
    bool prepare(const Outgoing& outgoing, SendParameters& parameters,
                 const Digest& user_data) noexcept;
    void send(const Outgoing& outgoing, const SendParameters& parameters) noexcept;
    bool send_whole(const Outgoing& outgoing, const SendParameters& parameters) noexcept;
    bool split(const Outgoing& outgoing, const SendParameters& parameters) noexcept;
    void consume(Frames frames) noexcept;

    Context& context_;
    Output& output_;
    DigestRoom room_;
    ZeroedArray<Pending> pending_{Burst::stream_size};  // in the order of the burst
    size_t pending_count_ = 0;
    u32 next_id_ = random_value<u32>();
};

}  // namespace surplus::nodes
