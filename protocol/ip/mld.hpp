// The listener's side of Multicast Listener Discovery (RFC 2710, RFC 3810). A switch that snoops it
// sends neighbour solicitations only to those who report their groups.
#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

enum class MldVersion : u8 { v1, v2 };

/// RFC 4291 §2.7.1
constexpr Octets solicited_node_group(const Octets& address) noexcept {
    return {0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, address[13], address[14], address[15]};
}

inline constexpr Octets all_routers_group{0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2};

/// RFC 2464 §7
constexpr Mac mac_of_group(const Octets& group) noexcept {
    return {0x33, 0x33, group[12], group[13], group[14], group[15]};
}

/// Whether the packet's type is that of a query, valid or not.
bool is_mld_query(Bytes frame, const Headers& headers) noexcept;

struct MldQuery {
    MldVersion version;
    Octets group;  ///< All zeros if it asks for every group.
};

/// Returns nothing unless the query is valid.
std::optional<MldQuery> read_mld_query(Bytes frame, const Headers& headers) noexcept;

/// The size of a report's IP packet.
size_t mld_report_size(MldVersion version) noexcept;

/// Writes a report of one group, from `l3` to the end of `frame`. Returns the frame's destination.
Mac write_mld_report(MutableBytes frame, size_t l3, MldVersion version, const Octets& source,
                     const Octets& group) noexcept;

}  // namespace surplus
