#pragma once

#include <utility>

#include <rte_mbuf.h>

#include "protocol/datagram.hpp"
#include "protocol/forwarding.hpp"
#include "protocol/origin.hpp"
#include "protocol/reading.hpp"
#include "protocol/time.hpp"

namespace surplus {

using PortId = u16;
inline constexpr size_t max_ports = 32;
inline constexpr unsigned max_workers = 32;
/// As the ingress of a packet that was made here, or that no rule is to look at again.
inline constexpr PortId no_port = UINT16_MAX;

/// Work that only some packets need. A burst skips the nodes that none of its packets needs.
enum class Need : u16 {
    nothing = 0,
    verification = 1 << 0,
    frag = 1 << 1,
    verdict = 1 << 2,
    min_pmtu = 1 << 3,
    // A router's
    route = 1 << 4,
    local = 1 << 5,
    route_own = 1 << 6,
    forward = 1 << 7,  ///< It is another's packet, so this is a hop.
    mtu_check = 1 << 8,
    icmp_error = 1 << 9,
    next_hop = 1 << 10,
    // An endpoint's
    sending = 1 << 11,
};

constexpr Need operator|(Need left, Need right) noexcept {
    return static_cast<Need>(static_cast<u16>(left) | static_cast<u16>(right));
}

constexpr Need& operator|=(Need& left, Need right) noexcept {
    return left = left | right;
}

constexpr Need operator&(Need left, Need right) noexcept {
    return static_cast<Need>(static_cast<u16>(left) & static_cast<u16>(right));
}

constexpr Need without(Need needs, Need done) noexcept {
    return static_cast<Need>(static_cast<u16>(needs) & ~static_cast<u16>(done));
}

constexpr bool any_of(Need needs, Need wanted) noexcept {
    return (needs & wanted) != Need::nothing;
}

/// What is still to do for a packet once its UDP options are dealt with.
inline constexpr Need on_the_way_out =
    Need::min_pmtu | Need::forward | Need::mtu_check | Need::next_hop;

/// Where a router sends a packet next.
struct alignas(8) Hop {
    PortId port;
    u16 interface;
    u16 gateway;  ///< In the neighbour table; 0 when the destination itself is on the link.
};

/// How an endpoint is to send a host's datagram.
struct SendParameters {
    u16 path_size = 0;
    u16 udp_size = 0;  ///< With its options and padding.
    AddedOptions added{};
    u16 sum = 0;  ///< Of all that follows its UDP header, once it is verified.
};

/// An mbuf, with what the nodes know about it in its private area. Buffers are as long as the
/// largest MTU, and `rx` joins any chain, so a frame is always in one piece.
struct Packet : rte_mbuf {
    PortId ingress;
    PortId egress;
    Need needs;
    u16 arrived_on;  ///< The router's interface.
    Headers headers;
    Hop hop;            ///< Valid with `Need::next_hop`.
    Reading reading;    ///< Valid with `Need::verdict`, after `ocs` or `frag`.
    Time captured;      ///< These two are valid when every input is a capture file.
    u32 uncaptured;     ///< Bytes that the snap length cut off.
    u32 trace;          ///< Its number in a trace, while there is one.
    Packet* next_held;  ///< While a node holds the packet.
    Problem problem;    ///< These two are valid with `Need::icmp_error`.
    u16 detail;
    u64 hash;                ///< A node's own, from one of its passes to the next.
    SendParameters sending;  ///< Valid with `Need::sending`.

    MutableBytes frame() noexcept { return {rte_pktmbuf_mtod(this, u8*), data_len}; }
    Datagram datagram() noexcept { return Datagram{headers.payload(frame())}; }
    /// The frame, and the room after it.
    MutableBytes buffer() noexcept { return {frame().data(), capacity()}; }
    size_t capacity() const noexcept { return buf_len - data_off; }

    /// Sets up a packet that is made here.
    void originate(Need first_needs, PortId out, Time time, u32 trace_number) noexcept {
        needs = first_needs;
        ingress = no_port;
        egress = out;
        captured = time;
        uncaptured = 0;
        trace = trace_number;
    }

    /// Whether it has a need, which it then has no longer.
    bool take(Need need) noexcept {
        return any_of(std::exchange(needs, without(needs, need)), need);
    }

    /// Gives the packet up. Only `icmp_error` will look at it again.
    void fail(Problem why, size_t more = 0) noexcept {
        needs = Need::icmp_error;
        ingress = no_port;
        problem = why;
        detail = static_cast<u16>(more);
    }

    /// `size` is at most `capacity()`.
    MutableBytes resize(size_t size) noexcept {
        pkt_len = data_len = static_cast<u16>(size);
        return frame();
    }
};

using Packets = std::span<Packet*>;

inline rte_mbuf** as_mbufs(Packets packets) noexcept {
    return reinterpret_cast<rte_mbuf**>(packets.data());
}

}  // namespace surplus
