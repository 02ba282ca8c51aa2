#include "tests/endpoint/network.hpp"

#include "protocol/ip/forwarding.hpp"

namespace surplus::simulation {
namespace {

constexpr u16 service_port = 5000;
/// By this the hosts know a stray packet, which a cable would bring them too.
constexpr u8 stray_hop_limit = 250;

Flow flow_of(const Sending& sending) {
    return {host_in(1, sending.family, sending.is_neighbours ? 2 : 1).octets,
            host_in(2, sending.family).octets, sending.source_port, service_port, sending.family};
}

std::vector<EndpointRule> rules_for(EndpointRule rule, bool is_near) {
    std::vector<EndpointRule> rules;
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        const u8 length = family == Family::ipv4 ? 24 : 64;
        rule.inside = Appliance::inside;
        rule.local = {host_in(is_near ? 1 : 2, family), length};
        rule.remote = {host_in(is_near ? 2 : 1, family), length};
        rules.push_back(rule);
    }
    return rules;
}

}  // namespace

Network::Network(Layout initial, u64 seed) : layout(std::move(initial)), random_(seed) {}

void Network::start_near() {
    near_ = {std::make_unique<Appliance>(
        rules_for(layout.rule, true), layout.near_inside_mtu, layout.near_outside_mtu,
        scramble(++random_), [this](PortId port, Frame frame) {
            if (port == Appliance::outside) {
                wiretap(frame);
                leave_near(std::move(frame));
            } else if (fits(frame, layout.near_inside_mtu)) {
                reach_host(frame, [this](Frame error) { leave_near(std::move(error)); });
            }
        })};
}

void Network::start_far(size_t site) {
    far_[site] = {std::make_unique<Appliance>(rules_for(layout.rule, false), layout.far_inside_mtu,
                                              layout.far_outside_mtu, scramble(++random_),
                                              [this, site](PortId port, Frame frame) {
                                                  if (port == Appliance::inside) {
                                                      leave_far(site, std::move(frame));
                                                  } else if (fits(frame, layout.far_outside_mtu)) {
                                                      travel(std::move(frame), true);
                                                  }
                                              })};
}

void Network::kill_far(size_t site) {
    far_[site] = {};
}

void Network::stop(Box& box) {
    box.appliance->run(now);
    box.appliance->control().withdraw(true);
    box.is_stopping = true;
    schedule(box, now);
}

void Network::remove_far_rules() {
    far().run(now);
    far().remove_rules();
    schedule(far_[0], now);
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
        if (box.is_stopping && !box.appliance->control().is_withdrawing()) {
            box.appliance->drain();
            box = {};
        }
    });
}

bool Network::enter(Box& box, PortId port, const Frame& frame) {
    if (box.appliance) {
        schedule(box, box.appliance->receive(port, frame, now));
    }
    return box.appliance != nullptr;
}

void Network::run_until(TimePoint end) {
    while (!events_.empty() && events_.begin()->first <= end) {
        auto event = events_.extract(events_.begin());
        now = std::max(now, event.key());
        event.mapped()();
    }
    now = end;
}

void Network::emit(size_t number, const Flow& flow, const Sink& first_step) {
    const Sending& sending = fates[number].sending;
    fates[number].sent = now;
    empty_sent_ += sending.size == 0 ? 1 : 0;
    Frame whole = datagram_frame({.flow = flow, .hop_limit = sending.hop_limit}, sending.vlan,
                                 data_of(number, sending.size));
    // Each VLAN's sender counts alike. As on Linux, a packet with DF has an ID of zero.
    const u32 id = ++next_ids_[{flow.source, sending.vlan}] + (sending.is_neighbours ? 0x2000 : 0);
    if (flow.family == Family::ipv4 && (!sending.sets_df || !fits(whole, sending.host_mtu))) {
        auto& ip = edit<Ipv4Header>(whole, walk_ethernet(whole).l3);
        change_field(ip, &Ipv4Header::fragment, 0);
        change_field(ip, &Ipv4Header::id, static_cast<u16>(id));
    }
    TimePoint time = now;
    for (Frame& each : fragments_of(whole, sending.host_mtu, id)) {
        at(time += 1us, [first_step, frame = std::move(each)] { first_step(frame); });
    }
}

void Network::send(const Sending& sending) {
    const size_t number = fates.size();
    fates.push_back({now, sending});
    if (sending.reply_size != 0) {
        Sending reply = sending;
        reply.size = std::exchange(reply.reply_size, 0);
        reply.host_mtu = std::min(layout.far_inside_mtu, layout.behind_far.mtu);
        fates.push_back({never, reply, true});
    }
    emit(number, flow_of(sending), [this, is_alone = sending.is_neighbours](Frame frame) {
        if (is_alone || !enter(near_, Appliance::inside, frame)) {
            leave_near(std::move(frame));
        }
    });
}

