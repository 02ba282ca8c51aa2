// Reads a surplus area by the rules of RFC 9868 §8 to §12.
#pragma once

#include "protocol/kernels/specialize.hpp"
#include "protocol/udp_options/option_list_reader.hpp"

namespace surplus {

namespace detail {

/// The total of the last `size` bytes of a datagram. Most are too few for a call to pay.
inline u64 words_of_tail(Datagram datagram, size_t size) noexcept {
    const Bytes tail = datagram.bytes().last(size);
    return size <= kernel::three_words && datagram.bytes().size() >= kernel::three_words
               ? kernel::total_behind_headers(tail, [](u64) {})
               : network_order(sum(tail));
}

/// Reads a sound piece whose only option is FRAG, and returns false for anything else. One pass
/// over its data serves both its OCS and the APC of the whole.
inline bool read_lone_frag(Datagram datagram, Reading& reading) noexcept {
    constexpr size_t list_at = sizeof(UdpHeader) + ocs_size;
    const Bytes bytes = datagram.bytes();
    if (datagram.length() != sizeof(UdpHeader) || bytes.size() < list_at + terminal_frag_size ||
        static_cast<Kind>(bytes[list_at]) != Kind::frag) {
        return false;
    }
    const auto read = [&](size_t option_size) {
        Frag& frag = reading.frag;
        const Bytes area = bytes.subspan(sizeof(UdpHeader));
        const Bytes data = bytes.subspan(list_at + option_size);
        decode_frag(bytes.subspan(list_at, option_size), frag);
        if (frag.start != list_at + option_size || !in_range(frag, bytes.size())) {
            return false;
        }
        const Bytes user = frag.user_part(data);
        u64 words = words_at<ocs_size + frag_size>(area.data()) + as_words(frag.rdos);
        if (user.size() != data.size()) {
            words +=
                sum_at(user.size(), fold_wide(words_of_tail(datagram, data.size() - user.size())));
        }
        const Sums sums = reading.piece_sums = sums_of(user);
        frag.is_only_option = true;
        return check_ocs(datagram, area, words + network_order(sums.sum)) == Finding::ocs_ok;
    };
    const u8 size = bytes[list_at + 1];
    return size == frag_size ? read(frag_size)
                             : size == terminal_frag_size && read(terminal_frag_size);
}

void read_list(Bytes ip_payload, Reading& reading) noexcept;

}  // namespace detail

/// The commonest surplus area has an APC alone, which with its OCS makes one word. If a datagram
/// has that under a right OCS, this points to the CRC. It may be asked of any with a UDP header.
[[gnu::always_inline]] inline const Be32* lone_apc(Datagram datagram) noexcept {
    constexpr size_t size = ocs_size + apc_size;
    constexpr u16 apc_header = static_cast<u16>(Kind::apc) << 8 | apc_size;
    const size_t length = datagram.length();
    if (ocs_offset(length) + size != datagram.bytes().size() || length < sizeof(UdpHeader)) {
        return nullptr;
    }
    const Bytes area = datagram.bytes().last(size);
    return load<u16>(&area[ocs_size]) == network_order(apc_header) &&
                   detail::check_ocs(datagram, area, load<u64>(area.data())) == Finding::ocs_ok
               ? &view<Be32>(area, ocs_size + option_header_size)
               : nullptr;
}

/// Verifies the OCS and reads the options into a fresh `reading`. The datagram's length is sound.
[[gnu::always_inline]] inline void read_surplus(Datagram datagram, Reading& reading) noexcept {
    if (detail::read_lone_frag(datagram, reading)) {
        reading.findings |= Finding::ocs_ok | Finding::frag;
    } else if (const Be32* apc = lone_apc(datagram)) {
        reading.findings |= Finding::ocs_ok;
        reading.options.apc = *apc;
    } else if (!datagram.is_plain()) {
        detail::read_list(datagram.bytes(), reading);
    }
}

/// An option other than EOL and NOP, of any Kind.
struct RawOption {
    Kind kind;
    Bytes contents;  ///< What follows its Length.

    /// Whether it is a SAFE option that this implementation can only pass over.
    bool is_unknown() const noexcept { return kind > Kind::time && kind != Kind::exp; }
    /// For one of Kind EXP.
    Experiment experiment() const noexcept {
        return {view<Be16>(contents), contents.subspan(sizeof(Be16))};
    }
};

/// All the options of a datagram whose options `read_surplus` accepted, in their order.
class RawOptions {
public:
    RawOptions() = default;
    RawOptions(Datagram datagram, const Reading& reading) noexcept;

    std::optional<RawOption> next() noexcept;

private:
    Bytes rest_;
};

/// The EXP options among them.
class Experiments {
public:
    Experiments() = default;
    Experiments(Datagram datagram, const Reading& reading) noexcept : rest_(datagram, reading) {}

    std::optional<Experiment> next() noexcept;

private:
    RawOptions rest_;
};

}  // namespace surplus
