#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "protocol/ip/address.hpp"

namespace surplus::dplpmtud {

/// RFC 8899 §5.1.2
inline constexpr u8 max_probes = 3;

/// `step` is a power of two.
constexpr u16 rounded_down(u16 size, u8 step) noexcept {
    return static_cast<u16>(size & -step);
}

/// Chooses the sizes to probe, above the confirmed one (RFC 8899 §5.3).
///
/// A probe that is unanswered when the next is chosen counts as too large, but only provisionally.
/// The search ends when the size just above the confirmed one has failed `max_probes` more times,
/// and an answer for any size above the limit reopens it.
class Search {
public:
    /// Sizes up to `limit` may yet work.
    void open(u16 limit) noexcept {
        limit_ = limit;
        last_ = 0;
        single_steps_ = tries_ = 0;
        certain_ = false;
    }

    /// A size to try next. Of several, the smallest is the likeliest.
    void suggest(u16 size, u16 confirmed) noexcept {
        if (size > confirmed) {
            hint_ = hint_ > confirmed ? std::min(hint_, size) : size;
        }
    }

    /// A router has said that nothing above `size` passes.
    void cap(u16 size) noexcept {
        open(size);
        hint_ = size;
        certain_ = true;
    }

    /// Returns true, and reopens the search, if `size` had been taken for too large.
    bool answered(u16 size, u16 link_mtu) noexcept {
        const bool refutes = size > limit_;
        if (refutes) {
            open(link_mtu);
        }
        return refutes;
    }

    /// The next size, or nothing once the search is over. `confirmed`, `link_mtu` and the result
    /// are multiples of `step`.
    std::optional<u16> next(u16 confirmed, u16 link_mtu, u8 step = 1) noexcept {
        if (last_ > confirmed) {
            limit_ = std::min<u16>(limit_, last_ - 1);
            certain_ = false;
            single_steps_ = 0;
        }
        limit_ = rounded_down(std::min(limit_, link_mtu), step);
        hint_ = rounded_down(hint_, step);
        if (confirmed >= link_mtu || (confirmed >= limit_ && (certain_ || tries_ == max_probes))) {
            return std::nullopt;
        }
        return last_ = choose(confirmed, link_mtu, step);
    }

    /// Whether only the size just above the confirmed one is still in question.
    bool at_boundary() const noexcept { return tries_ != 0; }

private:
    u16 choose(u16 confirmed, u16 link_mtu, u8 step) noexcept {
        const auto is_open = [&](u16 size) { return size > confirmed && size <= limit_; };
        if (confirmed >= limit_) {
            ++tries_;
            return confirmed + step;
        }
        // A hint that works is probably the PMTU, so the sizes just above it are tried next. That
        // takes two steps, since Rtn-PMTU lacks its lowest bit.
        if (const u16 hint = std::exchange(hint_, 0); is_open(hint)) {
            single_steps_ = 2;
            return hint;
        }
        if (single_steps_ != 0) {
            --single_steps_;
            return confirmed + step;
        }
        if (is_open(link_mtu)) {
            return link_mtu;
        }
        if (is_open(ethernet_mtu)) {
            single_steps_ = 1;
            return ethernet_mtu;
        }
        return rounded_down(static_cast<u16>((confirmed + limit_ + step) / 2), step);
    }

    u16 limit_ = 0;
    u16 last_ = 0;
    u16 hint_ = 0;
    u8 single_steps_ = 0;
    u8 tries_ = 0;
    bool certain_ = false;
};

}  // namespace surplus::dplpmtud
