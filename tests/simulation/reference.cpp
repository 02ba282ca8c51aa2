#include "tests/simulation/reference.hpp"

#include <fmt/core.h>

#include "protocol/ip/icmp.hpp"

namespace surplus::simulation {
namespace {

using Role = ReferenceCheck::Role;

constexpr Findings dropped_on_a_wire = Finding::apc_bad | Finding::ocs_bad;

std::vector<std::string> router_settings() {
    return {"mode=router",
            "mtu=b=1400",
            "mss-clamp=on",
            "icmp-rate=10000000",
            "address=a=10.0.1.254/24",
            "address=a.7=10.0.7.254/24",
            "address=b=10.0.2.254/24",
            "address=b.9=10.0.9.254/24",
            "address=b=fd00:2::254/64",
            "address=b.9=fd00:9::254/64",
            "neighbor=10.0.2.1=02:00:00:00:02:01",
            "neighbor=10.0.2.2=02:00:00:00:02:02",
            "neighbor=10.0.9.1=02:00:00:00:09:01",
            "neighbor=10.0.1.1=02:00:00:00:01:01",
            "neighbor=fd00:2::1=02:00:00:00:02:01",
            "neighbor=fd00:9::1=02:00:00:00:09:01",
            "route=192.0.2.0/24=10.0.2.1",
            "route=198.18.0.0/16=10.0.2.1,10.0.2.2,10.0.9.1",
            "route=198.19.0.0/16=10.0.9.1",
            "route=203.0.113.0/24=10.0.2.3",
            "route=2001:db8::/48=fd00:2::1",
            "route=2001:db8:1::/48=fd00:2::1,fd00:9::1"};
}

std::vector<std::string> settings_for(Role role, std::string_view kernel_set) {
    std::vector<std::string> all =
        role == Role::router ? router_settings()
                             : std::vector<std::string>{"mtu=a=1400", "drop=apc_bad,ocs_bad"};
    if (role == Role::wire_with_rules) {
        // Many frames have one of a rule's addresses, and none has both.
        all.insert(all.end(), {"endpoint=inside=a,local=100.64.9.9,remote=192.0.2.0/24",
                               "endpoint=inside=a,local=10.0.1.0/25,remote=100.64.9.9",
                               "endpoint=inside=a,local=fd00:1::/64,remote=6440:909::1",
                               "endpoint=inside=a,local=6440:909::1,remote=2001:db8::/48"});
    }
    all.push_back("kernels=" + std::string{kernel_set});
    return all;
}

auto fields_of(const Headers& of) {
    return std::tuple(of.end, of.l3, of.form, of.tags, of.l4, of.destination, of.protocol_field,
                      of.protocol, of.family, of.hop_by_hop, of.authenticated, of.shim,
                      of.home_address);
}

/// What the router makes itself depends on rate limits and timers.
bool is_routers_own(const Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    return !headers.is_ip() || headers.protocol == icmp_protocol(headers.family);
}

bool depends_on_time(std::string_view counter) {
    return std::ranges::any_of(
        std::array{"icmp_", "neighbor", "resol", "rate_limited", "punt", "created", "consumed",
                   "tx_packets", "drop_hold"},
        [&](const char* part) { return counter.find(part) != counter.npos; });
}

}  // namespace

ReferenceCheck::ReferenceCheck(Role role, std::string_view kernel_set)
    : role_(role), box_(settings_for(role, kernel_set)) {
    result();
}

std::string ReferenceCheck::difference(std::string_view port, const std::vector<Frame>& frames) {
    box_.arrive(port, frames);
    box_.run("rx");
    box_.run("classify");
    const bool right_headers = has_right_headers(frames);
    box_.finish();
    Result actual = result();
    forwarded += actual.sent[0].size() + actual.sent[1].size();

    const Result expected =
        role_ == Role::router ? routed_alone(port, frames) : on_a_wire(port, frames);
    for (const auto& [name, count] : expected.counts) {
        if (actual.counts[name] != count) {
            return fmt::format("{} is {}, not {}", name, actual.counts[name], count);
        }
    }
    return !right_headers                 ? "the headers differ"
           : actual.sent != expected.sent ? "the frames differ"
                                          : "";
}

bool ReferenceCheck::has_right_headers(const std::vector<Frame>& frames) {
    TestBurst& burst = box_.burst();
    return std::ranges::all_of(burst.slots(), [&](size_t slot) {
        const Headers walked = walk_ethernet(frames[slot]);
        const bool is_common = burst->shapes[slot].is_common();
        common += is_common;
        return fields_of(burst->headers(slot)) == fields_of(walked) &&
               (!is_common || ip_checksum_ok(frames[slot], walked));
    });
}

ReferenceCheck::Result ReferenceCheck::on_a_wire(std::string_view port,
                                                 const std::vector<Frame>& frames) {
    const size_t mtu = port == "a" ? 1500 : 1400;
    Result expected;
    for (const FindingInfo& finding : finding_table) {
        expected.counts[finding.name] = 0;
    }
    for (Frame frame : frames) {
        const Headers headers = walk_ethernet(frame);
        // A plain datagram's checksum is for its host to check.
        const bool is_plain =
            headers.is_udp() && Datagram{headers.payload(Bytes{frame})}.is_plain();
        const Findings findings =
            is_plain ? Findings{}
                     : receiver_.receive(frame, headers, {}).value_or(Reception{}).reading.findings;
        findings.each([&](Finding finding) { ++expected.counts[info(finding).name]; });
        const bool is_dropped = findings.has(dropped_on_a_wire);
        expected.counts["drop_policy"] += is_dropped;
        expected.counts["min_pmtu_rewritten"] +=
            !is_dropped && headers.hop_by_hop &&
            lower_min_pmtu(hop_by_hop_header(MutableBytes{frame}, headers),
                           static_cast<u16>(mtu - headers.shim));
        const size_t size = headers.is_ip() ? headers.ip_size() : frame.size() - headers.l3;
        if (!is_dropped && size + headers.shim <= mtu) {
            expected.sent[port == "a" ? 1 : 0].push_back(frame);
        }
    }
    receiver_.expire(never);
    return expected;
}

ReferenceCheck::Result ReferenceCheck::routed_alone(std::string_view port,
                                                    const std::vector<Frame>& frames) {
    for (const Frame& frame : frames) {
        box_.receive(port, frame);
        box_.burst()->pack(0, box_[0]);
        box_.finish();
    }
    Result expected = result();
    std::erase_if(expected.counts, [](const auto& each) { return depends_on_time(each.first); });
    return expected;
}

ReferenceCheck::Result ReferenceCheck::result() {
    box_.expire();
    Result result{{box_.sent("a"), box_.sent("b")}, {}};
    for (std::vector<Frame>& sent : result.sent) {
        std::erase_if(sent, [&](const Frame& frame) {
            return role_ == Role::router && is_routers_own(frame);
        });
    }
    for (const Counter counter : Counter::all()) {
        const u64 count = box_.count(counter);
        result.counts[counter.name()] = count - std::exchange(counted_[counter.name()], count);
    }
    return result;
}

std::vector<Frame> group_around(const Frame& frame, size_t position, u8 ipv6_positions) {
    std::vector<Frame> group;
    for (size_t index = 0; index < 8; ++index) {
        IpFields ip{flow_between("10.0.1.1", "192.0.2.2")};
        if ((ipv6_positions >> index & 1) != 0) {
            ip.flow = flow_between("fd00:1::1", "2001:db8::1");
            ip.min_pmtu = index % 2 == 0 ? std::optional{MinPmtu{9000}} : std::nullopt;
        }
        group.push_back(index == position ? frame : udp_frame(ip, 4 + index));
    }
    return group;
}

void reseal(Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    if (headers.is_ip() && headers.family == Family::ipv4) {
        write_ipv4_checksum(frame, headers.l3);
    }
    if (!headers.is_udp() || !Datagram{headers.payload(Bytes{frame})}.length_ok()) {
        return;
    }
    const Datagram datagram{headers.payload(Bytes{frame})};
    seal_udp(frame, headers, datagram.length());
    if (!datagram.checksummed_area().empty()) {
        write_ocs(headers.payload(MutableBytes{frame}), datagram.length());
    }
}

}  // namespace surplus::simulation
