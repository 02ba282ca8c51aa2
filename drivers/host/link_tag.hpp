// The VLAN tag under which a host's frames cross its taps. No node sees it.
#pragma once

#include "drivers/host/divert.h"
#include "pipeline/pool.hpp"

namespace surplus {

inline constexpr size_t tag_offset = 2 * sizeof(Mac);

/// Notes the tag of each received packet, and takes it out. Frees those that are for no link, and
/// returns how many are left.
inline size_t take_link_tags(Packets packets, u8 lane) noexcept {
    size_t kept = 0;
    for (Packet* packet : packets) {
        const MutableBytes frame = packet->frame();
        const u16 tag = view<Be16>(frame, tag_offset + sizeof(Be16));
        packet->subport = {static_cast<u16>(tag % divert_links), lane,
                           (tag & divert_sample_flag) != 0, false};
        if (packet->subport.link == 0) {
            Pool::free(packet);
            continue;
        }
        std::memmove(frame.data() + sizeof(VlanTag), frame.data(), tag_offset);
        packet->data_off += sizeof(VlanTag);
        packet->resize(frame.size() - sizeof(VlanTag));
        packets[kept++] = packet;
    }
    return kept;
}

/// Returns the frame with its tag. The packet has only that frame from then on.
inline MutableBytes put_link_tag(Packet& packet) noexcept {
    const size_t size = packet.data_len + sizeof(VlanTag);
    packet.data_off -= u16{sizeof(VlanTag)};
    const MutableBytes frame = packet.resize(size);
    std::memmove(frame.data(), frame.data() + sizeof(VlanTag), tag_offset);
    edit<Be16>(frame, tag_offset) = ether_type::vlan;
    edit<Be16>(frame, tag_offset + sizeof(Be16)) = packet.subport.link;
    return frame;
}

}  // namespace surplus
