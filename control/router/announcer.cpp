#include "control/router/announcer.hpp"

#include "nodes/router/counters.hpp"

namespace surplus {
namespace {

/// RFC 4861 §7.2.6 allows three, a second apart. A link that has just come up often loses the
/// first.
constexpr unsigned announcements = 3;
constexpr Duration announcement_interval = std::chrono::seconds{1};

/// The multicast groups that a router joins for an address.
std::vector<Octets> groups_for(const InterfaceAddress& own) {
    if (own.address().family != Family::ipv6) {
        return {};
    }
    const Address anycast = anycast_address_of(own.prefix).value_or(own.address());
    return {solicited_node_group(own.address().octets), solicited_node_group(anycast.octets),
            all_routers_group};
}

}  // namespace

void Announcer::announce(PortId port) {
    for (const InterfaceId id : table_.interfaces().ids()) {
        const RouterInterface& link = table_.interfaces()[id];
        for (const InterfaceAddress& own : link.addresses) {
            if (link.port == port) {
                announce(id, own);
            }
        }
    }
}

void Announcer::announce_changes(const RouterInterfaces& before) {
    for (const InterfaceId id : table_.interfaces().ids()) {
        const RouterInterface& link = table_.interfaces()[id];
        const bool is_new = index_of(id) >= before.size() || before[id].mac != link.mac;
        for (const InterfaceAddress& own : link.addresses) {
            if (is_new || !before[id].owns(own.address())) {
                announce(id, own);
            }
        }
    }
}

// On the other kinds of port any MAC address reaches the router, and there is no switch.
void Announcer::announce(InterfaceId id, const InterfaceAddress& own) {
    const RouterInterface& link = table_.interfaces()[id];
    if (!ports_[link.port]->traits().shares_link || !table_.link_is_up[link.port] ||
        own.virtual_mac) {
        return;
    }
    pending_[{id, Kind::address, own.address()}] = {context_.now, announcements};
    if (!link.has_twin()) {
        for (const Octets& group : groups_for(own)) {
            report(id, group, announcements);
        }
    }
}

void Announcer::answer(Packet& packet) {
    const std::optional<MldQuery> query = read_mld_query(packet.frame(), packet.headers);
    if (!query) {
        context_.drop(packet, counter::drop_bad_header);
        return;
    }
    const InterfaceId id = routing_of(packet).ingress;
    queriers_[id] = query->version;
    for (const InterfaceAddress& own : table_.interfaces()[id].addresses) {
        for (const Octets& group : groups_for(own)) {
            if (query->group == Octets{} || query->group == group) {
                report(id, group, 1);
            }
        }
    }
    context_.consume(packet);
}

// RFC 3810 §8.2.1: in the querier's version.
void Announcer::report(InterfaceId id, const Octets& group, unsigned times) {
    const auto querier = queriers_.find(id);
    const bool is_v1 = querier != queriers_.end() && querier->second == MldVersion::v1;
    Schedule& schedule =
        pending_[{id, is_v1 ? Kind::group_v1 : Kind::group_v2, {group, Family::ipv6}}];
    schedule = {context_.now, std::max(schedule.times, times)};
}

TimePoint Announcer::serve() {
    constexpr Duration pause = std::chrono::milliseconds{20};
    constexpr size_t at_once = 128;
    if (context_.now >= next_ && !pending_.empty()) {
        next_ = context_.now + pause;
        size_t sent = 0;
        for (auto entry = pending_.begin(); entry != pending_.end() && sent < at_once;) {
            auto& [subject, schedule] = *entry;
            if (schedule.due <= context_.now) {
                send(subject);
                ++sent;
                schedule = {context_.now + announcement_interval, schedule.times - 1};
            }
            entry = schedule.times == 0 ? pending_.erase(entry) : std::next(entry);
        }
    }
    return pending_.empty() ? never : next_;
}

void Announcer::send(const Subject& subject) {
    const RouterInterface& link = table_.interfaces()[subject.interface];
    const Address& address = subject.address;
    if (subject.kind != Kind::address) {
        const MldVersion version = subject.kind == Kind::group_v1 ? MldVersion::v1 : MldVersion::v2;
        output_.send(link, ether_type::ipv6, mld_report_size(version),
                     [&](MutableBytes frame, size_t l3) {
                         return write_mld_report(frame, l3, version, link.link_local().octets,
                                                 address.octets);
                     });
    } else if (link.owns(address)) {
        // RFC 5227 §2.3: ARP's is a request for the sender's own address.
        const bool is_arp = address.family == Family::ipv4;
        output_.send(link,
                     {is_arp, address, is_arp ? address : Address{{}, Family::ipv6}, link.mac},
                     std::nullopt);
    }
}

}  // namespace surplus
