#include "tests/endpoint/network.hpp"

#include "protocol/ip/forwarding.hpp"
#include "protocol/ip/ip_fragmenter.hpp"

namespace surplus::simulation {
namespace {

constexpr u16 service_port = 5000;
constexpr u16 nat_port_mask = 0x2aa;

/// Host 1 of the network 10.0.NUMBER.0/24, or fd00:NUMBER::/64.
Address host_in(u8 network, Family family) {
    return family == Family::ipv4
               ? Address{{10, 0, network, 1}, family}
               : Address{{0xfd, 0, 0, network, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}, family};
}

Address sender(Family family) {
    return host_in(1, family);
}

Address receiver(Family family) {
    return host_in(2, family);
}

u64 scramble(u64 value) {
    value = (value ^ value >> 31) * 0x9e3779b97f4a7c15;
    return (value ^ value >> 29) * 0xbf58476d1ce4e5b9 >> 11;
}

/// The user data of the datagram numbered `number`.
Frame data_of(size_t number, size_t size) {
    Frame data(size + sizeof(u64));
    for (size_t at = 0; at < size; at += sizeof(u64)) {
        const u64 word = scramble(number << 16 | at);
        std::memcpy(&data[at], &word, sizeof word);
    }
    edit<Be32>(data) = static_cast<u32>(number);
    data.resize(size);
    return data;
}

Frame datagram_frame(const IpFields& ip_fields, size_t vlan, Bytes data) {
    const auto tag = vlan != 0 ? std::optional{static_cast<u16>(vlan)} : std::nullopt;
    const size_t l3 = link_header_size(tag);
    Frame frame(l3 + ip_fields.header_size() + sizeof(UdpHeader) + data.size());
    write_source_and_type(frame, {2, 0, 0, 0, 0, 1}, tag, ether_type_of(ip_fields.flow.family));
    const Headers headers = write_ip_header(frame, l3, ip_fields);
    put(MutableBytes{frame}.subspan(headers.l4 + sizeof(UdpHeader)), data);
    write_udp_header(frame, headers, ip_fields.flow, sizeof(UdpHeader) + data.size());
    return frame;
}

std::vector<Frame> fragments_of(const Frame& frame, size_t mtu, std::optional<u32> id) {
    const Headers headers = walk_ethernet(frame);
    if (headers.ip_size() <= mtu) {
        return {frame};
    }
    const IpFragmenter fragmenter{frame, headers, headers.payload(Bytes{frame}), mtu, id};
    std::vector<Frame> all;
    for (size_t index = 0; index < fragmenter.count(); ++index) {
        fragmenter.write(index, all.emplace_back(fragmenter.size(index)));
    }
    return all;
}

bool fits(const Frame& frame, size_t mtu) {
    return walk_ethernet(frame).ip_size() <= mtu;
}

Frame error_about(const Frame& cause, const IcmpHeader& error) {
    const Headers headers = walk_ethernet(cause);
    Frame frame(headers.l3 + icmp_error_size(headers));
    write_reply_link_header(frame, Bytes{cause}.first(headers.l3));
    write_icmp_error(frame, headers.l3, host_in(9, headers.family).octets, error, cause, headers);
    return frame;
}

/// Returns false if the packet is dropped.
bool filter_surplus(Hop::Surplus treatment, Frame& frame) {
    Headers headers = walk_ethernet(frame);
    if (treatment == Hop::Surplus::passes || !headers.has_udp_header()) {
        return true;
    }
    const size_t end = headers.l4 + view<UdpHeader>(frame, headers.l4).length;
    if (end == headers.end) {
        return true;
    }
    move_ip_end(frame, headers, end);
    frame.resize(end);
    return treatment == Hop::Surplus::is_stripped;
}

/// Changes the sender's address and port, or changes them back. `is_source` says where they stand.
void translate(MutableBytes frame, const Headers& headers, bool is_source) {
    const auto flip = [&](size_t at, u16 mask, Be16* checksum) {
        const u16 before = view<Be16>(frame, at);
        edit<Be16>(frame, at) = before ^ mask;
        if (checksum != nullptr) {
            *checksum = nonzero_complement(u32{complement(*checksum)} + complement(before) +
                                           (before ^ mask));
        }
    };
    const bool has_ports =
        headers.protocol == ip_protocol::udp &&
        (view<Ipv4Header>(frame, headers.l3).fragment & Ipv4Header::offset_mask) == 0;
    Be16* checksum = has_ports ? &edit<UdpHeader>(frame, headers.l4).checksum : nullptr;
    flip(headers.source() + (is_source ? 2 : 6), 0x00f0, checksum);
    if (has_ports) {
        flip(headers.l4 + (is_source ? 0U : 2U), nat_port_mask, checksum);
    }
    write_ipv4_checksum(frame, headers.l3);
}

void cross_nat(Frame& frame, bool outwards) {
    const Headers headers = walk_ethernet(frame);
    if (headers.family == Family::ipv4) {
        translate(frame, headers, outwards);
        if (const std::optional<Headers> quoted = quoted_headers(frame, headers)) {
            translate(frame, *quoted, !outwards);
            seal_icmp(frame, headers);
        }
    }
}

std::vector<EndpointRule> rules_for(EndpointRule rule, bool is_near) {
    std::vector<EndpointRule> rules;
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        rule.inside = Appliance::inside;
        rule.local = {is_near ? sender(family) : receiver(family), 24};
        rule.remote = {is_near ? receiver(family) : sender(family), 24};
        rule.local.length = rule.remote.length = family == Family::ipv4 ? 24 : 64;
        rules.push_back(rule);
    }
    return rules;
}

}  // namespace

