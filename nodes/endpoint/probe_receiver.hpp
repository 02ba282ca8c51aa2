#pragma once

#include "nodes/common/output.hpp"
#include "nodes/endpoint/endpoint_state.hpp"

namespace surplus::nodes {

/// Acts on the REQ and RES options of inbound datagrams. No other option changes a path.
class ProbeReceiver {
public:
    /// An inbound UDP packet that a rule covers. `frame` is `packet`'s own, or the IP packet that
    /// it has completed.
    struct Arrival {
        Packet& packet;
        MutableBytes frame;
        Headers headers;
        const PathKey& key;
        const EndpointRule& rule;
        peering::Key wrap_key = 0;  ///< If it came wrapped.
    };

    ProbeReceiver(Context& context, EndpointState& endpoint, Output& output)
        : context_(context), endpoint_(endpoint), output_(output) {}

    /// Handles a REQ or a RES on a program's flow.
    void take(Arrival arrival, const Options& options) noexcept;

    /// `asker` selects the rate limit if the token derives from a known key; others are strangers.
    void answer(const Arrival& arrival, u32 token, Asker asker) noexcept;
    void report_answer(const Arrival& arrival, report::Subject subject,
                       const Options& options) noexcept;

private:
    void take_request(const Arrival& arrival, const Options& options) noexcept;

    Context& context_;
    EndpointState& endpoint_;
    Output& output_;
};

}  // namespace surplus::nodes
