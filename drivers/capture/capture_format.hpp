// The numbers and headers of the pcap and pcapng file formats, in the writer's byte order.
#pragma once

#include "util/bytes.hpp"

namespace surplus::pcap {

inline constexpr u32 microseconds = 0xa1b2c3d4;
inline constexpr u32 nanoseconds = 0xa1b23c4d;
/// Microseconds, with eight more bytes in each record header.
inline constexpr u32 extended = 0xa1b2cd34;

struct FileHeader {
    u32 magic = microseconds;
    u16 major_version = 2;
    u16 minor_version = 4;
    std::array<u32, 2> reserved{};
    u32 snap_length = 262144;
    u32 link_type = 0;
};

/// The bytes of FCS that end each frame. The upper half of `link_type` has them, in 16-bit words.
constexpr u8 fcs_size(u32 link_type) noexcept {
    constexpr u32 is_declared = 0x04000000;
    return static_cast<u8>((link_type & is_declared) != 0 ? 2 * (link_type >> 28) : 0);
}

struct RecordHeader {
    u32 seconds;
    u32 fraction;
    u32 size;
    u32 wire_size;
};

}  // namespace surplus::pcap

namespace surplus::pcapng {

inline constexpr u32 byte_order_magic = 0x1a2b3c4d;

// Block types
inline constexpr u32 section_header = 0x0a0d0d0a;
inline constexpr u32 interface_description = 1;
inline constexpr u32 obsolete_packet = 2;
inline constexpr u32 simple_packet = 3;
inline constexpr u32 enhanced_packet = 6;

inline constexpr u16 end_of_options = 0;

// Options of an interface description
inline constexpr u16 interface_name = 2;
inline constexpr u16 timestamp_resolution = 9;
inline constexpr u16 fcs_length = 13;
inline constexpr u16 timestamp_offset = 14;

// An option of an enhanced packet
inline constexpr u16 packet_flags = 2;

/// The format counts `fcs_length` in bits, but its own example is 4, so writers use both units.
constexpr u8 fcs_size_of_interface(u8 length) noexcept {
    return length < 8 ? length : length / 8;
}

/// In bytes, or 0 if the interface's applies.
constexpr u8 fcs_size_of_packet(u32 flags) noexcept {
    return flags >> 5 & 0xf;
}

constexpr size_t padded(size_t size) noexcept {
    return (size + 3) & ~size_t{3};
}

}  // namespace surplus::pcapng