Network::Network(Layout initial, u64 seed) : layout(std::move(initial)), random_(seed) {}

void Network::start_near() {
    near_.appliance = std::make_unique<Appliance>(
        rules_for(layout.rule, true), layout.near_inside_mtu, layout.near_outside_mtu,
        scramble(++random_), [this](PortId port, Frame frame) {
            if (port == Appliance::outside) {
                bytes_sent += walk_ethernet(frame).ip_size();
                leave_near(std::move(frame));
            } else {
                reach_sender(frame);
            }
        });
}

void Network::start_far(size_t site) {
    far_[site] = {std::make_unique<Appliance>(
        rules_for(layout.rule, false), layout.far_inside_mtu, layout.far_outside_mtu,
        scramble(++random_), [this](PortId port, Frame frame) {
            if (port == Appliance::inside) {
                leave_far(std::move(frame));
            } else {
                const Leg& leg = leg_of(frame);
                come_back(leg, leg.hops.size(), std::move(frame));
            }
        })};
}

void Network::kill_far(size_t site) {
    far_[site] = {};
}

void Network::stop_far(size_t site) {
    Box& box = far_[site];
    box.appliance->run(now);
    box.appliance->paths().withdraw();
    box.is_stopping = true;
    schedule(box, now);
}

void Network::schedule(Box& box, TimePoint wake) {
    if (wake >= box.wake) {
        return;
    }
    box.wake = wake;
    at(wake, [this, &box, wake] {
        if (box.wake != wake) {
            return;
        }
        box.wake = never;
        schedule(box, box.appliance->run(now));
        if (box.is_stopping && !box.appliance->paths().is_needed()) {
            box = {};
        }
    });
}

void Network::run_until(TimePoint end) {
    while (!events_.empty() && events_.begin()->first <= end) {
        auto event = events_.extract(events_.begin());
        now = std::max(now, event.key());
        event.mapped()();
    }
    now = end;
}

