#include "protocol/option_reader.hpp"

namespace surplus {

Experiments::Experiments(Datagram datagram, const Reading& reading) noexcept {
    if (!datagram.is_plain() && !reading.findings.has(discarding | dropping)) {
        rest_ = datagram.checksummed_area().subspan(ocs_size);
    }
}

std::optional<Experiment> Experiments::next() noexcept {
    while (!rest_.empty() && static_cast<Kind>(rest_[0]) != Kind::eol) {
        const auto kind = static_cast<Kind>(rest_[0]);
        const detail::Tlv tlv = kind == Kind::nop ? detail::Tlv{1, 1} : detail::tlv_at(rest_);
        const Bytes body = rest_.first(tlv.size).subspan(tlv.header);
        rest_ = rest_.subspan(tlv.size);
        if (kind == Kind::exp) {
            return Experiment{view<Be16>(body), body.subspan(sizeof(Be16))};
        }
    }
    return std::nullopt;
}

}  // namespace surplus
