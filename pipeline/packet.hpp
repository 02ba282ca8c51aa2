#pragma once

#include <utility>

#include <rte_mbuf.h>

#include "pipeline/need.hpp"
#include "protocol/ip/headers.hpp"
#include "util/id.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// Ports are numbered from 0, in the order of the configuration.
enum class PortId : u16 {};

inline constexpr size_t max_ports = 32;
inline constexpr unsigned max_workers = 32;
/// As the ingress of a packet that was made here, or the egress of one that ends here.
inline constexpr PortId no_port_id{UINT16_MAX};

/// The other port of its pair on a wire.
constexpr PortId partner_of(PortId port) noexcept {
    return static_cast<PortId>(index_of(port) ^ 1);
}

/// Packet metadata from a port that multiplexes several interfaces. Other ports leave it undefined.
struct Subport {
    static constexpr size_t lanes = 8;

    u16 link = 0;                ///< The interface on which it arrived, or was to leave.
    u8 lane = 0;                 ///< The port's queue that carries it.
    bool is_sample : 1 = false;  ///< A copy of a packet that the kernel has forwarded itself.
    bool is_summed : 1 = false;  ///< A node has computed its UDP checksum.
};

/// An mbuf, with the nodes' metadata in its private area. For most packets that is never written:
/// while a packet is in a burst, see `Burst` for what is valid. Buffers are as long as the largest
/// MTU, and `rx` joins any chain, so a frame is always contiguous.
struct Packet : rte_mbuf {
    struct alignas(8) Fields : std::array<std::byte, 16> {};
    /// What one node has found out, for later ones. A feature gives it a type, which begins with
    /// the flags. A trace shows those by the names of their counters.
    struct alignas(4) Result {
        u32 flags;
        std::array<std::byte, 72> rest;
    };

    PortId ingress;
    PortId egress;
    Needs needs;
    Headers headers;
    u32 trace;  ///< Its number in a trace, while there is one.
    Subport subport;
    Fields fields;      ///< Shared out by `PacketField`.
    Packet* next_held;  ///< While a node holds the packet.
    Result result;
    TimePoint captured;  ///< `captured` and `uncaptured` are valid only if all inputs are files.
    u32 uncaptured;      ///< Bytes that the snap length cut off.

    MutableBytes frame() noexcept { return {rte_pktmbuf_mtod(this, u8*), data_len}; }
    MutableBytes payload() noexcept { return headers.payload(frame()); }

    /// The frame, and the room after it.
    MutableBytes buffer() noexcept { return {frame().data(), capacity()}; }
    size_t capacity() const noexcept { return buf_len - data_off; }

    /// Sets up a packet that is made here.
    void originate(Needs first_needs, PortId out, u32 trace_number) noexcept {
        ingress = no_port_id;
        egress = out;
        needs = first_needs;
        trace = trace_number;
        subport = {};
        fields = {};
    }

    /// Copies `other`'s metadata, for a frame that has been given the same headers.
    void take_place_of(const Packet& other) noexcept {
        std::tie(ingress, egress, needs, trace, subport, fields, captured, uncaptured) =
            std::tie(other.ingress, other.egress, other.needs, other.trace, other.subport,
                     other.fields, other.captured, other.uncaptured);
        headers.assign(other.headers);
        result.flags = other.result.flags;
    }

    void set_capture_time(TimePoint time) noexcept {
        captured = time;
        uncaptured = 0;
    }

    /// `size` is at most `capacity()`.
    MutableBytes resize(size_t size) noexcept {
        pkt_len = data_len = static_cast<u16>(size);
        return frame();
    }
};

namespace detail {
inline constinit size_t field_bytes_reserved = 0;
}  // namespace detail

/// Reserves room in every packet for a feature's own metadata, like a dynamic field of an mbuf. It
/// is undefined in a packet that was received, zero in one that is made here, and copied to those
/// that are made in another's place. For variables at namespace scope only.
template <class T>
    requires(std::is_trivially_copyable_v<T> && alignof(T) <= 8)
class PacketField {
public:
    PacketField() noexcept : offset_(detail::field_bytes_reserved) {
        detail::field_bytes_reserved += RTE_ALIGN_CEIL(sizeof(T), 8);
        RTE_VERIFY(detail::field_bytes_reserved <= sizeof(Packet::Fields));
    }

    T& operator()(Packet::Fields& fields) const noexcept {
        return *reinterpret_cast<T*>(fields.data() + offset_);
    }
    T& operator()(Packet& packet) const noexcept { return (*this)(packet.fields); }

private:
    size_t offset_;
};

using Packets = std::span<Packet*>;

inline rte_mbuf** as_mbufs(Packets packets) noexcept {
    return reinterpret_cast<rte_mbuf**>(packets.data());
}

}  // namespace surplus
