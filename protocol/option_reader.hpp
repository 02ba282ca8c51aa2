// Reads a surplus area by the rules of RFC 9868 §8 to §12.
#pragma once

#include "protocol/datagram.hpp"
#include "protocol/findings.hpp"

namespace surplus {

/// What a receiver makes of one datagram.
struct Reading {
    Findings findings{};
    Options options{};  ///< The accepted ones: none once a finding has discarded them.
    Frag frag{};        ///< Set with `Finding::frag`.

    bool dropped() const noexcept { return findings.has(dropping); }
    /// A FRAG piece that may join its datagram.
    bool is_piece() const noexcept { return findings.has(Finding::frag) && !dropped(); }
    /// A FRAG piece that takes those already held down with it (RFC 9868 §12).
    bool abandons_pieces() const noexcept {
        return findings.has(Finding::frag) &&
               findings.has(Finding::unsafe_option | Finding::frag_length_bad);
    }
};

/// Verifies the OCS and reads the options into a fresh `reading`. `area_sum` is the sum of
/// `datagram.checksummed_area()`, which the caller may have computed with a burst of others.
void read_surplus(Datagram datagram, u16 area_sum, Reading& reading) noexcept;

/// The EXP options of a datagram whose options `read_surplus` accepted.
class Experiments {
public:
    Experiments() = default;
    Experiments(Datagram datagram, const Reading& reading) noexcept;

    std::optional<Experiment> next() noexcept;

private:
    Bytes rest_;
};

}  // namespace surplus