void Network::send_stray(Stray stray, const Sending& flow) {
    const auto token = static_cast<u32>(scramble(++random_));
    IpFields back{.flow = flow_of(flow).reversed(), .hop_limit = stray_hop_limit};
    Frame data(1200);
    Options options;
    switch (stray) {
    case Stray::quic_initial: put(data, test::hex("c3 00000001 00 00 00 4400")); break;
    case Stray::zero_mrds: options.mrds = Mrds{}; break;
    case Stray::withdrawal:
        std::tie(data, options.mrds, options.res) = std::tuple{Frame{}, Mrds{}, token};
        break;
    case Stray::notice:
        back.flow.source_port = peering::default_port;
        put(data, peering::payload_of({.type = peering::Greeting::Type::notice, .own_key = token}));
        break;
    case Stray::request:
        return leave_near(datagram_frame({.flow = flow_of(flow), .hop_limit = stray_hop_limit},
                                         flow.vlan, {}, {.req = token}));
    }
    inject(datagram_frame(back, flow.vlan, data, options));
}

void Network::inject(const Frame& frame) {
    enter(near_, Appliance::outside, frame);
}

// Both directions of a flow take the same leg, and so do the errors about it. IP fragments all take
// one.
const Leg& Network::leg_of(const Frame& frame) const {
    const Headers headers = walk_ethernet(frame);
    const Headers about = quoted_headers(frame, headers).value_or(headers);
    const bool has_ports = is_icmp(headers) ? !quoted_payload(frame, headers, about).empty()
                                            : headers.has_udp_header();
    const auto& udp = view<UdpHeader>(frame, has_ports ? about.l4 : 0);
    const std::vector<Leg>& legs = layout.vlans[vlans_of(frame, headers)];
    return legs[(has_ports ? udp.source_port + udp.destination_port : 0U) % legs.size()];
}

bool Network::is_blocked(const Frame& frame) const {
    const std::optional<Flow> flow = flow_in(frame);
    const auto has = [&](u16 port) {
        return flow->source_port == port || flow->destination_port == port;
    };
    return flow && (has(0) ? layout.blocks_port_zero
                           : has(peering::default_port) && layout.blocks_peer_port);
}

bool Network::is_lost(const Hop& hop) {
    return hop.loss != 0 && static_cast<double>(scramble(++random_) % 10000) < hop.loss * 10000;
}

std::vector<Frame> Network::cross(const Hop& hop, Frame frame, bool is_back,
                                  const Sink& send_error) {
    const Hop::Surplus treatment = is_back ? hop.surplus_back : hop.surplus;
    if (treatment != Hop::Surplus::passes && cut_surplus_area(frame) &&
        treatment == Hop::Surplus::is_dropped) {
        return {};
    }
    const Headers headers = walk_ethernet(frame);
    const bool is_open = is_back && hop.is_open_back;
    const size_t mtu = is_open ? max_length : hop.mtu;
    if ((hop.drops_fragments && !is_open && headers.form == Form::fragment) ||
        (hop.drops_icmp && is_icmp(headers)) || (hop.drops_hop_by_hop && headers.hop_by_hop) ||
        is_lost(hop)) {
        return {};
    }
    const bool expires = frame[hop_limit_offset(headers)] <= 1;
    if (!expires &&
        (headers.ip_size() <= mtu || (may_fragment(frame, headers) && !hop.is_silent))) {
        decrement_ttl(frame, headers);
        return fragments_of(frame, mtu, {});
    }
    if ((expires || !hop.is_silent) && may_report(frame, headers)) {
        send_error(error_about(
            frame, icmp_error_for(expires ? ForwardingError::hop_limit : ForwardingError::too_big,
                                  headers.family, hop.mtu)));
    }
    return {};
}

void Network::travel(Frame frame, bool is_back, size_t hops) {
    const Leg& leg = leg_of(frame);
    const Headers headers = walk_ethernet(frame);
    hops = std::min(hops, leg.hops.size());
    std::vector<Frame> frames(is_blocked(frame) ? 0 : 1, frame);
    for (size_t step = 0; step < hops; ++step) {
        // Errors about what goes back cross the whole leg, as if its first hop had made them.
        const Sink send_error = [&](Frame error) {
            travel(std::move(error), !is_back, is_back ? SIZE_MAX : step);
        };
        for (Frame& each : std::exchange(frames, {})) {
            std::ranges::move(cross(leg.hops[is_back ? hops - 1 - step : step], std::move(each),
                                    is_back, send_error),
                              std::back_inserter(frames));
        }
    }
    if (frames.size() > 1 && !near_.appliance && flow_in(frame)) {
        fates[view<Be32>(frame, headers.l4 + sizeof(UdpHeader))].was_cut_on_the_way = true;
    }
    for (Frame& each : frames) {
        TimePoint leaves = now;
        if (TimePoint& free = link_free_[is_back ? 1 : 0]; layout.bits_per_second != 0) {
            if (free > now + layout.queue) {
                continue;
            }
            leaves = free =
                std::max(free, now) + Duration{8s} * std::ssize(each) /
                                          static_cast<Duration::rep>(layout.bits_per_second);
        }
        at(leaves + leg.delay, [this, is_back, site = leg.site, arriving = std::move(each)] {
            is_back ? reach_near(arriving) : reach_far(site, arriving);
        });
    }
}

