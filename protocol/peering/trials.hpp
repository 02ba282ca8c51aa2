#pragma once

#include <utility>

#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus::peering {

/// Finds out which kinds of packet a path carries, in rounds that each send one of several kinds.
///
/// A kind passes when one such packet is answered. It fails only when a second round, with two
/// copies, also misses it, while a plain greeting behind them is answered. So neither one loss nor
/// an outage counts against the path.
class Trials {
public:
    /// A set of kinds is the sum of these.
    enum Kind : u8 { plain = 1, surplus_area = 2, fragments = 4, echo = 8 };

    struct Round {
        u8 kinds;
        bool is_retry;
    };

    void ask(unsigned kinds) noexcept { wanted_ |= static_cast<u8>(kinds); }
    /// The next round is to try these as if for the first time.
    void forget_failures(unsigned kinds) noexcept { failing_ &= static_cast<u8>(~kinds); }

    bool passes(Kind kind) const noexcept { return (passing_ & kind) != 0; }
    bool fails(Kind kind) const noexcept { return (failing_ & kind) != 0; }
    /// Whether it has been overdue, and not been answered since.
    bool is_doubtful(Kind kind) const noexcept { return (overdue_kinds_ & kind) != 0; }
    /// The kinds of the round that is out whose answers have yet to come.
    unsigned missing() const noexcept { return missing_; }

    TimePoint deadline() const noexcept {
        return missing_ != 0  ? overdue_
               : wanted_ != 0 ? began_ + std::chrono::milliseconds{1}
                              : never;
    }

    /// At the deadline: ends the round that is out, and begins the next if there is one.
    Round next(TimePoint now, Duration timeout, u32 token) noexcept {
        overdue_kinds_ |= missing_;
        const auto doubtful = static_cast<u8>(std::exchange(missing_, 0) & ~failing_);
        if (is_retry_ && (doubtful & plain) == 0) {
            failing_ |= doubtful;
            passing_ &= static_cast<u8>(~doubtful);
        }
        is_retry_ = !is_retry_ && doubtful != 0;
        const u8 kinds = is_retry_ ? doubtful | plain : std::exchange(wanted_, 0);
        if (kinds != 0) {
            // An echo comes only in return for fragments.
            expect(kinds | ((kinds & echo) != 0 ? fragments : 0), token, now, timeout);
        }
        return {missing_, is_retry_};
    }

    /// For packets that the caller has sent by itself.
    void expect(unsigned kinds, u32 token, TimePoint now, Duration timeout) noexcept {
        earlier_token_ = is_retry_ ? token_ : token;
        token_ = token;
        missing_ = static_cast<u8>(kinds);
        began_ = now;
        overdue_ = now + timeout;
    }

    /// Whether a token is that of the latest round, or of the one that it repeats.
    bool has_token(u32 token) const noexcept {
        return overdue_ != never && (token == token_ || token == earlier_token_);
    }

    void on_answer(Kind kind) noexcept {
        passing_ |= kind;
        failing_ &= static_cast<u8>(~kind);
        missing_ &= static_cast<u8>(~kind);
        overdue_kinds_ &= static_cast<u8>(~kind);
        is_retry_ = is_retry_ && missing_ != 0;
    }

    /// Keeps the results, and ends the round without any.
    void abandon() noexcept {
        missing_ = wanted_ = 0;
        overdue_kinds_ &= static_cast<u8>(~plain);
        is_retry_ = false;
    }

private:
    TimePoint began_{};
    TimePoint overdue_ = never;
    u32 token_ = 0;
    u32 earlier_token_ = 0;
    u8 wanted_ = 0;
    u8 missing_ = 0;
    u8 passing_ = 0;
    u8 failing_ = 0;
    u8 overdue_kinds_ = 0;
    bool is_retry_ = false;
};

}  // namespace surplus::peering
