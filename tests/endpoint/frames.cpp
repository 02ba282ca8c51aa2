#include "tests/endpoint/frames.hpp"

#include "protocol/ip/icmp.hpp"
#include "protocol/ip/ip_fragmenter.hpp"
#include "protocol/reassembly/ip_reassembly.hpp"
#include "protocol/udp_options/option_writer.hpp"

namespace surplus::simulation {
namespace {

constexpr u16 nat_port_mask = 0x2aa;
constexpr u8 nat_host = 200;

bool has_ports(const Frame& frame, const Headers& headers) {
    const bool is_later =
        headers.family == Family::ipv4
            ? (view<Ipv4Header>(frame, headers.l3).fragment & Ipv4Header::offset_mask) != 0
            : frame[headers.protocol_field] == ip_protocol::fragment &&
                  ip_fragment_of(frame, headers).offset != 0;
    return headers.protocol == ip_protocol::udp && !is_later;
}

/// Changes the last byte of an IPv4 address, and the port that goes with it.
void translate(Frame& frame, const Headers& headers, bool is_source, u8 host) {
    Be16* checksum =
        has_ports(frame, headers) ? &edit<UdpHeader>(frame, headers.l4).checksum : nullptr;
    const auto replace = [&](size_t at, u16 value) {
        const u16 before = std::exchange(edit<Be16>(frame, at), value);
        if (checksum != nullptr) {
            *checksum = nonzero_complement(u32{complement(*checksum)} + complement(before) + value);
        }
    };
    const size_t address = headers.source() + (is_source ? 2 : 6);
    replace(address, static_cast<u16>(frame[address] << 8 | host));
    if (const size_t port = headers.l4 + (is_source ? 0U : 2U); checksum != nullptr) {
        replace(port, view<Be16>(frame, port) ^ nat_port_mask);
    }
    write_ipv4_checksum(frame, headers.l3);
}

void translate(Frame& frame, bool is_outbound, u8 host) {
    const Headers headers = walk_ethernet(frame);
    if (headers.family == Family::ipv4) {
        translate(frame, headers, is_outbound, host);
        if (const std::optional<Headers> quoted = quoted_headers(frame, headers)) {
            translate(frame, *quoted, !is_outbound, host);
            seal_icmp(frame, headers);
        }
    }
}

}  // namespace

Address host_in(u8 network, Family family, u8 number) {
    return family == Family::ipv4
               ? Address{{10, 0, network, number}, family}
               : Address{{0xfd, 0, 0, network, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, number}, family};
}

u64 scramble(u64 value) {
    value = (value ^ value >> 31) * 0x9e3779b97f4a7c15;
    return (value ^ value >> 29) * 0xbf58476d1ce4e5b9 >> 11;
}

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

Frame datagram_frame(const IpFields& ip_fields, size_t vlan, Bytes data, const Options& options) {
    const auto tag = vlan != 0 ? std::optional{static_cast<u16>(vlan)} : std::nullopt;
    const size_t l3 = link_header_size(tag);
    const size_t length = sizeof(UdpHeader) + data.size();
    const OptionList list{.options = options};
    Frame frame(l3 + ip_fields.header_size() +
                (options != Options{} ? size_with_options(length, list) : length));
    write_source_and_type(frame, {2, 0, 0, 0, 0, 1}, tag, ether_type_of(ip_fields.flow.family));
    const Headers headers = write_ip_header(frame, l3, ip_fields);
    put(MutableBytes{frame}.subspan(headers.l4 + sizeof(UdpHeader)), data);
    write_udp_header(frame, headers, ip_fields.flow, length);
    if (options != Options{}) {
        write_surplus(headers.payload(MutableBytes{frame}), length, list);
    }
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

std::optional<Flow> flow_in(const Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    const Headers about = quoted_headers(frame, headers).value_or(headers);
    return has_ports(frame, about) ? std::optional{flow_of(frame, about)} : std::nullopt;
}

bool cut_surplus_area(Frame& frame) {
    Headers headers = walk_ethernet(frame);
    const size_t end = headers.has_udp_header()
                           ? headers.l4 + view<UdpHeader>(frame, headers.l4).length
                           : headers.end;
    if (end == headers.end) {
        return false;
    }
    move_ip_end(frame, headers, end);
    frame.resize(end);
    return true;
}

void Nat::send_out(Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    const Octets host = addresses_of(frame, headers).source;
    translate(frame, true, nat_host);
    if (const std::optional<Flow> flow = flow_in(frame); flow && !is_icmp(headers)) {
        hosts_[{flow->family, vlans_of(frame, headers), flow->source_port,
                flow->destination_port}] = host;
    }
}

bool Nat::let_in(Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    const u64 vlans = vlans_of(frame, headers);
    const auto id = [&] {
        return std::tuple{headers.family, vlans, ip_fragment_of(frame, headers).id};
    };
    std::optional<Octets> host;
    if (const std::optional<Flow> flow = flow_in(frame)) {
        const Flow out = is_icmp(headers) ? *flow : flow->reversed();
        const auto known = hosts_.find({out.family, vlans, out.source_port, out.destination_port});
        host = known != hosts_.end() ? std::optional{known->second} : std::nullopt;
        if (host && headers.form == Form::fragment) {
            fragments_[id()] = *host;
        }
    } else if (headers.form == Form::fragment && fragments_.contains(id())) {
        host = fragments_[id()];
    }
    if (host) {
        translate(frame, false, (*host)[3]);
    }
    return host.has_value();
}

}  // namespace surplus::simulation
