#include "protocol/ip/offload.hpp"

#include "protocol/ip/builder.hpp"
#include "protocol/ip/tcp.hpp"
#include "protocol/udp_options/datagram.hpp"

namespace surplus {
namespace {

constexpr u8 sctp = 132;
constexpr size_t sctp_checksum_offset = 8;

// RFC 9260 appendix A: SCTP stores its CRC with the lowest byte first.
void write_sctp_checksum(MutableBytes packet) noexcept {
    edit<Be32>(packet, sctp_checksum_offset) = 0;
    edit<Be32>(packet, sctp_checksum_offset) = __builtin_bswap32(crc32c(packet));
}

/// The headers of the packet inside an IP-in-IP, GRE, VXLAN or Geneve tunnel.
Headers walk_tunnel(Bytes frame, const Headers& outer) noexcept {
    constexpr u8 ipv4_in_ip = 4;
    constexpr u8 ipv6_in_ip = 41;
    constexpr u8 gre = 47;
    constexpr u16 bridged_ethernet = 0x6558;
    constexpr size_t shortest = 28;
    const Bytes payload = outer.payload(frame);
    frame = frame.first(outer.end);
    const auto from = [&](size_t offset, u16 type) {
        if (type == bridged_ethernet && offset + sizeof(EthernetHeader) <= payload.size()) {
            type = view<EthernetHeader>(payload, offset).type;
            offset += sizeof(EthernetHeader);
        }
        return walk_from(frame, outer.l4 + offset, type);
    };
    if (payload.size() < shortest) {
        return {};
    }
    if (outer.protocol == ipv4_in_ip || outer.protocol == ipv6_in_ip) {
        return walk_ip(frame, outer.l4);
    }
    if (outer.protocol == gre && (payload[0] & ~0x20) == 0) {  // at most a key (RFC 2890)
        return from(payload[0] == 0 ? 4 : 8, view<Be16>(payload, 2));
    }
    switch (outer.protocol == ip_protocol::udp ? u16{view<UdpHeader>(payload).destination_port}
                                               : 0) {
    case tunnel_port::vxlan:
    case tunnel_port::linux_vxlan: return from(16, bridged_ethernet);
    case tunnel_port::geneve: return from(16 + 4U * (payload[8] & 0x3f), view<Be16>(payload, 10));
    default: return {};
    }
}

}  // namespace

bool finish_open_checksum(MutableBytes frame, const Headers& headers) noexcept {
    const MutableBytes payload = headers.payload(frame);
    if (headers.protocol == sctp) {
        const bool open = payload.size() >= sctp_checksum_offset + sizeof(Be32) &&
                          view<Be32>(payload, sctp_checksum_offset) == 0;
        if (open) {
            write_sctp_checksum(payload);
        }
        return open;
    }
    const bool udp = headers.protocol == ip_protocol::udp && Datagram{payload}.is_plain();
    const size_t offset = udp ? offsetof(UdpHeader, checksum) : offsetof(TcpHeader, checksum);
    return (udp || !tcp_header_of(frame, headers).empty()) &&
           view<Be16>(payload, offset) == fold(pseudo_header_sum(frame, headers, payload.size())) &&
           finish_checksum(frame.first(headers.end), headers.l4, offset);
}

bool finish_checksum(MutableBytes frame, size_t start, size_t offset) noexcept {
    const size_t field_size = offset == sctp_checksum_offset ? sizeof(Be32) : sizeof(Be16);
    if (start + offset + field_size > frame.size()) {
        return false;
    }
    const MutableBytes covered = frame.subspan(start);
    if (offset == sctp_checksum_offset) {
        write_sctp_checksum(covered);
    } else {
        edit<Be16>(covered, offset) = nonzero_complement(sum(covered));
    }
    return true;
}

// Linux computes a tunnel's own checksum as if the inner one were finished, so only one is open.
bool finish_open_checksum(MutableBytes frame) noexcept {
    const Headers outer = walk_ethernet(frame);
    if (outer.form != Form::whole) {
        return false;
    }
    if (finish_open_checksum(frame, outer)) {
        return true;
    }
    const Headers inner = walk_tunnel(frame, outer);
    return inner.form == Form::whole && finish_open_checksum(frame, inner);
}

std::optional<Segmenter> Segmenter::of(Bytes frame, size_t transport,
                                       size_t segment_size) noexcept {
    Segmenter segmenter;
    const Headers& outer = segmenter.outer_ = walk_ethernet(frame);
    if (outer.form != Form::whole || segment_size == 0) {
        return std::nullopt;
    }
    const bool tunnelled = transport > outer.l4;
    const Headers& inner = segmenter.inner_ = tunnelled ? walk_tunnel(frame, outer) : outer;
    const size_t header = inner.is_udp() ? sizeof(UdpHeader) : tcp_header_of(frame, inner).size();
    if (header == 0 || inner.l4 + header >= outer.end || (tunnelled && inner.l4 != transport)) {
        return std::nullopt;
    }
    segmenter.frame_ = frame;
    segmenter.segment_size_ = segment_size;
    segmenter.at_ = segmenter.data_ = inner.l4 + header;
    return segmenter;
}

void Segmenter::fit_ip(MutableBytes to, Headers& headers) const noexcept {
    if (headers.family == Family::ipv4) {
        Be16& id = edit<Ipv4Header>(to, headers.l3).id;
        id = static_cast<u16>(id + (at_ - data_) / segment_size_);
    }
    seal_ip(to, headers, to.size());
}

void Segmenter::write_next(MutableBytes to) noexcept {
    const Bytes chunk = frame_.subspan(at_, to.size() - data_);
    put(put(to, frame_.first(data_)), chunk);

    Headers inner = inner_;
    fit_ip(to, inner);
    const MutableBytes segment = inner.payload(to);
    if (inner.protocol == ip_protocol::udp) {
        seal_udp(to, inner, segment.size());
    } else {
        auto& tcp = edit<TcpHeader>(segment);
        const int only_first = at_ == data_ ? 0 : TcpHeader::window_reduced;
        const int only_last =
            at_ + chunk.size() == outer_.end ? 0 : TcpHeader::fin | TcpHeader::push;
        tcp.flags = static_cast<u8>(tcp.flags & ~(only_first | only_last));
        tcp.sequence = static_cast<u32>(tcp.sequence + (at_ - data_));
        tcp.checksum = 0;
        tcp.checksum = complement(pseudo_header_sum(to, inner, segment.size()) + sum(segment));
    }

    if (Headers outer = outer_; outer.l3 != inner.l3) {
        fit_ip(to, outer);
        if (outer.is_udp()) {
            auto& udp = edit<UdpHeader>(to, outer.l4);
            udp.length = static_cast<u16>(to.size() - outer.l4);
            if (udp.checksum != 0) {
                seal_udp(to, outer, udp.length);
            }
        }
    }
    at_ += chunk.size();
}

}  // namespace surplus
