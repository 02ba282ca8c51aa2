// Writes a surplus area: alignment, OCS, options and padding (RFC 9868 §8 to §11).
#pragma once

#include "protocol/options.hpp"

namespace surplus {

/// The contents of a surplus area, in the order in which they are written. Must-support options
/// come before the others (RFC 9868 §10).
struct OptionList {
    std::optional<Frag> frag{};
    Options options{};
    std::span<const Experiment> experiments{};

    /// Bytes of options, without alignment and OCS.
    size_t size() const noexcept;
};

/// The size of a datagram of `udp_length` bytes once `list` is added to it.
inline size_t size_with_options(size_t udp_length, const OptionList& list) noexcept {
    return ocs_offset(udp_length) + ocs_size + list.size();
}

constexpr size_t size_with_apc(size_t udp_length) noexcept {
    return ocs_offset(udp_length) + ocs_size + apc_size;
}

/// Writes the alignment byte, an OCS of zero and `list` at `udp_length`, which must leave room for
/// them in `datagram`. Returns the rest of `datagram`.
MutableBytes write_options(MutableBytes datagram, size_t udp_length,
                           const OptionList& list) noexcept;

/// Sets the OCS of a finished surplus area, which runs to the end of `datagram` and then through
/// `rest`.
void write_ocs(MutableBytes datagram, size_t udp_length, Bytes rest = {}) noexcept;

/// Fills all of `datagram` after `udp_length`: the options, then EOL and zeros, under an OCS.
void write_surplus(MutableBytes datagram, size_t udp_length, const OptionList& list) noexcept;

}  // namespace surplus
