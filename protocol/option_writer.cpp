#include "protocol/option_writer.hpp"

#include <algorithm>

#include "protocol/checksum.hpp"

namespace surplus {
namespace {

/// Calls `emit(kind, fixed_part, variable_part)` for each option in its turn.
template <class Emit>
void each_option(const OptionList& list, Emit emit) noexcept {
    const auto fixed = [&](Kind kind, auto field) { emit(kind, bytes_of(field), Bytes{}); };
    if (const auto& frag = list.frag) {
        const format::Frag field{frag->start, frag->id, frag->offset};
        if (frag->terminal) {
            fixed(Kind::frag, format::TerminalFrag{field, frag->rdos});
        } else {
            fixed(Kind::frag, field);
        }
    }
    const Options& options = list.options;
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
    for (const Experiment& experiment : list.experiments) {
        emit(experiment.kind, bytes_of(Be16{experiment.id}), experiment.contents);
    }
}

// RFC 9868 §10: the extended format is for lengths over 254 only.
constexpr size_t option_size(size_t body) noexcept {
    return body + (body + option_header_size < extended_length ? option_header_size
                                                               : extended_header_size);
}

}  // namespace

size_t OptionList::size() const noexcept {
    size_t total = 0;
    each_option(*this, [&](Kind, Bytes fixed, Bytes variable) {
        total += option_size(fixed.size() + variable.size());
    });
    return total;
}

MutableBytes write_options(MutableBytes datagram, size_t udp_length,
                           const OptionList& list) noexcept {
    datagram[udp_length] = 0;
    MutableBytes rest = put(datagram.subspan(ocs_offset(udp_length)), bytes_of(Be16{0}));
    each_option(list, [&](Kind kind, Bytes fixed, Bytes variable) {
        const size_t size = option_size(fixed.size() + variable.size());
        rest[0] = static_cast<u8>(kind);
        rest[1] = static_cast<u8>(std::min<size_t>(size, extended_length));
        rest = rest.subspan(option_header_size);
        if (size >= extended_length) {
            rest = put(rest, bytes_of(Be16{static_cast<u16>(size)}));
        }
        rest = put(put(rest, fixed), variable);
    });
    return rest;
}

void write_ocs(MutableBytes datagram, size_t udp_length, Bytes rest) noexcept {
    const MutableBytes area = datagram.subspan(ocs_offset(udp_length));
    const u16 rest_sum = rest.empty() ? 0 : std::rotl(sum(rest), area.size() % 2 == 0 ? 0 : 8);
    edit<Be16>(area) =
        nonzero_complement(sum(area.subspan(ocs_size)) + rest_sum +
                           static_cast<u32>(datagram.size() - udp_length + rest.size()));
}

void write_surplus(MutableBytes datagram, size_t udp_length, const OptionList& list) noexcept {
    std::ranges::fill(write_options(datagram, udp_length, list), u8{0});
    write_ocs(datagram, udp_length);
}

}  // namespace surplus
