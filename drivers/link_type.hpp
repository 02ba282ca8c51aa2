#pragma once

#include <optional>

#include "protocol/ip/headers.hpp"

namespace surplus {

/// What a capture's frames begin with.
enum class LinkType : u16 {
    bsd_loopback = 0,
    ethernet = 1,
    bsd_raw_ip = 12,
    openbsd_raw_ip = 14,
    raw_ip = 101,
    openbsd_loopback = 108,
    linux_sll = 113,
    ipv4 = 228,
    ipv6 = 229,
    linux_sll2 = 276,
};

/// Returns nothing for a link type that is not listed.
inline std::optional<Headers> walk_captured(Bytes frame, LinkType link) noexcept {
    const auto cooked = [&](size_t type_at, size_t size) {
        return frame.size() < size ? Headers{} : walk_from(frame, size, view<Be16>(frame, type_at));
    };
    switch (link) {
    case LinkType::ethernet: return walk_ethernet(frame);
    case LinkType::linux_sll: return cooked(14, 16);
    case LinkType::linux_sll2: return cooked(0, 20);
    // The address family's value and byte order differ between systems; the IP version does not.
    case LinkType::bsd_loopback:
    case LinkType::openbsd_loopback: return walk_ip(frame, sizeof(u32));
    case LinkType::bsd_raw_ip:
    case LinkType::openbsd_raw_ip:
    case LinkType::raw_ip:
    case LinkType::ipv4:
    case LinkType::ipv6: return walk_ip(frame);
    }
    return std::nullopt;
}

}  // namespace surplus
