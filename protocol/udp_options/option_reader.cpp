#include "protocol/udp_options/option_reader.hpp"

#include <utility>

namespace surplus {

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
