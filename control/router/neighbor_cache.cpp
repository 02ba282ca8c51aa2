#include "control/router/neighbor_cache.hpp"

#include "nodes/router/counters.hpp"
#include "pipeline/steering.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

// RFC 4861 §10
constexpr Duration reachable_time = 30s;
constexpr Duration retransmit_time = 1s;
constexpr u8 max_solicitations = 3;

constexpr Duration unused_lifetime = 5min;
constexpr Duration ageing_interval = 100ms;
/// Room for one datagram of 64 KiB, in fragments.
constexpr size_t max_waiting_each = 64;
constexpr size_t max_unanswered = 256;

}  // namespace

TimePoint NeighborCache::serve() {
    if (context_.now >= next_ageing_) {
        next_ageing_ = context_.now + ageing_interval;
        for (auto entry = entries_.begin(); entry != entries_.end();) {
            age(entry++);
        }
        erased_.reclaim();
    }
    return next_ageing_;
}

void NeighborCache::flush() {
    for (auto& [neighbor, entry] : entries_) {
        release_packets(entry, false);
    }
}

NeighborCache::Iterator NeighborCache::enter(const Neighbor& neighbor) {
    const auto known = entries_.find(neighbor);
    const NeighborId id = known == entries_.end() ? table_.neighbors.insert(neighbor) : no_neighbor;
    return id != no_neighbor ? entries_.emplace(neighbor, Entry{id}).first : known;
}

NeighborCache::Iterator NeighborCache::enter_or_throw(const Neighbor& neighbor) {
    const auto entry = enter(neighbor);
    if (entry == entries_.end()) {
        throw std::runtime_error{"the neighbour table is full"};
    }
    return entry;
}

NeighborId NeighborCache::Pins::add(const Neighbor& neighbor) {
    Entry& entry = entries_.emplace_back(cache_.enter_or_throw(neighbor))->second;
    ++entry.routes;
    entry.watchers += watches_;
    cache_.gateways_[entry.id] = neighbor;
    return entry.id;
}

NeighborCache::Pins::~Pins() {
    for (const Iterator entry : entries_) {
        entry->second.watchers -= watches_;
        if (--entry->second.routes == 0) {
            cache_.gateways_.erase(entry->second.id);
        }
    }
}

void NeighborCache::set_permanent(const Neighbor& neighbor, const Mac& mac) {
    learn(enter_or_throw(neighbor), mac, State::permanent);
}

bool NeighborCache::forget(const Neighbor& neighbor) {
    const auto entry = entries_.find(neighbor);
    const bool known = entry != entries_.end() && entry->second.state != State::failed;
    if (known) {
        mark_failed(entry);
    }
    return known;
}

void NeighborCache::hold(Packet& packet) {
    packet.ingress = no_port_id;
    // A gateway may have gone since the worker chose it. The route is then looked up again.
    const NeighborId gateway_id = routing_of(packet).hop.gateway;
    const auto gateway = gateways_.find(gateway_id);
    if (gateway_id != no_neighbor && gateway == gateways_.end()) {
        reroute(packet);
        return;
    }
    const auto entry = enter(gateway_id != no_neighbor ? gateway->second : destination_of(packet));
    if (entry == entries_.end() || entry->second.waiting.size() == max_waiting_each ||
        packets_waiting_ == max_waiting) {
        context_.drop(packet, counter::drop_unresolved);
        return;
    }
    entry->second.waiting.push_back(&packet);
    ++packets_waiting_;
    if (table_.neighbors.mac(entry->second.id)) {
        release_packets(entry->second, true);
    } else if (entry->second.state == State::failed) {
        solicit(entry, State::incomplete);
        unanswered_.push_back(entry->first);
    }
    // The oldest solicitations give way, so that a scan of a subnet cannot shut a real host out.
    while (!unanswered_.empty() &&
           (unanswered_.size() > max_unanswered || packets_waiting_ == max_waiting)) {
        if (const auto oldest = entries_.find(unanswered_.front());
            oldest != entries_.end() && oldest->second.state == State::incomplete &&
            oldest->second.routes == 0) {
            mark_failed(oldest);
        }
        unanswered_.pop_front();
    }
}

