#pragma once

#include <map>
#include <set>

#include "control/endpoint/endpoint_log.hpp"
#include "control/endpoint/peer_diagnosis.hpp"
#include "nodes/endpoint/channel.hpp"

namespace surplus {

/// The peers as an operator sees them: one for each remote address. The endpoint itself has one for
/// each pair of hosts, and the pair in the worst condition speaks for its address. All is kept in
/// order as it changes, so no report has to go through the whole table.
class PeerDirectory {
public:
    using Pair = std::pair<PeerCondition, Index>;

    struct Remote {
        std::set<Pair> pairs;
        PeerCondition condition;
        /// Added to the open pairs' counts, it gives the address's own. It may wrap around.
        Helped<u64> offset;
        EndpointLog::PeerLine logged;

        Index speaker() const noexcept { return pairs.begin()->second; }
    };

    /// `counts` are those of the pair's index at that moment.
    void open(const Address& address, Index id, Helped<u64> counts);
    void close(const Address& address, Pair pair, Helped<u64> counts);
    Remote& update(const Address& address, Pair pair, PeerCondition now);

    const std::map<Address, Remote>& by_address() const noexcept { return by_address_; }
    const std::set<std::pair<PeerCondition, Address>>& by_condition() const noexcept {
        return by_condition_;
    }
    /// How many addresses are in each condition that any is in.
    const std::map<PeerCondition, size_t>& counts() const noexcept { return counts_; }

private:
    void list(const Address& address, Remote& remote);
    void unlist(const Address& address, const Remote& remote);

    std::map<Address, Remote> by_address_;
    std::set<std::pair<PeerCondition, Address>> by_condition_;
    std::map<PeerCondition, size_t> counts_;
    /// What the log has said of addresses that have expired, so that it is not said again.
    std::map<Address, EndpointLog::PeerLine> logged_;
};

}  // namespace surplus
