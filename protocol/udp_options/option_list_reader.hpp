// The steps of `read_surplus`.
#pragma once

#include "protocol/ip/checksum.hpp"
#include "protocol/udp_options/datagram.hpp"
#include "protocol/udp_options/reading.hpp"

namespace surplus::detail {

/// The framing of an option other than EOL and NOP.
struct Tlv {
    size_t header;
    size_t size;

    /// RFC 9868 §10: an underrun of the option, or an overrun of the area.
    bool fits(size_t room) const noexcept { return size >= header && size <= room; }
};

inline Tlv tlv_at(Bytes rest) noexcept {
    if (rest.size() < option_header_size) [[unlikely]] {
        return {option_header_size, max_length};
    }
    if (rest[1] != extended_length) [[likely]] {
        return {option_header_size, rest[1]};
    }
    if (rest.size() < extended_header_size) {
        return {extended_header_size, max_length};
    }
    return {extended_header_size, view<Be16>(rest, option_header_size)};
}

inline constexpr size_t frag_size = option_header_size + sizeof(format::Frag);
inline constexpr size_t terminal_frag_size = option_header_size + sizeof(format::TerminalFrag);

/// For a FRAG option of one of those two sizes.
inline void decode_frag(Bytes option, Frag& frag) noexcept {
    const auto& field = view<format::Frag>(option, option_header_size);
    const bool terminal = option.size() == terminal_frag_size;
    const bool says_alone = terminal && field.offset == 0;
    frag.id = field.id;
    frag.start = field.start;
    frag.offset = says_alone ? sizeof(UdpHeader) : u16{field.offset};
    frag.rdos = terminal ? u16{view<format::TerminalFrag>(option, option_header_size).rdos} : 0;
    frag.terminal = terminal;
    frag.says_alone = says_alone;
    frag.is_only_option = false;
}

/// One pass over a list of options, left to right. The first fault ends it.
class ListReader {
public:
    ListReader(Datagram datagram, Reading& reading) noexcept
        : datagram_(datagram),
          reading_(reading),
          rest_(datagram.checksummed_area().subspan(ocs_size)) {}

    /// Returns the fault, if there is one.
    Findings read() noexcept {
        size_t nops = 0;
        size_t options = 0;
        while (!rest_.empty()) {
            const auto kind = static_cast<Kind>(rest_[0]);
            if (kind == Kind::nop) {
                rest_ = rest_.subspan(1);
                if (++nops > max_nops) [[unlikely]] {
                    return Finding::option_limit;
                }
                continue;
            }
            if (kind == Kind::eol) {
                return sum(rest_) == 0 ? Findings{} : Finding::eol_not_zero;  // §11.1
            }
            if (kind >= Kind::first_unsafe) [[unlikely]] {
                return Finding::unsafe_option;  // §12: none is supported
            }
            if (++options > max_options) [[unlikely]] {
                return Finding::option_limit;
            }
            if (const Findings fault = kind > Kind::time ? skip_option(kind) : read_option(kind);
                !fault.empty()) [[unlikely]] {
                return fault;
            }
        }
        return {};
    }

private:
    /// EXP, of which only the ExID's presence is checked, or an unknown SAFE option.
    Findings skip_option(Kind kind) noexcept {
        Tlv tlv = tlv_at(rest_);
        tlv.header += kind == Kind::exp ? sizeof(Be16) : 0;
        if (!tlv.fits(rest_.size())) [[unlikely]] {
            return Finding::option_malformed;
        }
        rest_ = rest_.subspan(tlv.size);
        return {};
    }

    Findings read_option(Kind kind) noexcept {
        const Tlv tlv = tlv_at(rest_);
        if (kind == Kind::apc && tlv.size < apc_size) [[unlikely]] {
            return Finding::option_malformed | Finding::apc_bad;
        }
        if (!tlv.fits(rest_.size())) [[unlikely]] {
            return Finding::option_malformed;
        }
        const Bytes option = rest_.first(tlv.size);
        rest_ = rest_.subspan(tlv.size);

        Options& found = reading_.options;
        if (kind == Kind::apc) [[likely]] {
            return once<Be32>(option, found.apc, Finding::apc_bad);
        }
        switch (kind) {
        case Kind::frag: return read_frag(option);
        case Kind::mds: return once<Be16>(option, found.mds);
        case Kind::mrds: return once<format::Mrds>(option, found.mrds);
        case Kind::req: return once<Be32>(option, found.req);
        case Kind::res: return once<Be32>(option, found.res);
        case Kind::time: return once<format::Timestamp>(option, found.time);
        default: return {};
        }
    }

