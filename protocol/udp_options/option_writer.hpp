// Writes a surplus area: alignment, OCS, options and padding (RFC 9868 §8 to §11). It is all
// inline, so that a caller whose list is known gets only the stores for that list.
#pragma once

#include <algorithm>

#include "protocol/ip/checksum.hpp"
#include "protocol/udp_options/options.hpp"

namespace surplus {

// RFC 9868 §10: the extended format is for lengths over 254 only.
constexpr size_t option_size(size_t body) noexcept {
    return body + (body + option_header_size < extended_length ? option_header_size
                                                               : extended_header_size);
}

/// The contents of a surplus area, in the order in which they are written. Must-support options
/// come before the others (RFC 9868 §10).
struct OptionList {
    std::optional<Frag> frag{};
    Options options{};
    std::span<const Experiment> experiments{};
    /// NOPs make each option begin at a multiple of this from the UDP header. It is at most 8
    /// (RFC 9868 §11.2).
    size_t alignment = 1;

    size_t nops_before(size_t offset) const noexcept {
        return alignment > 1 ? (alignment - offset % alignment) % alignment : 0;
    }

    /// Calls `emit(kind, fixed_part, variable_part)` for each option in its turn.
    template <class Emit>
    void each(Emit emit) const noexcept {
        const auto fixed = [&](Kind kind, auto field) { emit(kind, bytes_of(field), Bytes{}); };
        if (frag) {
            const format::Frag field{frag->start, frag->id, frag->offset};
            if (frag->terminal) {
                fixed(Kind::frag, format::TerminalFrag{field, frag->rdos});
            } else {
                fixed(Kind::frag, field);
            }
        }
        if (options.apc) {
            fixed(Kind::apc, Be32{*options.apc});
        }
        if (options.mds) {
            fixed(Kind::mds, Be16{*options.mds});
        }
        if (options.mrds) {
            fixed(Kind::mrds, format::Mrds{options.mrds->size, options.mrds->segments});
        }
        if (options.req) {
            fixed(Kind::req, Be32{*options.req});
        }
        if (options.res) {
            fixed(Kind::res, Be32{*options.res});
        }
        if (options.time) {
            fixed(Kind::time, format::Timestamp{options.time->value, options.time->echo});
        }
        for (const Experiment& experiment : experiments) {
            emit(experiment.kind, bytes_of(Be16{experiment.id}), experiment.contents);
        }
    }

    /// Bytes of options that begin at `start`, after the OCS.
    size_t size(size_t start = 0) const noexcept {
        size_t end = start;
        each([&](Kind, Bytes fixed, Bytes variable) {
            end += nops_before(end) + option_size(fixed.size() + variable.size());
        });
        return end - start;
    }
};

/// The size of a datagram of `udp_length` bytes once `list` is added to it.
inline size_t size_with_options(size_t udp_length, const OptionList& list) noexcept {
    const size_t start = ocs_offset(udp_length) + ocs_size;
    return start + list.size(start);
}

constexpr size_t size_with_apc(size_t udp_length) noexcept {
    return ocs_offset(udp_length) + ocs_size + apc_size;
}

/// Writes the alignment byte, an OCS of zero and `list` at `udp_length`, which must leave room for
/// them in `datagram`. Returns the rest of `datagram`.
inline MutableBytes write_options(MutableBytes datagram, size_t udp_length,
                                  const OptionList& list) noexcept {
    datagram[udp_length] = 0;
    MutableBytes rest = put(datagram.subspan(ocs_offset(udp_length)), bytes_of(Be16{0}));
    list.each([&](Kind kind, Bytes fixed, Bytes variable) {
        const size_t size = option_size(fixed.size() + variable.size());
        for (size_t nops = list.nops_before(datagram.size() - rest.size()); nops != 0; --nops) {
            rest = put(rest, std::array{static_cast<u8>(Kind::nop)});
        }
        rest = put(rest, std::array{static_cast<u8>(kind),
                                    static_cast<u8>(std::min<size_t>(size, extended_length))});
        if (size >= extended_length) {
            rest = put(rest, bytes_of(Be16{static_cast<u16>(size)}));
        }
        rest = put(put(rest, fixed), variable);
    });
    return rest;
}

/// Sets the OCS of a finished surplus area, which runs to the end of `datagram` and then through
/// `rest_size` more bytes, whose sum is `rest_sum`.
inline void write_ocs(MutableBytes datagram, size_t udp_length, size_t rest_size = 0,
                      u16 rest_sum = 0) noexcept {
    const MutableBytes area = datagram.subspan(ocs_offset(udp_length));
    edit<Be16>(area) =
        nonzero_complement(sum_of_fresh(area.subspan(ocs_size)) + sum_at(area.size(), rest_sum) +
                           static_cast<u32>(datagram.size() - udp_length + rest_size));
}

/// The sum of any surplus area of `size` bytes, once its OCS is written.
constexpr u16 sum_of_surplus(size_t size) noexcept {
    return complement(static_cast<u32>(size));
}

/// Writes a surplus area whose only option has the `fields` of a `Format`. Its OCS also covers
/// `rest_size` more bytes, whose sum is `rest_sum`. No byte is read back, which would have to wait.
template <class Format>
void write_lone_option(MutableBytes datagram, size_t udp_length, Kind kind, const Format& fields,
                       size_t rest_size = 0, u16 rest_sum = 0) noexcept {
    static_assert(sizeof fields % 2 == 0);
    constexpr size_t size = option_header_size + sizeof fields;
    const auto header = static_cast<u16>(static_cast<u16>(kind) << 8 | size);
    u64 words = as_words(header + rest_sum + udp_length % 2 + ocs_size + size + rest_size);
    for (const u16 word : std::bit_cast<std::array<u16, sizeof fields / 2>>(fields)) {
        words += word;
    }
    datagram[udp_length] = 0;
    const MutableBytes area = datagram.subspan(ocs_offset(udp_length));
    edit<Be16>(area) = nonzero_complement(fold_words(words));
    edit<Be16>(area, ocs_size) = header;
    edit<Format>(area, ocs_size + option_header_size) = fields;
}

/// Fills all of `datagram` after `udp_length`: the options, then EOL and zeros, under an OCS.
inline void write_surplus(MutableBytes datagram, size_t udp_length,
                          const OptionList& list) noexcept {
    std::ranges::fill(write_options(datagram, udp_length, list), u8{0});
    write_ocs(datagram, udp_length);
}

}  // namespace surplus
