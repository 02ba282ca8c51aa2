#pragma once

#include "drivers/port.hpp"
#include "pipeline/exchange.hpp"
#include "pipeline/forwarding_table.hpp"
#include "protocol/rate_limit.hpp"

namespace surplus::nodes {

/// What one worker's router nodes share.
class Router : Pinned {
public:
    Router(Context& context, ForwardingTable& shared, const Ports& all_ports,
           Exchange& exchange) noexcept
        : table(shared), ports(all_ports), context_(context), exchange_(exchange) {}

    /// Gives a packet up. `icmp_error` will drop it, and tell its sender.
    static void fail(Burst& burst, Packet& packet, Problem problem, size_t detail = 0) noexcept {
        packet.fail(problem, detail);
        burst.require(packet.needs);
    }

    /// Finds the way for the packets that were made here.
    void route_own(Burst& burst) noexcept {
        burst.filter(Need::route_own, [this](Packet& packet) { return find_way(packet); });
        burst.require(Need::next_hop);
    }

    /// Hands a packet to the control core, within a limit that keeps a flood from occupying it.
    /// Returns false, for `Burst::filter`.
    bool punt(Packet& packet, TokenBucket& bucket, const Rate& rate) noexcept {
        if (!bucket.take(rate, context_.arrival(packet))) {
            return context_.drop(packet, Counter::drop_rate_limited);
        }
        Packet* one = &packet;
        exchange_.send(context_, exchange_.workers(), {&one, 1});
        return false;
    }

    bool punt_neighbor_message(Packet& packet) noexcept {
        packet.needs = Need::nothing;
        return punt(packet, neighbor_messages_, Rate::per_second(10000, 1000));
    }

    ForwardingTable& table;
    const Ports& ports;

private:
    /// A packet for a link-local address is a reply, and keeps the link header and port that it
    /// has. Returns false, having dropped it, if there is no way.
    bool find_way(Packet& packet) noexcept {
        const Address destination = next_destination_of(packet.frame(), packet.headers);
        const Fib::Value route = table.fib.load(std::memory_order_acquire)->look_up(destination);
        packet.needs = packet.needs & on_the_way_out;
        if (route >= NextHops::first_forwarding) {
            table.direct(packet, route);
            packet.needs |= Need::next_hop;
        }
        return route >= NextHops::first_forwarding || is_link_local(destination) ||
               context_.drop(packet, Counter::drop_no_route);
    }

    Context& context_;
    Exchange& exchange_;
    TokenBucket neighbor_messages_;
};

}  // namespace surplus::nodes
