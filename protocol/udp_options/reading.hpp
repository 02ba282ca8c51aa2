#pragma once

#include <surplus/findings.hpp>

#include "protocol/kernels/kernels.hpp"
#include "protocol/udp_options/options.hpp"

namespace surplus {

/// What a receiver makes of one datagram.
struct Reading {
    Findings findings{};
    Options options{};  ///< The accepted ones: none once a finding has discarded them.
    Frag frag{};        ///< Set with `Finding::frag`.
    Sums piece_sums{};  ///< Of a piece's data, as far as `Frag::user_part` goes.

    void reset(Findings first) noexcept {
        findings = first;
        std::memset(static_cast<void*>(&options), 0, sizeof options);  // no option has a value
    }

    bool dropped() const noexcept { return findings.has(dropping); }
    /// A FRAG piece that may join its datagram.
    bool is_piece() const noexcept { return findings.has(Finding::frag) && !dropped(); }
    /// A FRAG piece that takes those already held down with it (RFC 9868 §12).
    bool abandons_pieces() const noexcept {
        return findings.has(Finding::frag) &&
               findings.has(Finding::unsafe_option | Finding::frag_length_bad);
    }
};

}  // namespace surplus
