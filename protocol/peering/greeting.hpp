// The messages that endpoints exchange on their own UDP port. docs/endpoint.md has the format.
#pragma once

#include "protocol/ip/builder.hpp"
#include "protocol/peering/keys.hpp"

namespace surplus::peering {

/// Not assigned by IANA.
inline constexpr u16 default_port = 9868;

/// Release 0.2.0 has no greetings. It answers a probe from this port to port 0, where no program
/// can listen.
inline constexpr u16 port_zero_source = 9868;

inline bool is_port_zero_flow(const Flow& flow) noexcept {
    return std::min(flow.source_port, flow.destination_port) == 0 &&
           std::max(flow.source_port, flow.destination_port) == port_zero_source;
}

/// Sorted port ranges. Once there are `max_ranges`, the last one grows to cover any more.
class PortSet {
public:
    static constexpr size_t max_ranges = 16;

    void add(PortRange range) noexcept;
    bool contains(u16 port) const noexcept {
        return std::ranges::any_of(ranges(), [&](PortRange each) { return each.contains(port); });
    }
    std::span<const PortRange> ranges() const noexcept { return {ranges_.data(), count_}; }
    bool empty() const noexcept { return count_ == 0; }
    bool overlaps(const PortSet& other) const noexcept;
    bool operator==(const PortSet& other) const noexcept;

private:
    std::array<PortRange, max_ranges> ranges_{};
    u8 count_ = 0;
};

struct Greeting {
    enum class Type : u8 {
        greeting = 1,
        answer,
        echo,    ///< A second answer, in IP fragments, which tests the way back.
        notice,  ///< The sender's ports have changed. With none, it is stopping.
        prompt,  ///< A host sends it through its own stack, to learn the headers for a remote.
    };

    enum Flag : u8 {
        wraps = 0x01,       ///< The sender's rules have wrap=on.
        knows_you = 0x02,   ///< The receiver has answered the sender's own greeting.
        fragmented = 0x04,  ///< The greeting was sent in IP fragments.
        wants_echo = 0x08,
        measuring = 0x10,  ///< The sender does not yet know whether the path needs help.
        announces = 0x20,  ///< The path needs help, and the sender announces its flows.
        saw_stop = 0x40,   ///< The sender has acted on the receiver's notice.
    };

    /// The size of the UDP payload, without padding.
    static constexpr size_t size = 112;

    Type type = Type::greeting;
    u8 flags = 0;
    u32 token = 0;  ///< An answer repeats the greeting's token.
    Key own_key = 0;
    Key your_key = 0;
    u16 mtu = 0;       ///< The largest packet that the sender passes on unchanged.
    u16 host_mtu = 0;  ///< The largest that its hosts can send.
    u16 rtt_ms = 0;
    u16 seen_port = 0;  ///< The source port of the greeting, as it arrived.
    Mrds mrds{};
    PortSet ports{};  ///< The ports that the sender's rules cover for these two hosts.

    bool has(Flag flag) const noexcept { return (flags & flag) != 0; }
    void set(Flag flag, bool is_set = true) noexcept { flags |= is_set ? u8{flag} : u8{0}; }
    bool operator==(const Greeting&) const = default;
};

/// Returns nothing for any other UDP payload.
std::optional<Greeting> read_greeting(Bytes payload) noexcept;

std::array<u8, Greeting::size> payload_of(const Greeting& greeting) noexcept;

constexpr size_t smallest_greeting(Family family) noexcept {
    return fixed_header_size(family) + sizeof(UdpHeader) + Greeting::size;
}

/// Writes the IP packet that runs from `l3` to the end of `frame`. Its padding repeats `your_key`,
/// so that the receiver can recognise each IP fragment, and keep it from the host.
Headers write_greeting(MutableBytes frame, size_t l3, const Flow& flow,
                       const Greeting& greeting) noexcept;

/// The receiver's key in an IP fragment of a greeting, or 0 if `data` cannot be part of one.
Key key_in_fragment(Bytes data, bool is_first) noexcept;

/// A fragmented greeting is one full-size fragment and a short tail. The echo's tail is shorter, so
/// that the echo and the answer together are no larger than the greeting.
struct FragmentedSizes {
    static constexpr size_t greeting_tail = 256;
    static constexpr size_t echo_tail = 40;

    /// The IP size before fragmentation, for a first fragment of at most `mtu` bytes.
    static constexpr size_t whole(Family family, size_t mtu, size_t tail) noexcept {
        return fixed_header_size(family) + (mtu - fragment_headers(family)) / 8 * 8 + tail;
    }

    /// The first fragment's size, computed from the greeting's UDP Length.
    static constexpr size_t mtu_of(Family family, size_t udp_length) noexcept {
        return fragment_headers(family) + udp_length - std::min(udp_length, greeting_tail);
    }

private:
    static constexpr size_t fragment_headers(Family family) noexcept {
        return fixed_header_size(family) +
               (family == Family::ipv6 ? sizeof(Ipv6FragmentHeader) : 0);
    }
};

}  // namespace surplus::peering
