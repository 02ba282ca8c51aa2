// A shortcut through `verify`, for the fast lanes. That stays the definition.
//
// It only has to recognise a datagram with nothing wrong, so it needs no order among its checks and
// keeps nothing of what it reads.
#pragma once

#include "protocol/ip/common_headers.hpp"
#include "protocol/kernels/specialize.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus {

namespace detail {

/// For a datagram with a checksum, whose user data has the `WordTotal` of `data`.
inline bool are_checksums_right(Bytes frame, const Headers& headers, size_t udp_length,
                                u64 data) noexcept {
    WordTotal udp;
    udp.add_value(ip_protocol::udp + udp_length);
    udp.add(data);
    if (headers.family == Family::ipv6) {
        udp.add_bytes<2 * sizeof(Octets) + sizeof(UdpHeader)>(&frame[headers.source()]);
        return udp.is_right();
    }
    udp.add_bytes<2 * sizeof(u32) + sizeof(UdpHeader)>(&frame[headers.source()]);
    return udp.is_right() && is_ipv4_checksum_right(&frame[headers.l3]);
}

/// For a surplus area in its packet. Most are too short for a call to the kernels to pay.
inline u16 sum_behind_headers(Bytes bytes) noexcept {
    return bytes.empty() || bytes.size() > kernel::three_words
               ? sum(bytes)
               : fold_words(kernel::total_behind_headers(bytes, [](u64) {}));
}

/// What the general reader makes of any other surplus area.
struct OtherList {
    u32 apc = 0;
    bool is_sound = false;
    bool has_apc = false;
};

[[gnu::noinline, gnu::flatten]] inline OtherList read_other_list(Datagram datagram) noexcept {
    if (!datagram.length_ok()) {
        return {};
    }
    Reading reading;
    read_surplus(datagram, sum_behind_headers(datagram.checksummed_area()), reading);
    return {reading.options.apc.value_or(0), reading.findings == Finding::ocs_ok,
            reading.options.apc.has_value()};
}

}  // namespace detail

/// How many datagrams `quick_verify` has found sound.
struct SoundCounts {
    size_t with_apc = 0;
    size_t without_apc = 0;
};

/// For UDP with a surplus area, right behind the fixed IP header. Returns true, and counts it, only
/// if `verify` would find `ocs_ok`, perhaps `apc_ok`, and nothing else.
template <class Isa>
bool quick_verify(Bytes frame, const Headers& headers, SoundCounts& counts) noexcept {
    using namespace detail;
    const Datagram datagram{headers.payload(frame)};
    // One with no user data is a FRAG piece or a probe.
    if (datagram.bytes().size() < sizeof(UdpHeader) || datagram.length() <= sizeof(UdpHeader) ||
        std::bit_cast<u16>(datagram.header().checksum) == 0) [[unlikely]] {
        return false;
    }
    const size_t length = datagram.length();
    const u8* area = datagram.bytes().data() + datagram.bytes().size() - (ocs_size + apc_size);
    constexpr u16 apc_header = static_cast<u16>(Kind::apc) << 8 | apc_size;
    u32 apc = 0;
    if (datagram.bytes().size() == ocs_offset(length) + ocs_size + apc_size &&
        load<u16>(area + ocs_size) == network_order(apc_header)) [[likely]] {
        WordTotal ocs;
        ocs.add_value(datagram.bytes().size() - length);
        ocs.add_bytes<ocs_size + apc_size>(area);
        const bool is_padded_with_zero = (area[-1] & -(length % 2)) == 0;
        if (!ocs.is_right() || load<u16>(area) == 0 || !is_padded_with_zero) [[unlikely]] {
            return false;
        }
        apc = network_order(load<u32>(area + ocs_size + option_header_size));
    } else {
        const OtherList list = read_other_list(datagram);
        if (!list.is_sound) [[unlikely]] {
            return false;
        }
        if (!list.has_apc) {
            const bool is_sound = are_checksums_right(frame, headers, length,
                                                      network_order(sum(datagram.user_data())));
            counts.without_apc += is_sound;
            return is_sound;
        }
        apc = list.apc;
    }
    const kernel::RawSums data = Isa::sum_crc(datagram.user_data());
    if (data.crc != apc || !are_checksums_right(frame, headers, length, data.total)) [[unlikely]] {
        return false;
    }
    ++counts.with_apc;
    return true;
}

}  // namespace surplus
