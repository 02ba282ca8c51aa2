#pragma once

#include "nodes/router/forwarding_table.hpp"
#include "pipeline/burst.hpp"

namespace surplus::nodes {

/// The link header that takes a packet to one neighbour.
class Adjacency {
public:
    /// Returns false if the neighbour is not resolved.
    bool resolve(ForwardingTable& table, Bytes frame, const Headers& headers, Hop hop) noexcept {
        const NeighborTable::Resolution mac = table.resolve(frame, headers, hop);
        const RouterInterface& interface = table.interfaces()[hop.interface];
        std::memcpy(link_.data(), &mac, sizeof mac);
        put(MutableBytes{link_}.subspan(sizeof(Mac)), interface.mac);
        vlan_ = interface.vlan;
        return mac != 0;
    }

    bool is_tagged() const noexcept { return vlan_ != 0; }

    /// Puts it in place of a frame's own, and takes off what follows the IP packet.
    void rewrite(Burst& burst, size_t slot, MutableBytes frame,
                 const Headers& headers) const noexcept {
        if (headers.l3 == sizeof(EthernetHeader) && !is_tagged() && headers.end == frame.size())
            [[likely]] {
            put(frame, link_);
        } else {
            refit(burst, slot, headers.l3, headers.ip_size(), headers.family);
        }
    }

private:
    [[gnu::noinline, gnu::flatten]] void refit(Burst& burst, size_t slot, size_t l3, size_t ip_size,
                                               Family family) const noexcept {
        const std::optional<u16> tag = is_tagged() ? std::optional{vlan_} : std::nullopt;
        Packet& packet = *burst.packets[slot];
        packet.data_off = static_cast<u16>(packet.data_off + l3 - link_header_size(tag));
        const MutableBytes frame = packet.resize(link_header_size(tag) + ip_size);
        put(frame, link_);
        write_source_and_type(frame, view<Mac>(link_, sizeof(Mac)), tag, ether_type_of(family));
        burst.frames[slot] = frame.data();
        burst.sizes[slot] = static_cast<u32>(frame.size());
        if (Shape& shape = burst.shapes[slot]; shape.is_common()) {
            shape.bits = (shape.bits & ~Shape::tagged) | (is_tagged() ? Shape::tagged : 0);
        } else if (l3 != link_header_size(tag)) {
            packet.headers = walk_ethernet(frame);
        }
    }

    std::array<u8, 2 * sizeof(Mac)> link_{};
    u16 vlan_ = 0;
};

}  // namespace surplus::nodes