void Network::send(const Sending& sending) {
    const Family family = sending.family;
    const IpFields ip_fields{.flow = {sender(family).octets, receiver(family).octets,
                                      sending.source_port, service_port, family},
                             .hop_limit = sending.hop_limit};
    Frame whole = datagram_frame(ip_fields, sending.vlan, data_of(fates.size(), sending.size));
    fates.push_back({now, sending});
    // Each VLAN's sender counts alike. As on Linux, a packet with DF has an ID of zero.
    const u32 id = ++next_ids_[sending.vlan];
    if (family == Family::ipv4 && (!sending.sets_df || !fits(whole, sending.host_mtu))) {
        auto& ip = edit<Ipv4Header>(whole, walk_ethernet(whole).l3);
        change_field(ip, &Ipv4Header::fragment, 0);
        change_field(ip, &Ipv4Header::id, static_cast<u16>(id));
    }
    TimePoint time = now;
    for (Frame& each : fragments_of(whole, sending.host_mtu, id)) {
        at(time += 1us, [this, frame = std::move(each)] {
            if (near_.appliance) {
                schedule(near_, near_.appliance->receive(Appliance::inside, frame, now));
            } else {
                leave_near(frame);
            }
        });
    }
}

void Network::send_back(size_t size) {
    const Family family = Family::ipv4;
    Frame frame = datagram_frame({{receiver(family).octets, sender(family).octets, 7, 7, family}},
                                 0, Frame(size));
    if (Box& box = far_[0]; box.appliance) {
        schedule(box, box.appliance->receive(Appliance::inside, frame, now));
    } else {
        const Leg& leg = layout.vlans[0][0];
        come_back(leg, leg.hops.size(), std::move(frame));
    }
}

// Both directions of a flow take the same leg, and so do the errors about it. IP fragments have no
// ports, and so all take one.
const Leg& Network::leg_of(const Frame& frame) const {
    const Headers headers = walk_ethernet(frame);
    const Headers about = quoted_headers(frame, headers).value_or(headers);
    const bool has_ports = is_icmp(headers) ? !quoted_payload(frame, headers, about).empty()
                                            : headers.has_udp_header();
    const auto& udp = view<UdpHeader>(frame, has_ports ? about.l4 : 0);
    const std::vector<Leg>& legs = layout.vlans[vlans_of(frame, headers)];
    return legs[(has_ports ? udp.source_port + udp.destination_port : 0U) % legs.size()];
}

bool Network::is_lost(const Hop& hop) {
    return hop.loss != 0 && static_cast<double>(scramble(++random_) % 10000) < hop.loss * 10000;
}

std::vector<Frame> Network::cross(const Hop& hop, Frame frame,
                                  const std::function<void(Frame)>& send_error) {
    if (!filter_surplus(hop.surplus, frame)) {
        return {};
    }
    const Headers headers = walk_ethernet(frame);
    if ((hop.drops_fragments && headers.form == Form::fragment) ||
        (hop.drops_hop_by_hop && headers.hop_by_hop) || is_lost(hop)) {
        return {};
    }
    const bool expires = frame[hop_limit_offset(headers)] <= 1;
    if (!expires &&
        (headers.ip_size() <= hop.mtu || (may_fragment(frame, headers) && !hop.is_silent))) {
        decrement_ttl(frame, headers);
        return fragments_of(frame, hop.mtu, {});
    }
    if ((expires || !hop.is_silent) && may_report(frame, headers)) {
        send_error(
            error_about(frame, icmp_error_for(expires ? Problem::hop_limit : Problem::too_big,
                                              headers.family, hop.mtu)));
    }
    return {};
}

void Network::leave_near(Frame frame) {
    if (!fits(frame, layout.near_outside_mtu)) {
        return;
    }
    if (layout.has_nat) {
        cross_nat(frame, true);
    }
    const Leg& leg = leg_of(frame);
    std::vector<Frame> frames{frame};
    for (size_t index = 0; index < leg.hops.size(); ++index) {
        for (Frame& each : std::exchange(frames, {})) {
            std::ranges::move(cross(leg.hops[index], std::move(each),
                                    [&](Frame error) { come_back(leg, index, std::move(error)); }),
                              std::back_inserter(frames));
        }
    }
    if (const Headers headers = walk_ethernet(frame);
        frames.size() > 1 && !near_.appliance &&
        (headers.form == Form::whole || ip_fragment_of(frame, headers).offset == 0)) {
        fates[view<Be32>(frame, headers.l4 + sizeof(UdpHeader))].was_cut_on_the_way = true;
    }
    for (Frame& each : frames) {
        at(now + leg.delay,
           [this, site = leg.site, arriving = std::move(each)] { reach_far(site, arriving); });
    }
}