    /// An option of fixed length. §10: only the first instance counts, even if it is too long.
    template <class Format, class Value>
    Findings once(Bytes option, std::optional<Value>& value,
                  Finding too_long = Finding::option_skipped) noexcept {
        constexpr size_t size = option_header_size + sizeof(Format);
        if (option.size() < size) [[unlikely]] {
            return Finding::option_malformed;
        }
        const u32 bit = 1U << option[0];
        if ((seen_ & bit) == 0) {
            if (option[1] == size) [[likely]] {
                value = decode(view<Format>(option, option_header_size));
            } else {
                reading_.findings |= too_long;
            }
        }
        seen_ |= bit;
        return {};
    }

    template <class T>
    static T decode(BigEndian<T> field) noexcept {
        return field;
    }
    static Mrds decode(format::Mrds field) noexcept { return {field.size, field.segments}; }
    static Timestamp decode(format::Timestamp field) noexcept { return {field.value, field.echo}; }

    // §11.4
    Findings read_frag(Bytes option) noexcept {
        if (option[1] != frag_size && option[1] != terminal_frag_size) {
            return Finding::frag_length_bad;
        }
        if (!datagram_.user_data().empty()) {
            return Finding::frag_with_data;
        }
        if (reading_.findings.has(Finding::frag)) {
            return Finding::frag_malformed;
        }
        Frag& frag = reading_.frag;
        decode_frag(option, frag);
        reading_.findings |= Finding::frag;

        const size_t size = datagram_.bytes().size();
        const size_t here = size - rest_.size();
        if (frag.start < here || frag.start > size) {
            return Finding::frag_out_of_range;
        }
        rest_ = rest_.first(frag.start - here);
        return {};
    }

    Datagram datagram_;
    Reading& reading_;
    Bytes rest_;
    u32 seen_ = 0;
};

/// §8, §9 and §14. `area` is the datagram's `checksummed_area()`, and `words` its total.
[[gnu::always_inline]] inline Finding check_ocs(Datagram datagram, Bytes area, u64 words) noexcept {
    const Bytes surplus = datagram.surplus();
    if (area.empty()) [[unlikely]] {
        return Finding::ocs_missing;
    }
    if ((surplus[0] & -(datagram.length() % 2)) != 0) [[unlikely]] {
        return Finding::pad_not_zero;
    }
    if (load<u16>(area.data()) == 0) [[unlikely]] {
        return datagram.header().checksum == 0 ? Finding::ocs_unused : Finding::ocs_bad;
    }
    return words_sum_to_ones(add_with_carry(words, as_words(surplus.size()))) ? Finding::ocs_ok
                                                                              : Finding::ocs_bad;
}

inline bool in_range(const Frag& frag, size_t datagram_size) noexcept {
    const size_t end = frag.offset + datagram_size - frag.start;
    return frag.offset >= sizeof(UdpHeader) && end <= max_length &&
           (!frag.terminal || (frag.rdos >= sizeof(UdpHeader) && frag.rdos <= end));
}

/// A piece never becomes an empty datagram: what would discard its options drops it.
inline Findings settle_piece(Findings fault, Reading& reading, size_t datagram_size) noexcept {
    // §11.3: a piece has no user data, so its APC is as an unknown option.
    reading.options.apc.reset();
    reading.findings.remove(Finding::apc_bad);
    if (fault.has(discarding)) {
        return Finding::frag_malformed;
    }
    return fault.empty() && !in_range(reading.frag, datagram_size) ? Finding::frag_out_of_range
                                                                   : fault;
}

}  // namespace surplus::detail
