#pragma once

#include <map>
#include <set>

#include "control/endpoint/endpoint_log.hpp"
#include "control/endpoint/peer_diagnosis.hpp"
#include "nodes/endpoint/channel.hpp"

namespace surplus {

/// The peers as an operator sees them: one for each remote address. The endpoint has one for each
/// pair of hosts, and the pair in the worst condition represents the address. The indexes are
/// updated on each change, so no report has to scan the whole table.
class PeerDirectory {
public:
    using Pair = std::pair<PeerCondition, Index>;

    struct Remote {
        std::set<Pair> pairs;
        PeerCondition condition;
        /// The address's counts are this plus those of its open pairs, modulo 2^64.
        Helped<u64> offset;
        EndpointLog::PeerLine logged;

        /// The pair whose condition is shown for the address.
        Index representative() const noexcept { return pairs.begin()->second; }
    };

    /// `counts` are the current values at the pair's index.
    void open(const Address& address, Index id, Helped<u64> counts);
    void close(const Address& address, Pair pair, Helped<u64> counts);
    Remote& update(const Address& address, Pair pair, PeerCondition now);

    const std::map<Address, Remote>& by_address() const noexcept { return by_address_; }
    const std::set<std::pair<PeerCondition, Address>>& by_condition() const noexcept {
        return by_condition_;
    }
    /// The number of addresses in each condition. Conditions with none are left out.
    const std::map<PeerCondition, size_t>& counts() const noexcept { return counts_; }

private:
    void list(const Address& address, Remote& remote);
    void unlist(const Address& address, const Remote& remote);

    std::map<Address, Remote> by_address_;
    std::set<std::pair<PeerCondition, Address>> by_condition_;
    std::map<PeerCondition, size_t> counts_;
    /// What was last logged for addresses that have expired, so that it is not logged again.
    std::map<Address, EndpointLog::PeerLine> logged_;
};

}  // namespace surplus
