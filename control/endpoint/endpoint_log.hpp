#pragma once

#include <bitset>
#include <functional>

#include "control/endpoint/flow_path.hpp"
#include "drivers/port.hpp"
#include "nodes/endpoint/counters.hpp"
#include "nodes/endpoint/rules.hpp"
#include "util/rate_limit.hpp"

namespace surplus {

/// What the endpoint tells its operator, at a limited rate.
class EndpointLog {
public:
    using Sink = std::function<void(const std::string&)>;

    /// What was last said of a peer, and of a path.
    struct PeerLine {
        peering::Peer::State state = peering::Peer::State::unknown;
        u16 size = 0;
    };
    struct PathLine {
        FlowPath::Sending sending = FlowPath::Sending::undecided;
        u16 size = 0;
    };

    EndpointLog(Context& context, u16 peer_port, Sink sink)
        : context_(context), peer_port_(peer_port), sink_(std::move(sink)) {}

    /// A line if the peer's state has changed, or a search has ended at another size.
    void peer(const PathKey& hosts, const peering::Peer& peer, PeerLine& logged);
    /// A line if a helped path's confirmed size, or what is done with it, has changed.
    void path(const PathKey& key, const FlowPath& path, PathLine& logged);
    /// One line for each port.
    void zero_checksum(const PathKey& key);
    /// `number` counts from 1.
    void reversed_rule(size_t number, const EndpointRule& rule, const Port& inside);

private:
    bool may_write() noexcept;

    Context& context_;
    u16 peer_port_;
    Sink sink_;
    TokenBucket lines_;
    std::bitset<UINT16_MAX + 1> zero_checksum_ports_;
};

/// The IDs in `PathKey::vlans`, from the outermost.
std::vector<u16> vlans_in(const PathKey& key);

}  // namespace surplus
