#include "tools/tester/learning_frames.hpp"

#include "protocol/ip/builder.hpp"
#include "protocol/udp_options/verify.hpp"
#include "tools/traffic/rates.hpp"

namespace surplus {
namespace {

/// IEEE 802's first Local Experimental EtherType.
constexpr u16 learning_type = 0x88b5;
constexpr std::array<u8, 10> learning_signature{'l', 'e', 'a', 'r', 'n', 'i', 'n', 'g', 0, 0};
constexpr size_t vlan_tags_at = offsetof(EthernetHeader, type);
constexpr size_t learning_udp_length =
    sizeof(UdpHeader) + learning_signature.size() + sizeof(LearningTag);

bool begins_with_signature(Bytes data) noexcept {
    return data.size() >= learning_signature.size() &&
           std::ranges::equal(data.first(learning_signature.size()), learning_signature);
}

}  // namespace

TrafficMaker::Frame bridge_learning_frame(const Mac& source, const Mac& destination,
                                          Bytes vlan_tags) {
    TrafficMaker::Frame frame(least_ethernet_frame + vlan_tags.size());
    const Be16 type{learning_type};
    put(put(put(put(put(frame, destination), source), vlan_tags), bytes_of(type)),
        learning_signature);
    return frame;
}

Bytes vlan_tags_of(Bytes frame) noexcept {
    size_t end = vlan_tags_at;
    while (end + sizeof(VlanTag) + sizeof(Be16) <= frame.size() &&
           is_vlan(view<Be16>(frame, end))) {
        end += sizeof(VlanTag);
    }
    return frame.first(end).subspan(vlan_tags_at);
}

TrafficMaker::Frame learning_datagram(const Mac& source, const Mac& destination,
                                      std::optional<u16> vlan, const Flow& flow, LearningTag tag) {
    std::array<u8, learning_udp_length> udp{};
    put(put(MutableBytes{udp}.subspan(sizeof(UdpHeader)), learning_signature), bytes_of(tag));
    const IpFields ip_fields{flow};
    TrafficMaker::Frame frame(link_header_size(vlan) + ip_fields.header_size() + udp.size());
    put(frame, destination);
    write_source_and_type(frame, source, vlan, ether_type_of(flow.family));
    write_udp_packet(frame, link_header_size(vlan), ip_fields, udp, udp.size());
    return frame;
}

std::optional<LearningTag> read_learning_tag(Bytes frame, const Headers& headers) noexcept {
    if (!headers.has_udp_header()) {
        return std::nullopt;
    }
    const Datagram datagram{headers.payload(frame)};
    // Replies go to the addresses that it came with, so those must not be damaged.
    if (!datagram.length_ok() || datagram.length() != learning_udp_length ||
        !begins_with_signature(datagram.user_data()) ||
        verify(frame, headers).findings.has(dropping)) {
        return std::nullopt;
    }
    return view<LearningTag>(datagram.user_data(), learning_signature.size());
}

bool is_learning_frame(Bytes frame) noexcept {
    if (frame.size() < sizeof(EthernetHeader)) {
        return false;
    }
    const size_t type_at = vlan_tags_at + vlan_tags_of(frame).size();
    return view<Be16>(frame, type_at) == learning_type
               ? begins_with_signature(frame.subspan(type_at + sizeof(Be16)))
               : read_learning_tag(frame, walk_ethernet(frame)).has_value();
}

}  // namespace surplus