void Network::reach_far(size_t site, const Frame& frame) {
    if (!fits(frame, layout.far_outside_mtu)) {
        return;
    }
    if (Box& box = far_[site]; box.appliance) {
        schedule(box, box.appliance->receive(Appliance::outside, frame, now));
    } else {
        leave_far(frame);
    }
}

void Network::leave_far(Frame frame) {
    if (!fits(frame, layout.far_inside_mtu)) {
        return;
    }
    const auto send_error = [&](Frame error) {
        const Leg& leg = leg_of(error);
        come_back(leg, leg.hops.size(), std::move(error));
    };
    for (const Frame& each : cross(layout.behind_far, std::move(frame), send_error)) {
        reach_receiver(each);
    }
}

void Network::come_back(const Leg& leg, size_t hops, Frame frame) {
    for (const Hop& hop : std::span{leg.hops}.first(hops)) {
        const Headers headers = walk_ethernet(frame);
        if ((hop.drops_icmp && is_icmp(headers)) || (hop.drops_hop_by_hop && headers.hop_by_hop) ||
            headers.ip_size() > hop.mtu || !filter_surplus(hop.surplus_back, frame) ||
            is_lost(hop)) {
            return;
        }
    }
    if (layout.has_nat) {
        cross_nat(frame, false);
    }
    at(now + leg.delay, [this, arriving = std::move(frame)] {
        if (near_.appliance) {
            bytes_returned += walk_ethernet(arriving).ip_size();
            schedule(near_, near_.appliance->receive(Appliance::outside, arriving, now));
        } else {
            reach_sender(arriving);
        }
    });
}

void Network::reach_sender(const Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    const std::optional<Headers> quoted = quoted_headers(frame, headers);
    if (!quoted) {
        return;
    }
    const Bytes data = Bytes{frame}.first(headers.end).subspan(quoted->l4 + sizeof(UdpHeader));
    const size_t number = data.size() >= sizeof(Be32) ? u32{view<Be32>(data)} : SIZE_MAX;
    if (number < fates.size() && icmp_checksum_ok(frame, headers) &&
        ip_checksum_ok(frame, *quoted) &&
        flow_of(frame, *quoted).source_port == fates[number].sending.source_port) {
        ++fates[number].errors;
    } else {
        ++corrupt;
    }
}

// A host that knows nothing of UDP options. Like Linux, it gives up fragments that overlap.
void Network::reach_receiver(const Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    const Bytes payload = headers.payload(Bytes{frame});
    Frame udp{payload.begin(), payload.end()};
    if (headers.form == Form::fragment) {
        const IpFragment fragment = ip_fragment_of(frame, headers);
        const std::tuple key{vlans_of(frame, headers), headers.family, fragment.id};
        Unfinished& set = unfinished_[key];
        set.size = fragment.more ? set.size : fragment.offset + udp.size();
        if (!set.parts.emplace(fragment.offset, std::move(udp)).second) {
            unfinished_.erase(key);
            return;
        }
        udp = {};
        if (set.size == 0) {
            return;
        }
        for (const auto& [offset, part] : set.parts) {
            if (offset != udp.size()) {
                return;
            }
            udp.insert(udp.end(), part.begin(), part.end());
        }
        unfinished_.erase(key);
    }
    const Datagram datagram{udp};
    if (!ip_checksum_ok(frame, headers) || !datagram.length_ok() ||
        !sums_to_ones(pseudo_header_sum(frame, headers, datagram.length()) +
                      sum(Bytes{udp}.first(datagram.length())))) {
        ++corrupt;
        return;
    }
    const Bytes data = datagram.user_data();
    const size_t number = data.size() >= sizeof(Be32) ? u32{view<Be32>(data)} : SIZE_MAX;
    if (data.empty()) {
        empty_datagrams.push_back(now);
    } else if (number < fates.size() && fates[number].sending.vlan == vlans_of(frame, headers) &&
               std::ranges::equal(data, data_of(number, fates[number].sending.size))) {
        ++fates[number].arrivals;
    } else {
        ++corrupt;
    }
}

}  // namespace surplus::simulation
