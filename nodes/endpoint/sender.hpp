#pragma once

#include "nodes/digest_batch.hpp"
#include "nodes/endpoint/outgoing.hpp"
#include "nodes/output.hpp"
#include "os/random.hpp"
#include "protocol/verify.hpp"

namespace surplus::nodes {

/// Does what `endpoint_out` has decided for a datagram: verifies it, adds its options, and splits
/// it if it is too large. One that is corrupt, or for which there are no buffers, leaves as it
/// came.
class Sender {
public:
    Sender(Context& context, Output& output) : context_(context), output_(output) {}

    /// A datagram that came whole keeps its place in the output until `finish`.
    void take(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
        if (outgoing.was_fragmented()) {
            take_reassembled(outgoing, parameters);
            return;
        }
        Packet& packet = *outgoing.frames.last;
        packet.sending = parameters;
        output_.keep(packet);
        packet.needs |= Need::sending;
        any_waits_ = true;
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
    void take_reassembled(const Outgoing& outgoing, SendParameters parameters) noexcept;
    bool prepare(const Outgoing& outgoing, SendParameters& parameters,
                 const Digest& user_data) noexcept;
    void send(const Outgoing& outgoing, const SendParameters& parameters) noexcept;
    bool send_whole(const Outgoing& outgoing, const SendParameters& parameters) noexcept;
    bool split(const Outgoing& outgoing, const SendParameters& parameters) noexcept;
    void consume(Frames frames) noexcept;

    Context& context_;
    Output& output_;
    DigestBatch batch_;
    bool any_waits_ = false;
    u32 next_id_ = random_value<u32>();
};

}  // namespace surplus::nodes
