#include "protocol/udp_options/option_reader.hpp"

#include <utility>

namespace surplus {

[[gnu::flatten, gnu::noinline]] void detail::read_list(Bytes ip_payload,
                                                       Reading& reading) noexcept {
    const Datagram datagram{ip_payload};
    const Bytes area = datagram.checksummed_area();
    reading.findings |= check_ocs(datagram, area, words_of_tail(datagram, area.size()));
    if (reading.findings.has(discarding)) [[unlikely]] {
        return;
    }
    Findings fault = ListReader{datagram, reading}.read();
    if (reading.findings.has(Finding::frag)) [[unlikely]] {
        fault = settle_piece(fault, reading, datagram.bytes().size());
        if (fault.empty()) {
            reading.piece_sums =
                sums_of(reading.frag.user_part(datagram.bytes().subspan(reading.frag.start)));
        }
    }
    if (!fault.empty()) [[unlikely]] {
        reading.options = {};
        reading.findings.remove(Finding::apc_bad | Finding::option_skipped);
        reading.findings |= fault;
    }
}

RawOptions::RawOptions(Datagram datagram, const Reading& reading) noexcept {
    if (!datagram.is_plain() && !reading.findings.has(discarding | dropping)) {
        rest_ = datagram.checksummed_area().subspan(ocs_size);
    }
}

std::optional<RawOption> RawOptions::next() noexcept {
    while (!rest_.empty() && static_cast<Kind>(rest_[0]) == Kind::nop) {
        rest_ = rest_.subspan(1);
    }
    if (rest_.empty() || static_cast<Kind>(rest_[0]) == Kind::eol) {
        return std::nullopt;
    }
    const detail::Tlv tlv = detail::tlv_at(rest_);
    const Bytes option = std::exchange(rest_, rest_.subspan(tlv.size)).first(tlv.size);
    return RawOption{static_cast<Kind>(option[0]), option.subspan(tlv.header)};
}

std::optional<Experiment> Experiments::next() noexcept {
    while (const std::optional<RawOption> option = rest_.next()) {
        if (option->kind == Kind::exp) {
            return option->experiment();
        }
    }
    return std::nullopt;
}

}  // namespace surplus
