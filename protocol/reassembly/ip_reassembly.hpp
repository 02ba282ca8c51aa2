// Puts IP fragments together again (RFC 791 §3.2, RFC 8200 §4.5).
#pragma once

#include <variant>
#include <vector>

#include <surplus/findings.hpp>

#include "protocol/ip/builder.hpp"
#include "protocol/ip/traffic_class.hpp"
#include "protocol/reassembly/reassembly_table.hpp"

namespace surplus {

struct IpFragment {
    u32 id;
    size_t offset;
    bool more;
};

/// Reads the fields of a packet whose form is `fragment`.
inline IpFragment ip_fragment_of(Bytes frame, const Headers& headers) noexcept {
    if (headers.family == Family::ipv4) {
        const auto& ip = view<Ipv4Header>(frame, headers.l3);
        return {ip.id, size_t{8} * (ip.fragment & Ipv4Header::offset_mask),
                (ip.fragment & Ipv4Header::more_fragments) != 0};
    }
    const auto& header = view<Ipv6FragmentHeader>(frame, headers.l4 - sizeof(Ipv6FragmentHeader));
    return {header.id, static_cast<size_t>(header.fragment & Ipv6FragmentHeader::offset_mask),
            (header.fragment & Ipv6FragmentHeader::more_fragments) != 0};
}

/// Whether a packet is an IP fragment behind whose headers UDP may lie.
inline bool is_udp_fragment(const Headers& headers) noexcept {
    return headers.form == Form::fragment &&
           (headers.protocol == ip_protocol::udp ||
            (headers.family == Family::ipv6 && is_extension_header(headers.protocol)));
}

/// `Note` is what the owner keeps with each unfinished packet.
template <class Note = std::monostate>
class IpReassembly {
public:
    struct Result {
        Findings findings = Finding::ip_fragment;
        bool taken = false;
        /// With `ip_reassembled`: the packet as one frame, until the next call. It has the link
        /// and IP headers of the fragment that completed it.
        MutableBytes frame{};
        Headers headers{};
    };

    IpReassembly(const ReassemblyLimits& limits, std::function<void(Loss, Note&)> on_loss)
        : table_(limits,
                 [on_loss = std::move(on_loss)](Loss loss, Set& set) { on_loss(loss, set.note); }),
          buffer_(2 * (max_length + 1)) {}

    /// Calls `taken(note, completes)` if the fragment joins the others. Fragments of different
    /// VLANs never do, nor those of different `port`s.
    template <class Taken>
    Result add(Bytes frame, const Headers& headers, TimePoint now, Taken taken,
               u16 port = 0) noexcept {
        if (!ip_checksum_ok(frame, headers)) {
            return {Finding::ip_fragment | Finding::ip_checksum_bad};
        }
        const IpFragment fragment = ip_fragment_of(frame, headers);
        const Piece piece{fragment.offset, headers.payload(frame), !fragment.more};
        Result result;
        const bool aligned = !fragment.more || piece.data.size() % 8 == 0;
        if (aligned && unfragmentable_size(headers) + piece.end() <= max_ip_end(headers)) {
            // The protocol is part of IPv4's key only. IPv6 takes it from the first fragment.
            const u64 protocol = headers.family == Family::ipv4 ? headers.protocol : 0;
            const typename ReassemblyTable<Set>::Key key{
                addresses_of(frame, headers), protocol << 32 | fragment.id,
                u64{port} << 48 | vlans_of(frame, headers)};
            table_.add(key, table_.hash(key), piece, now, [&](Set& set, const Whole* whole) {
                set.congested |= is_congested(frame, headers);  // RFC 3168 §5.3
                set.protocol = piece.offset == 0 ? headers.protocol : set.protocol;
                set.largest_fragment =
                    std::max(set.largest_fragment,
                             static_cast<u16>(std::min(headers.ip_size(), max_length)));
                result.taken = true;
                taken(set.note, whole != nullptr);
                if (whole != nullptr) {
                    rebuild(frame, headers, set, *whole, result);
                }
            });
        }
        if (!result.taken) {
            result.findings |= Finding::ip_fragment_bad;
        }
        return result;
    }

    Result add(Bytes frame, const Headers& headers, TimePoint now) noexcept {
        return add(frame, headers, now, [](Note&, bool) {});
    }

    /// The buffer at whose start a reassembled frame lies.
    MutableBytes buffer() noexcept { return buffer_; }

    /// The IP size of the largest of that frame's fragments.
    size_t largest_fragment() const noexcept { return largest_fragment_; }

    void expire(TimePoint now, size_t limit) noexcept { table_.expire(now, limit); }

private:
    struct Set {
        Note note{};
        u16 largest_fragment = 0;
        u8 protocol = 0;
        bool congested = false;
    };

    static size_t unfragmentable_size(const Headers& headers) noexcept {
        return headers.l4 - (headers.family == Family::ipv6 ? sizeof(Ipv6FragmentHeader) : 0);
    }

    void rebuild(Bytes last, Headers headers, const Set& set, const Whole& whole,
                 Result& result) noexcept {
        const size_t prefix = unfragmentable_size(headers);
        if (prefix + whole.size() > max_ip_end(headers)) {
            result.findings |= Finding::ip_fragment_bad;
            return;
        }
        const MutableBytes frame = MutableBytes{buffer_}.first(prefix + whole.size());
        whole.read(0, put(frame, last.first(prefix)));
        frame[headers.protocol_field] = set.protocol;
        if (headers.family == Family::ipv4) {
            edit<Ipv4Header>(frame, headers.l3).fragment = 0;
        }
        if (set.congested) {
            mark_congested(frame, headers);
        }
        seal_ip(frame, headers, frame.size());
        result.findings |= Finding::ip_reassembled;
        result.frame = frame;
        largest_fragment_ = set.largest_fragment;
        result.headers = walk_ip_again(frame, headers);
    }

    ReassemblyTable<Set> table_;
    std::vector<u8> buffer_;
    size_t largest_fragment_ = 0;
};

}  // namespace surplus
