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

    /// What was last said of a peer, and of a path.
    struct PeerLine {
        PeerState state = PeerState::unknown;
        u16 size = 0;
        std::optional<PeerCause> problem{};  ///< The latest in that state.
        bool has_helped_on_demand = false;   ///< Since that state began.
    };
    struct PathLine {
        FlowPath::Sending sending = FlowPath::Sending::undecided;
        u16 size = 0;
    };

    EndpointLog(Context& context, Sink sink) : context_(context), sink_(std::move(sink)) {}

    /// A line if a remote address's state or problem has changed, or a search has ended at another
    /// size. The first two are of the pair that speaks for it, and `hint` is called only for a
    /// line.
    void peer(const PathKey& hosts, const peering::Peer& peer, PeerCondition condition,
              PeerLine& logged, const std::function<std::string()>& hint);
    /// At the level `debug`, a line if a helped path's confirmed size, or what is done with it, has
    /// changed.
    void path(const PathKey& key, const FlowPath& path, PathLine& logged);
    /// One line for each port.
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
