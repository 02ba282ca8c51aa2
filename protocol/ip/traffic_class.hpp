// DSCP, ECN and the flow label, wherever the IP version keeps them.
#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

/// ECN's Congestion Experienced, which is also the mask of the field (RFC 3168 §5).
inline constexpr u8 ecn_congested = 3;

inline u8 traffic_class_of(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv4
               ? view<Ipv4Header>(frame, headers.l3).traffic_class
               : static_cast<u8>(view<Ipv6Header>(frame, headers.l3).version_class_label >> 20);
}

inline u32 flow_label_of(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv4
               ? 0
               : view<Ipv6Header>(frame, headers.l3).version_class_label & 0xfffff;
}

inline bool is_congested(Bytes frame, const Headers& headers) noexcept {
    return (traffic_class_of(frame, headers) & ecn_congested) == ecn_congested;
}

/// Leaves the IPv4 header checksum to the caller.
inline void mark_congested(MutableBytes frame, const Headers& headers) noexcept {
    frame[headers.l3 + 1U] |= headers.family == Family::ipv4 ? ecn_congested : ecn_congested << 4;
}

}  // namespace surplus