void NeighborCache::receive(Packet& packet) {
    const std::optional<NeighborMessage> message =
        read_neighbor_message(packet.frame(), packet.headers);
    if (!message) {
        context_.drop(packet, counter::drop_bad_header);
        return;
    }
    const InterfaceId id = routing_of(packet).ingress;
    const RouterInterface& interface = table_.interfaces()[id];
    const Neighbor sender{message->is_question ? message->asker : message->target, id};
    const bool is_unicast = interface.owns(message->target);
    const bool is_for_us =
        message->is_question && (is_unicast || interface.has_anycast(message->target));
    if (is_for_us && !interface.has_twin()) {
        // RFC 4861 §7.2.7: an answer for an anycast address overrides no other router's.
        output_.send(interface,
                     {false, message->target, message->asker, interface.mac, true, is_unicast},
                     message->sender_mac.value_or(view<EthernetHeader>(packet.frame()).source));
    }
    // RFC 826 and RFC 4861 §7.2: only one who solicits our address gets a new entry.
    const bool on_link =
        interface.facing(sender.address) != nullptr && !interface.owns(sender.address);
    // Those who merely solicit leave room for the hosts and gateways that packets need.
    const bool enters = is_for_us && on_link && message->sender_mac &&
                        entries_.size() < NeighborTable::capacity / 2;
    const auto entry = enters ? enter(sender) : entries_.find(sender);
    if (entry != entries_.end() && entry->second.state != State::permanent) {
        const std::optional<Mac> known = table_.neighbors.mac(entry->second.id);
        const std::optional<Mac> mac = message->sender_mac ? message->sender_mac : known;
        const bool confirms = !message->is_question && message->solicited;
        if (mac &&
            (mac == known ? confirms : !known || message->is_question || message->overrides)) {
            learn(entry, *mac, confirms ? State::reachable : State::stale);
        }
    }
    context_.consume(packet);
}

void NeighborCache::learn(Iterator entry, const Mac& mac, State state) {
    table_.neighbors.set_mac(entry->second.id, mac);
    table_.neighbors.set_dead(entry->second.id, false);
    entry->second.state = state;
    entry->second.since = context_.now;
    entry->second.solicitations = 0;
    release_packets(entry->second, true);
}

void NeighborCache::age(Iterator entry) {
    Entry& neighbor = entry->second;
    const Duration age = context_.now - neighbor.since;
    const bool is_watched = neighbor.watchers != 0;
    switch (neighbor.state) {
    case State::reachable:
        if (is_watched && age >= retransmit_time) {
            solicit(entry, State::probe);
        } else if (age >= reachable_time) {
            neighbor.state = State::stale;
        }
        break;
    case State::stale:
        if (table_.neighbors.take_use(neighbor.id) || is_watched) {
            solicit(entry, State::probe);
        } else if (age >= unused_lifetime && neighbor.routes == 0) {
            mark_failed(entry);
        }
        break;
    case State::incomplete:
    case State::probe:
        if (age >= retransmit_time && neighbor.solicitations < max_solicitations) {
            solicit(entry, neighbor.state);
        } else if (age >= retransmit_time) {
            table_.neighbors.set_dead(neighbor.id, true);
            mark_failed(entry);
        }
        break;
    case State::failed:
        if (is_watched) {
            solicit(entry, State::incomplete);
        } else if (neighbor.routes == 0) {
            mark_failed(entry);
        }
        break;
    case State::permanent: break;
    }
}

void NeighborCache::solicit(Iterator entry, State state) {
    const auto& [address, interface] = entry->first;
    Entry& neighbor = entry->second;
    neighbor.state = state;
    neighbor.since = context_.now;
    ++neighbor.solicitations;
    const RouterInterface& link = table_.interfaces()[interface];
    const InterfaceAddress* own = link.facing(address);
    const Address asker =
        own != nullptr ? own->address()
        : address.family == Family::ipv6
            ? link.link_local()
            : table_.interfaces().source_for(interface, address).value_or(Address{});
    // The neighbour learns this pair, so a virtual address must go with its own MAC address.
    output_.send(
        link,
        {true, address, asker, own != nullptr ? own->virtual_mac.value_or(link.mac) : link.mac},
        table_.neighbors.mac(neighbor.id));
}

void NeighborCache::mark_failed(Iterator entry) {
    Entry& neighbor = entry->second;
    table_.neighbors.set_mac(neighbor.id, std::nullopt);
    release_packets(neighbor, false);
    neighbor.state = State::failed;
    neighbor.solicitations = 0;
    if (neighbor.routes == 0) {
        table_.neighbors.erase(entry->first);
        erased_.add([this, id = neighbor.id] { table_.neighbors.recycle(id); });
        entries_.erase(entry);
    }
}

void NeighborCache::release_packets(Entry& entry, bool resolved) {
    packets_waiting_ -= entry.waiting.size();
    for (Packet* packet : std::exchange(entry.waiting, {})) {
        if (resolved) {
            reroute(*packet);
        } else if (routing_of(*packet).kind == Routing::Kind::transit) {
            give_up(*packet, ForwardingError::no_host);
            rings_.send(context_, 0, {&packet, 1});
        } else {
            context_.drop(*packet, counter::drop_unresolved);
        }
    }
}

/// Returns a packet to its flow's worker. Its next hop's id may be stale by the time it is there.
void NeighborCache::reroute(Packet& packet) {
    packet.needs = (packet.needs & Needs::inherited()) | need::route_own;
    Packet* one = &packet;
    rings_.send(context_,
                worker_of_bucket(rss_bucket(packet.frame(), packet.headers), rings_.workers()),
                {&one, 1});
}

}  // namespace surplus
