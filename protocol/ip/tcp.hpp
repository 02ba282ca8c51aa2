#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

struct TcpHeader {
    static constexpr u8 fin = 0x01;
    static constexpr u8 syn = 0x02;
    static constexpr u8 push = 0x08;
    static constexpr u8 window_reduced = 0x80;

    Be16 source_port;
    Be16 destination_port;
    Be32 sequence;
    Be32 acknowledgement;
    u8 data_offset;
    u8 flags;
    Be16 window;
    Be16 checksum;
    Be16 urgent;

    size_t size() const noexcept { return size_t{4} * (data_offset >> 4); }
};

/// The TCP header with its options; empty unless the packet has a whole one.
template <class Byte>
std::span<Byte> tcp_header_of(std::span<Byte> frame, const Headers& headers) noexcept {
    if (headers.form != Form::whole || headers.protocol != ip_protocol::tcp ||
        headers.l4 + sizeof(TcpHeader) > headers.end) {
        return {};
    }
    const size_t size = view<TcpHeader>(frame, headers.l4).size();
    const bool whole = size >= sizeof(TcpHeader) && headers.l4 + size <= headers.end;
    return frame.subspan(headers.l4, whole ? size : 0);
}

inline bool is_tcp_syn(Bytes frame, const Headers& headers) noexcept {
    const Bytes tcp = tcp_header_of(frame, headers);
    return !tcp.empty() && (view<TcpHeader>(tcp).flags & TcpHeader::syn) != 0;
}

}  // namespace surplus
