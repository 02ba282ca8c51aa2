#include "control/router/neighbor_cache.hpp"

#include "pipeline/steering.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

// RFC 4861 §10
constexpr Duration reachable_time = 30s;
constexpr Duration retransmit_time = 1s;
constexpr u8 max_questions = 3;

constexpr Duration unused_lifetime = 5min;
constexpr Duration ageing_interval = 100ms;
/// Room for one datagram of 64 KiB, in fragments.
constexpr size_t max_waiting_each = 64;
constexpr size_t max_unanswered = 256;

}  // namespace

Time NeighborCache::serve() {
    bool more = false;
    for (unsigned worker = 0; worker < exchange_.workers(); ++worker) {
        std::array<Packet*, 64> room{};
        const Packets handed =
            Packets{room}.first(exchange_.receive(worker, context_.worker, room));
        for (Packet* packet : handed) {
            any_of(packet->needs, Need::next_hop) ? hold(*packet) : hear(*packet);
        }
        more |= handed.size() == room.size();
    }
    if (context_.now >= next_ageing_) {
        next_ageing_ = context_.now + ageing_interval;
        for (auto entry = entries_.begin(); entry != entries_.end();) {
            age(entry++);
        }
        if (!erased_.empty()) {
            rcu_.synchronize();
            for (const NeighborId id : std::exchange(erased_, {})) {
                table_.neighbors.recycle(id);
            }
        }
    }
    return more ? context_.now : next_ageing_;
}

void NeighborCache::finish() {
    while (serve() <= context_.now) {
    }
    for (auto& [neighbor, entry] : entries_) {
        hand_back(entry, false);
    }
}

NeighborCache::Iterator NeighborCache::enter(const Neighbor& neighbor) {
    const auto known = entries_.find(neighbor);
    const NeighborId id = known == entries_.end() ? table_.neighbors.insert(neighbor) : 0;
    return id != 0 ? entries_.emplace(neighbor, Entry{id}).first : known;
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
    cache_.gateways_[entry.id] = neighbor;
    return entry.id;
}

NeighborCache::Pins::~Pins() {
    for (const Iterator entry : entries_) {
        if (--entry->second.routes == 0) {
            cache_.gateways_.erase(entry->second.id);
        }
    }
}

void NeighborCache::set_permanent(const Neighbor& neighbor, const Mac& mac) {
    learn(enter_or_throw(neighbor), mac, State::permanent);
}

std::vector<Neighbor> NeighborCache::permanent() const {
    std::vector<Neighbor> found;
    for (const auto& [neighbor, entry] : entries_) {
        if (entry.state == State::permanent) {
            found.push_back(neighbor);
        }
    }
    return found;
}

bool NeighborCache::forget(const Neighbor& neighbor) {
    const auto entry = entries_.find(neighbor);
    const bool known = entry != entries_.end() && entry->second.state != State::failed;
    if (known) {
        give_up(entry);
    }
    return known;
}

void NeighborCache::hold(Packet& packet) {
    packet.ingress = no_port;
    // A gateway may have gone since the worker chose it. The route is then looked up again.
    const auto gateway = gateways_.find(packet.hop.gateway);
    if (packet.hop.gateway != 0 && gateway == gateways_.end()) {
        reroute(packet);
        return;
    }
    const auto entry = enter(packet.hop.gateway != 0 ? gateway->second : destination_of(packet));
    if (entry == entries_.end() || entry->second.waiting.size() == max_waiting_each ||
        packets_waiting_ == max_waiting) {
        context_.drop(packet, Counter::drop_unresolved);
        return;
    }
    entry->second.waiting.push_back(&packet);
    ++packets_waiting_;
    if (table_.neighbors.mac(entry->second.id)) {
        hand_back(entry->second, true);
    } else if (entry->second.state == State::failed) {
        ask(entry, State::incomplete);
        unanswered_.push_back(entry->first);
    }
    // The oldest questions make way, so that a scan of a subnet cannot shut a real host out.
    while (!unanswered_.empty() &&
           (unanswered_.size() > max_unanswered || packets_waiting_ == max_waiting)) {
        if (const auto oldest = entries_.find(unanswered_.front());
            oldest != entries_.end() && oldest->second.state == State::incomplete &&
            oldest->second.routes == 0) {
            give_up(oldest);
        }
        unanswered_.pop_front();
    }
}

