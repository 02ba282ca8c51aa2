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

/// A packet whose last missing IP fragment has just arrived. It has that fragment's link and IP
/// headers. Its payload is gathered only as far as it is wanted.
struct Rejoined {
    MutableBytes buffer;  ///< Begins with the headers, and has room for the payload and more.
    Headers headers;      ///< As if the payload had no extension headers.
    const Whole& payload;
    size_t largest_fragment;  ///< As an IP size.

    /// Copies up to `size` bytes of the payload behind the headers.
    void gather(size_t size = max_length) const noexcept {
        payload.read(0, buffer.subspan(headers.l4, std::min(size, payload.size)));
    }
};

/// `Note` is what the owner keeps with each unfinished packet.
template <class Note = std::monostate>
class IpReassembly {
    struct Set {
        Note note{};
        u16 largest_fragment = 0;
        u8 protocol = 0;
        bool congested = false;
    };

public:
    using Key = typename ReassemblyTable<Set>::Key;

    struct Result {
        Findings findings{};
        /// With `ip_reassembled`: the packet as one frame, until the next call.
        MutableBytes frame{};
        Headers headers{};
    };

    IpReassembly(const ReassemblyLimits& limits, std::function<void(Loss, Note&)> on_loss)
        : table_(limits,
                 [on_loss = std::move(on_loss)](Loss loss, Set& set) { on_loss(loss, set.note); }),
          buffer_(2 * (max_length + 1)) {}

    /// If the fragment joins the others, calls `taken(note, completes, rejoined)`. The last is null
    /// unless it completes a packet of a legal size. Fragments of different VLANs never join, nor
    /// those of different `port`s.
    template <class Taken>
    Findings add(Bytes frame, const Headers& headers, TimePoint now, Loan loan, u16 port,
                 Taken taken) noexcept {
        if (!ip_checksum_ok(frame, headers)) {
            return Finding::ip_fragment | Finding::ip_checksum_bad;
        }
        const IpFragment fragment = ip_fragment_of(frame, headers);
        const Piece piece{.offset = fragment.offset,
                          .data = headers.payload(frame),
                          .last = !fragment.more,
                          .loan = loan};
        const auto fits = [&](size_t payload) {
            return unfragmentable_size(headers) + payload <= max_ip_end(headers);
        };
        Findings findings = Finding::ip_fragment | Finding::ip_fragment_bad;
        if ((fragment.more && piece.data.size() % 8 != 0) || !fits(piece.end())) {
            return findings;
        }
        table_.add(key_of(frame, headers, port), piece, now, [&](Set& set, const Whole* whole) {
            set.congested |= is_congested(frame, headers);  // RFC 3168 §5.3
            set.protocol = piece.offset == 0 ? headers.protocol : set.protocol;
            set.largest_fragment = std::max(
                set.largest_fragment, static_cast<u16>(std::min(headers.ip_size(), max_length)));
            if (whole != nullptr && fits(whole->size)) {
                findings = Finding::ip_fragment | Finding::ip_reassembled;
                const Rejoined rejoined = rejoin(frame, headers, set, *whole);
                taken(set.note, true, &rejoined);
            } else {
                findings = whole != nullptr ? findings : Finding::ip_fragment;
                taken(set.note, whole != nullptr, nullptr);
            }
        });
        return findings;
    }

    /// For a caller that keeps no frame, and wants all of the packet.
    Result add(Bytes frame, const Headers& headers, TimePoint now) noexcept {
        Result result;
        result.findings =
            add(frame, headers, now, Loan::none, 0, [&](Note&, bool, const Rejoined* rejoined) {
                if (rejoined != nullptr) {
                    rejoined->gather();
                    result.frame = rejoined->buffer.first(rejoined->headers.end);
                    result.headers = walk_ip_again(result.frame, headers);
                }
            });
        return result;
    }

    void expire(TimePoint now, size_t limit) noexcept { table_.expire(now, limit); }

    /// What the fragments of one packet have in common.
    static Key key_of(Bytes frame, const Headers& headers, u16 port) noexcept {
        // The protocol is part of IPv4's key only. IPv6 takes it from the first fragment.
        const u64 protocol = headers.family == Family::ipv4 ? headers.protocol : 0;
        return {addresses_of(frame, headers), protocol << 32 | ip_fragment_of(frame, headers).id,
                u64{port} << 48 | vlans_of(frame, headers)};
    }

    bool contains(const Key& key) const noexcept { return table_.contains(key); }

private:
    static size_t unfragmentable_size(const Headers& headers) noexcept {
        return headers.l4 - (headers.family == Family::ipv6 ? sizeof(Ipv6FragmentHeader) : 0);
    }

    Rejoined rejoin(Bytes last, const Headers& of_last, const Set& set,
                    const Whole& whole) noexcept {
        Rejoined rejoined{buffer_, of_last, whole, set.largest_fragment};
        Headers& headers = rejoined.headers;
        headers.l4 = static_cast<u16>(unfragmentable_size(headers));
        headers.form = Form::whole;
        headers.is_checked = true;
        put(buffer_, last.first(headers.l4));
        buffer_[headers.protocol_field] = headers.protocol = set.protocol;
        if (headers.family == Family::ipv4) {
            change_field(edit<Ipv4Header>(buffer_, headers.l3), &Ipv4Header::fragment, 0);
        }
        move_ip_end(buffer_, headers, headers.l4 + whole.size);
        if (set.congested) {
            mark_congested(buffer_, headers);
            seal_ip(buffer_, headers, headers.end);
        }
        return rejoined;
    }

    ReassemblyTable<Set> table_;
    std::vector<u8> buffer_;
};

}  // namespace surplus
