#pragma once

#include "nodes/endpoint/probe_receiver.hpp"

namespace surplus::nodes {

/// What this endpoint tells a greeter about itself, in an answer or a notice.
peering::Greeting answer_to(EndpointState& endpoint, const PathKey& key,
                            const EgressHeaders& egress, const Coverage& coverage,
                            peering::Key greeters_key) noexcept;

/// Handles greetings from other endpoints, and the answers to ours. It answers at once, and reports
/// what it learns to the control core. Only a sender that returns our key is kept in `greeters`.
class Greeter {
public:
    Greeter(Context& context, EndpointState& endpoint, Output& output, ProbeReceiver& probes)
        : context_(context), endpoint_(endpoint), output_(output), probes_(probes) {}

    /// Takes an inbound datagram of a flow that `may_be_greetings`. `frame` is `packet`'s own, or
    /// the IP packet that it has completed. Returns false if the datagram belongs to a program.
    bool take(Packet& packet, Bytes frame, Headers headers, PathKey key) noexcept;

    /// Whether an inbound IP fragment is part of a greeting.
    bool owns_fragment(Packet& packet) noexcept;

private:
    bool take_empty(Packet& packet, const PathKey& key, const EndpointRule& rule) noexcept;
    void answer(Packet& packet, const PathKey& key, const peering::Greeting& greeting) noexcept;
    void echo(Packet& packet, const Flow& flow, peering::Greeting reply,
              size_t udp_length) noexcept;

    Context& context_;
    EndpointState& endpoint_;
    Output& output_;
    ProbeReceiver& probes_;
    ZeroedArray<u8> whole_echo_{2 * max_length};
    u16 next_id_ = random_value<u16>();
};

}  // namespace surplus::nodes