void NeighborCache::hear(Packet& packet) {
    const std::optional<NeighborMessage> message =
        read_neighbor_message(packet.frame(), packet.headers);
    if (!message) {
        context_.drop(packet, Counter::drop_bad_header);
        return;
    }
    const InterfaceId id = packet.arrived_on;
    const RouterInterface& interface = table_.interfaces[id];
    const Neighbor speaker{message->is_question ? message->asker : message->target, id};
    const bool asks_us = message->is_question && interface.owns(message->target);
    if (asks_us) {
        say(id, {false, message->target, message->asker},
            message->sender_mac.value_or(view<EthernetHeader>(packet.frame()).source));
    }
    // RFC 826 and RFC 4861 §7.2: only one who asks for us gets a new entry.
    const bool on_link =
        interface.facing(speaker.address) != nullptr && !interface.owns(speaker.address);
    // Those who merely ask leave room for the hosts and gateways that packets need.
    const bool enters =
        asks_us && on_link && message->sender_mac && entries_.size() < NeighborTable::capacity / 2;
    const auto entry = enters ? enter(speaker) : entries_.find(speaker);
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
    entry->second.state = state;
    entry->second.since = context_.now;
    entry->second.questions = 0;
    hand_back(entry->second, true);
}

void NeighborCache::age(Iterator entry) {
    Entry& about = entry->second;
    const Duration age = context_.now - about.since;
    switch (about.state) {
    case State::reachable:
        if (age >= reachable_time) {
            about.state = State::stale;
        }
        break;
    case State::stale:
        if (table_.neighbors.take_use(about.id)) {
            ask(entry, State::probe);
        } else if (age >= unused_lifetime && about.routes == 0) {
            give_up(entry);
        }
        break;
    case State::incomplete:
    case State::probe:
        if (age >= retransmit_time) {
            about.questions < max_questions ? ask(entry, about.state) : give_up(entry);
        }
        break;
    case State::failed:
        if (about.routes == 0) {
            give_up(entry);
        }
        break;
    case State::permanent: break;
    }
}

void NeighborCache::ask(Iterator entry, State state) {
    const auto& [address, interface] = entry->first;
    Entry& about = entry->second;
    about.state = state;
    about.since = context_.now;
    ++about.questions;
    say(interface, {true, address, table_.interfaces[interface].source_for(address)->address},
        table_.neighbors.mac(about.id));
}

void NeighborCache::give_up(Iterator entry) {
    Entry& about = entry->second;
    table_.neighbors.set_mac(about.id, std::nullopt);
    hand_back(about, false);
    about.state = State::failed;
    about.questions = 0;
    if (about.routes == 0) {
        table_.neighbors.erase(entry->first);
        erased_.push_back(about.id);
        entries_.erase(entry);
    }
}

void NeighborCache::hand_back(Entry& entry, bool resolved) {
    packets_waiting_ -= entry.waiting.size();
    for (Packet* packet : std::exchange(entry.waiting, {})) {
        if (resolved) {
            reroute(*packet);
        } else if (any_of(packet->needs, Need::forward)) {
            packet->fail(Problem::no_host);
            exchange_.send(context_, 0, {&packet, 1});
        } else {
            context_.drop(*packet, Counter::drop_unresolved);
        }
    }
}

/// Returns a packet to its flow's worker. Its next hop's id may be stale by the time it is there.
void NeighborCache::reroute(Packet& packet) {
    packet.needs = (packet.needs & on_the_way_out) | Need::route_own;
    Packet* one = &packet;
    exchange_.send(
        context_, worker_of_bucket(rss_bucket(packet.frame(), packet.headers), exchange_.workers()),
        {&one, 1});
}

void NeighborCache::say(InterfaceId interface, NeighborMessage message,
                        std::optional<Mac> receiver) {
    const RouterInterface& link = table_.interfaces[interface];
    const Family family = message.target.family;
    Packet* packet =
        context_.create(link.port, link.link_header_size() + neighbor_message_size(family));
    if (packet != nullptr) {
        message.sender_mac = link.mac;
        const Mac destination =
            write_neighbor_message(packet->frame(), link.link_header_size(), message, receiver);
        put(packet->frame(), destination);
        link.write_source_and_type(packet->frame(), neighbor_message_type(family));
        packet->needs = Need::nothing;
        packet->headers = {};
        exchange_.send(context_, 0, {&packet, 1});
    }
}

}  // namespace surplus