void Network::leave_near(Frame frame) {
    if (fits(frame, layout.near_outside_mtu)) {
        layout.has_nat ? nat_.send_out(frame) : void();
        travel(std::move(frame), false);
    }
}

void Network::reach_near(Frame frame) {
    if ((layout.has_nat && !nat_.let_in(frame)) || !fits(frame, layout.near_outside_mtu)) {
        return;
    }
    const Headers headers = walk_ethernet(frame);
    const bool is_neighbours =
        addresses_of(frame, headers).destination_address() == host_in(1, headers.family, 2);
    if ((is_neighbours || !enter(near_, Appliance::outside, frame)) &&
        fits(frame, layout.near_inside_mtu)) {
        reach_host(frame, [this](Frame error) { leave_near(std::move(error)); });
    }
}

void Network::reach_far(size_t site, const Frame& frame) {
    const Address to = addresses_of(frame, walk_ethernet(frame)).destination_address();
    if (to == host_in(2, to.family) && fits(frame, layout.far_outside_mtu) &&
        !enter(far_[site], Appliance::outside, frame)) {
        leave_far(site, frame);
    }
}

void Network::leave_far(size_t site, Frame frame) {
    const Sink send_back = [this, site](Frame reply) {
        at(now, [this, site, leaving = std::move(reply)] { leave_server(site, leaving); });
    };
    if (fits(frame, layout.far_inside_mtu)) {
        for (const Frame& each : cross(layout.behind_far, std::move(frame), false, send_back)) {
            reach_host(each, send_back);
        }
    }
}

void Network::leave_server(size_t site, Frame frame) {
    if (!enter(far_[site], Appliance::inside, frame) && fits(frame, layout.far_outside_mtu)) {
        travel(std::move(frame), true);
    }
}

// A host that knows nothing of UDP options. Like Linux, it gives up fragments that overlap.
void Network::reach_host(const Frame& frame, const Sink& send_back) {
    const Headers headers = walk_ethernet(frame);
    if (const std::optional<Headers> quoted = quoted_headers(frame, headers)) {
        return take_error(frame, *quoted);
    }
    const Bytes payload = headers.payload(Bytes{frame});
    Frame udp{payload.begin(), payload.end()};
    if (headers.form == Form::fragment) {
        const IpFragment fragment = ip_fragment_of(frame, headers);
        const Flow hosts = addresses_of(frame, headers);
        const std::tuple key{vlans_of(frame, headers), hosts.source, hosts.destination,
                             fragment.id};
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
    take_datagram(frame, udp, send_back);
}

// One about a port that has no socket is ignored.
void Network::take_error(const Frame& frame, const Headers& quoted) {
    const Headers headers = walk_ethernet(frame);
    const std::optional<Flow> flow = flow_in(frame);
    const Bytes data = Bytes{frame}.first(headers.end).subspan(quoted.l4 + sizeof(UdpHeader));
    const size_t number = data.size() >= sizeof(Be32) ? u32{view<Be32>(data)} : SIZE_MAX;
    if (!flow || flow->destination_port != service_port ||
        frame[hop_limit_offset(quoted)] > stray_hop_limit - 10) {
        return;
    }
    if (number < fates.size() && icmp_checksum_ok(frame, headers) &&
        ip_checksum_ok(frame, quoted) && flow->source_port == fates[number].sending.source_port) {
        ++fates[number].errors;
    } else {
        ++corrupt;
    }
}

void Network::take_datagram(const Frame& frame, const Frame& udp, const Sink& send_back) {
    const Headers headers = walk_ethernet(frame);
    const Datagram datagram{udp};
    if (!ip_checksum_ok(frame, headers) || !datagram.length_ok() ||
        !sums_to_ones(pseudo_header_sum(frame, headers, datagram.length()) +
                      sum(Bytes{udp}.first(datagram.length())))) {
        ++corrupt;
        return;
    }
    if (frame[hop_limit_offset(headers)] > stray_hop_limit - 10) {
        return;
    }
    const Flow flow = addresses_of(frame, headers, datagram.header().source_port,
                                   datagram.header().destination_port);
    const size_t vlan = vlans_of(frame, headers);
    if (flow.source_port != service_port && flow.destination_port != service_port) {
        if (layout.hosts_refuse && headers.form == Form::whole) {
            send_back(error_about(frame, icmp_error_for(ForwardingError::no_port, flow.family, 0)));
        }
        return;
    }
    const Bytes data = datagram.user_data();
    const size_t number = data.size() >= sizeof(Be32) ? u32{view<Be32>(data)} : SIZE_MAX;
    if (data.empty() && empty_arrivals < empty_sent_) {
        ++empty_arrivals;
    } else if (number >= fates.size()) {
        unsent.push_back({now, flow.family, vlan});
    } else if (Fate& fate = fates[number];
               fate.sending.vlan == vlan &&
               std::ranges::equal(data, data_of(number, fate.sending.size))) {
        fate.arrived = now;
        if (++fate.arrivals == 1 && fate.sending.reply_size != 0) {
            emit(number + 1, flow.reversed(), send_back);
        }
    } else {
        ++corrupt;
    }
}

}  // namespace surplus::simulation
