#include "control/endpoint/peer_directory.hpp"

namespace surplus {

void PeerDirectory::open(const Address& address, Index id, Helped<u64> counts) {
    Remote& remote = by_address_[address];
    if (const auto earlier = logged_.extract(address)) {
        remote.logged = earlier.mapped();
    }
    unlist(address, remote);
    remote.pairs.emplace(PeerCondition{}, id);
    remote.offset = {remote.offset.out - counts.out, remote.offset.in - counts.in};
    list(address, remote);
}

void PeerDirectory::close(const Address& address, Pair pair, Helped<u64> counts) {
    Remote& remote = by_address_.at(address);
    unlist(address, remote);
    remote.pairs.erase(pair);
    remote.offset = {remote.offset.out + counts.out, remote.offset.in + counts.in};
    if (!remote.pairs.empty()) {
        return list(address, remote);
    }
    constexpr size_t most_logged = 4096;
    if (logged_.size() == most_logged) {
        logged_.erase(logged_.begin());
    }
    logged_.emplace(address, remote.logged);
    by_address_.erase(address);
}

PeerDirectory::Remote& PeerDirectory::update(const Address& address, Pair pair, PeerCondition now) {
    Remote& remote = by_address_.at(address);
    if (pair.first != now) {
        unlist(address, remote);
        remote.pairs.erase(pair);
        remote.pairs.emplace(now, pair.second);
        list(address, remote);
    }
    return remote;
}

void PeerDirectory::list(const Address& address, Remote& remote) {
    PeerCondition& condition = remote.condition = remote.pairs.begin()->first;
    const auto best = remote.pairs.lower_bound({{true, PeerCause::helping, {}}, 0});
    // If other local hosts get answers, the peer's rules are a likelier cause than a firewall.
    if ((condition.cause == PeerCause::no_surplus || condition.cause == PeerCause::firewall) &&
        best != remote.pairs.end() && best->first.cause <= PeerCause::not_needed) {
        condition.cause = PeerCause::not_covered;
    }
    by_condition_.emplace(condition, address);
    ++counts_[condition];
}

void PeerDirectory::unlist(const Address& address, const Remote& remote) {
    if (by_condition_.erase({remote.condition, address}) != 0 && --counts_[remote.condition] == 0) {
        counts_.erase(remote.condition);
    }
}

}  // namespace surplus
