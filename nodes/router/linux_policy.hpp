// Tells which packets Linux would route by something other than its main table: a policy rule, or
// an IPsec policy. The router follows neither, so it hands those packets to Linux.
//
// Some conditions, such as a firewall mark, only Linux can test. A rule that may match then claims
// the packet, and only one that surely matches releases it. So Linux may get a packet that it
// routes by its main table after all, but the router never keeps one that Linux would not.
#pragma once

#include <vector>

#include "nodes/router/neighbor_table.hpp"
#include "protocol/ip/headers.hpp"
#include "protocol/ip/prefix.hpp"
#include "util/prefix_trie.hpp"

namespace surplus {

/// As the ingress of the router's own packets. Linux's rules call it `iif lo`.
inline constexpr InterfaceId local_ingress{UINT16_MAX - 1};

/// What a policy looks at. A field that is missing may have any value.
struct RouteQuery {
    Address destination;
    std::optional<Address> source{};
    std::optional<InterfaceId> ingress{};
    std::optional<u8> protocol{};
    std::optional<u8> traffic_class{};
    std::optional<u16> source_port{};
    std::optional<u16> destination_port{};

    static RouteQuery of(Bytes frame, const Headers& headers, InterfaceId ingress) noexcept;
};

struct Selector {
    enum class Match : u8 { no, maybe, yes };

    Prefix source{};
    Prefix destination{};
    std::optional<InterfaceId> ingress{};
    u8 protocol = 0;  ///< 0 for any.
    u8 traffic_class = 0;
    u8 traffic_class_mask = 0;
    PortRange source_ports{};
    PortRange destination_ports{};
    bool is_partial = false;  ///< It has further conditions.
    bool is_inverted = false;

    Match match(const RouteQuery& query) const noexcept;
    bool operator==(const Selector&) const = default;
};

struct PolicyRule {
    /// As the length of the prefix by which the router itself would route the packet.
    static constexpr int no_route = -1;
    static constexpr int any_length = 128;

    Selector selector{};
    bool claims = true;  ///< Otherwise it ends its chain.
    /// It applies only if that length is within these.
    int min_length = no_route;
    int max_length = any_length;
    /// It applies only to the destinations that this trie maps to 1.
    std::optional<u32> table{};

    bool operator==(const PolicyRule&) const = default;
};

class LinuxPolicy {
public:
    /// The first rule that applies decides.
    using Chain = std::vector<PolicyRule>;
    static constexpr size_t max_rules = 256;

    bool is_empty(Family family) const noexcept { return chains_[family].empty(); }
    /// Whether any chain does.
    bool claims(const RouteQuery& query, int route_length) const noexcept;

    // The rest is for the control core.

    /// Returns a value for `PolicyRule::table`. The prefixes are as `prefix_trie::append` takes
    /// them.
    u32 add_table(std::span<const prefix_trie::Prefix> prefixes) {
        return prefix_trie::append(tables_, prefixes);
    }
    /// The rules beyond `max_rules` become one that claims at least as much.
    void add_chain(Family family, Chain chain);

    bool operator==(const LinuxPolicy&) const = default;

private:
    bool covers(u32 table, const Address& destination) const noexcept;

    IdArray<Family, std::vector<Chain>, 2> chains_{};
    std::vector<u32> tables_ = prefix_trie::new_array();
};

}  // namespace surplus
