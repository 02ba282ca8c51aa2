#include "nodes/router/forwarding_table.hpp"

#include "os/random.hpp"

namespace surplus {
namespace {

const Target& target_for(std::span<const Target> rank, u32 hash) noexcept {
    return *std::ranges::lower_bound(rank, hash, {}, &Target::last_hash);
}

}  // namespace

ForwardingTable::ForwardingTable(const Ports& ports, Rcu& rcu)
    : fib(rcu),
      ports_(ports),
      rcu_(rcu),
      by_vlan_(ports.size() * vlans),
      targets_(Fib::values),
      ecmp_seed_(random_value<u32>()) {
    for (std::atomic<InterfaceId>& each : by_vlan_) {
        each = no_interface;
    }
    for (std::atomic<const Target*>& each : targets_) {
        each = &no_route;
    }
}

bool ForwardingTable::is_claimed(const RouteQuery& query) const noexcept {
    const Address& to = query.destination;
    const Fib::Match route = fib.view().match(to.octets.data(), to.family);
    return policy().claims(query,
                           route.value != Fib::Value{} ? route.length : PolicyRule::no_route);
}

bool ForwardingTable::is_usable(const Target& target) const noexcept {
    const Hop& hop = target.hop;
    return !has_next_hop(target.type) ||
           (link_is_up[hop.port] && interfaces()[hop.interface].is_enabled &&
            !neighbors.is_dead(hop.gateway));
}

// A flow whose target is dead draws again among all of the rank. So it moves only when the target
// that it uses dies, or one that it drew earlier comes back.
const Target& ForwardingTable::choose(const Target* all, u32 hash) const noexcept {
    constexpr unsigned most_draws = 64;
    for (const Target* first = all;; first += first->rank_size) {
        const std::span rank{first, first->rank_size};
        const Target* drawn = &target_for(rank, hash);
        if (is_usable(*drawn)) [[likely]] {
            return *drawn;
        }
        if (const auto any =
                std::ranges::find_if(rank, [&](const Target& each) { return is_usable(each); });
            any != rank.end()) {
            for (u64 state = hash, draws = 0; draws < most_draws; ++draws) {
                state = (state ^ state >> 29) * 0x9e3779b97f4a7c15 + 1;
                drawn = &target_for(rank, static_cast<u32>(state >> 32));
                if (is_usable(*drawn)) {
                    return *drawn;
                }
            }
            return *any;
        }
        if (rank.back().is_last) {
            return target_for({all, all->rank_size}, hash);
        }
    }
}

u16 ForwardingTable::mtu_of(InterfaceId id, Family family) const noexcept {
    const RouterInterface& interface = interfaces()[id];
    return std::min(interface.mtu_of(family), ports_[interface.port]->mtu());
}

u16 ForwardingTable::mtu_towards(const Address& address, InterfaceId ingress) const noexcept {
    u16 least = no_mtu_limit;
    for (const Target* target = targets_of(fib.look_up(address));; ++target) {
        least = has_next_hop(target->type) ? std::min(least, mtu_of(target->hop)) : least;
        if (target->is_last) {
            return least != no_mtu_limit ? least : mtu_of(ingress, address.family);
        }
    }
}

void ForwardingTable::set_interfaces(RouterInterfaces all) {
    interfaces_.replace(std::move(all), rcu_);
    for (const InterfaceId id : interfaces().ids()) {
        const RouterInterface& interface = interfaces()[id];
        by_vlan_[index_of(interface.port) * vlans + interface.vlan].store(
            interface.is_enabled ? id : no_interface, std::memory_order_release);
    }
}

}  // namespace surplus
