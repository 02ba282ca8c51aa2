#include "tools/traffic/traffic.hpp"

#include "os/error.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/udp_options/splitter.hpp"

namespace surplus {
namespace {

using Frame = TrafficMaker::Frame;

constexpr Mac sender_mac{2, 0, 0, 0, 0, 1};
constexpr Mac receiver_mac{2, 0, 0, 0, 0, 2};
constexpr size_t fault_option_size = 4;

IpFields ip_fields_for(const Recipe& recipe, const Flow& flow) {
    IpFields ip_fields{flow};
    if (recipe.min_pmtu && recipe.family == Family::ipv6) {
        ip_fields.min_pmtu = {.minimum = *recipe.min_pmtu, .wants_return = true};
    }
    return ip_fields;
}

bool has_fault_option(const Recipe& recipe) {
    return recipe.fault == Fault::unsafe || recipe.fault == Fault::malformed;
}

bool is_about_pieces(Fault fault) {
    return fault >= Fault::lost;
}

OptionList options_for(const Recipe& recipe) {
    OptionList list = recipe.options;
    if (recipe.fault == Fault::apc) {
        list.options.apc = 0;
    }
    return list;
}

/// Puts link, IP and UDP headers on `udp`, of which `udp_length` bytes are header and user data.
Frame wrap(const Recipe& recipe, const Flow& flow, Bytes udp, size_t udp_length) {
    Frame frame(recipe.headers_size() + udp.size());
    put(frame, receiver_mac);
    write_source_and_type(frame, sender_mac, recipe.vlan, ether_type_of(recipe.family));
    write_udp_packet(frame, link_header_size(recipe.vlan), ip_fields_for(recipe, flow), udp,
                     udp_length);
    return frame;
}

/// Makes a checksum wrong, and never zero, which would mean that there is none.
void spoil(Be16& checksum) {
    checksum = checksum == 1 ? 2 : 1;
}

void add_fault(Fault fault, std::vector<Frame>& frames) {
    const MutableBytes first{frames.front()};
    const MutableBytes udp = walk_ethernet(first).payload(first);
    if (fault == Fault::udp) {
        spoil(edit<UdpHeader>(udp).checksum);
    } else if (fault == Fault::ocs) {
        spoil(edit<Be16>(udp, ocs_offset(Datagram{udp}.length())));
    } else if (fault == Fault::lost) {
        frames.pop_back();
    } else if (fault == Fault::duplicate) {
        frames.insert(frames.begin(), Frame{frames.front()});
    } else if (fault == Fault::overlap) {
        const Frame intact = frames.front();
        udp.back() ^= 0xff;
        write_ocs(udp, sizeof(UdpHeader));
        frames.insert(frames.begin(), intact);
    }
}

}  // namespace

Flow flow_number(u32 number, Family family) {
    const Be32 host{family == Family::ipv4 ? 0xc6120001 + number % 65000 : 1 + number};
    Flow flow{.source_port = static_cast<u16>(10000 + number % 50021),
              .destination_port = traffic_port,
              .family = family};
    if (family == Family::ipv4) {
        put(flow.source, bytes_of(host));
        flow.destination = {198, 19, 0, 1};
    } else {
        flow.source = {0x20, 0x01, 0x0d, 0xb8, 0, 1};
        put(MutableBytes{flow.source}.last(sizeof host), bytes_of(host));
        flow.destination = {0x20, 0x01, 0x0d, 0xb8, 0, 2};
        flow.destination.back() = 1;
    }
    return flow;
}

size_t Recipe::headers_size() const {
    return link_header_size(vlan) + ip_fields_for(*this, {.family = family}).header_size();
}

size_t Recipe::udp_size() const {
    const size_t length = sizeof(UdpHeader) + data_size;
    const OptionList list = options_for(*this);
    const size_t extra = has_fault_option(*this) ? fault_option_size : 0;
    const bool has_surplus = ocs || fault == Fault::ocs || list.size() + extra != 0;
    return has_surplus ? size_with_options(length, list) + extra : length;
}

void Recipe::fill_frame(size_t size) {
    data_size = 0;
    const size_t empty = headers_size() + udp_size();
    data_size = size > empty ? size - empty : 0;
    if (data_size != 0 && headers_size() + udp_size() > size) {
        --data_size;  // an odd length would take an alignment byte
    }
}

void Recipe::check() const {
    if (udp_size() > max_length) {
        throw UsageError{"a datagram with its header and options has at most 65,535 bytes"};
    }
    if (mtu < headers_size() - link_header_size(vlan) + Splitter::smallest_piece({})) {
        throw UsageError{"the MTU leaves no room for data"};
    }
    if (is_about_pieces(fault) && data_size < 2) {
        throw UsageError{"this fault needs at least two bytes of user data"};
    }
}

Frame TrafficMaker::original(const Recipe& recipe) {
    const size_t length = sizeof(UdpHeader) + recipe.data_size;
    Frame udp(recipe.udp_size());
    edit<UdpHeader>(udp).length = static_cast<u16>(length);
    for (size_t at = sizeof(UdpHeader); at < length; at += sizeof(u64)) {
        const u64 word = random_();
        std::memcpy(&udp[at], &word, std::min(sizeof word, length - at));
    }
    if (udp.size() == length) {
        return udp;
    }
    OptionList list = options_for(recipe);
    if (list.options.apc) {
        list.options.apc = crc32c(Datagram{udp}.user_data()) + (recipe.fault == Fault::apc);
    }
    const MutableBytes rest = write_options(udp, length, list);
    if (has_fault_option(recipe)) {
        const bool unsafe = recipe.fault == Fault::unsafe;
        rest[0] = static_cast<u8>(unsafe ? Kind::uexp : Kind::exp);
        rest[1] = fault_option_size + (unsafe ? 0 : 1);
    }
    write_ocs(udp, length);
    return udp;
}

std::vector<Frame> TrafficMaker::make(const Recipe& recipe, const Flow& flow) {
    const Frame udp = original(recipe);
    size_t limit = recipe.mtu + link_header_size(recipe.vlan) - recipe.headers_size();
    std::vector<Frame> frames;
    if (udp.size() <= limit && !is_about_pieces(recipe.fault)) {
        frames.push_back(wrap(recipe, flow, udp, Datagram{udp}.length()));
    } else {
        limit = std::min(limit, Splitter::smallest_piece({}) + udp.size() - sizeof(UdpHeader) - 2);
        const Splitter splitter{Datagram{udp}, next_id_++, limit};
        for (size_t index = 0; index < splitter.count(); ++index) {
            Frame piece(splitter.size(index));
            splitter.write(index, piece);
            frames.push_back(wrap(recipe, flow, piece, sizeof(UdpHeader)));
        }
    }
    add_fault(recipe.fault, frames);
    return frames;
}

}  // namespace surplus
