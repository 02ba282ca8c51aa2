#pragma once

#include <bitset>
#include <functional>

#include "control/endpoint/flow_path.hpp"
#include "control/endpoint/peer_diagnosis.hpp"
#include "nodes/endpoint/counters.hpp"
#include "util/rate_limit.hpp"

namespace surplus {

/// What the endpoint tells its operator, at a limited rate.
class EndpointLog {
public:
    using Sink = std::function<void(const std::string&)>;

    /// What was last logged for a peer. `PathLine` is the same for a path.
    struct PeerLine {
        PeerState state = PeerState::unknown;
        u16 size = 0;
        std::optional<PeerCause> problem{};  ///< The last one logged in this state.
        bool has_helped_on_demand = false;   ///< Since this state began.
    };
    struct PathLine {
        FlowPath::Sending sending = FlowPath::Sending::undecided;
        u16 size = 0;
    };

    EndpointLog(Context& context, Sink sink) : context_(context), sink_(std::move(sink)) {}

    /// Logs a change in a remote address's state, problem or path MTU. `hosts` and `peer` are the
    /// pair that represents the address. `hint` is called only if a line is written.
    void peer(const PathKey& hosts, const peering::Peer& peer, PeerCondition condition,
              PeerLine& logged, const std::function<std::string()>& hint);
    /// At level `debug`, logs a change in a helped path's confirmed size, or in how it sends.
    void path(const PathKey& key, const FlowPath& path, PathLine& logged);
    /// Logs a flow that is left alone for its zero checksum, once for each destination port.
    void zero_checksum(const PathKey& key);

private:
    bool may_write() noexcept;

    Context& context_;
    Sink sink_;
    TokenBucket lines_;
    std::bitset<UINT16_MAX + 1> zero_checksum_ports_;
};

/// The IDs in `PathKey::vlans`, from the outermost.
std::vector<u16> vlans_in(const PathKey& key);

}  // namespace surplus
