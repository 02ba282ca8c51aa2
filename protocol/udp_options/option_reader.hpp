// Reads a surplus area by the rules of RFC 9868 §8 to §12.
#pragma once

#include "protocol/udp_options/option_list_reader.hpp"

namespace surplus {

/// Verifies the OCS and reads the options into a fresh `reading`. `area_sum` is the sum of
/// `datagram.checksummed_area()`, which the caller may have computed with a burst of others.
inline void read_surplus(Datagram datagram, u16 area_sum, Reading& reading) noexcept {
    if (datagram.is_plain()) {
        return;
    }
    reading.findings |= detail::check_ocs(datagram, area_sum);
    if (reading.findings.has(discarding)) [[unlikely]] {
        return;
    }
    Findings fault = detail::ListReader{datagram, reading}.read();
    if (reading.findings.has(Finding::frag)) {
        fault = detail::settle_piece(fault, reading, datagram.bytes().size());
    }
    if (!fault.empty()) [[unlikely]] {
        reading.options = {};
        reading.findings.remove(Finding::apc_bad | Finding::option_skipped);
        reading.findings |= fault;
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
