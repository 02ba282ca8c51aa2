#pragma once

#include <utility>

#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus::peering {

/// Finds out which kinds of packet a path carries. Each round sends one packet of each kind asked.
///
/// A kind passes when one such packet is answered. It fails only if a second round, with two
/// copies, also gets no answer, while a plain greeting sent after them does. So neither a single
/// loss nor an outage counts against the path.
class Trials {
public:
    /// Bit flags, which can be combined into a set of kinds.
    enum Kind : u8 { plain = 1, surplus_area = 2, fragments = 4, echo = 8 };

    struct Round {
        u8 kinds;
        bool is_retry;
    };

    void ask(unsigned kinds) noexcept { wanted_ |= static_cast<u8>(kinds); }
    /// Makes the next round treat these kinds as untested.
    void forget_failures(unsigned kinds) noexcept { failing_ &= static_cast<u8>(~kinds); }

    bool passes(Kind kind) const noexcept { return (passing_ & kind) != 0; }
    bool fails(Kind kind) const noexcept { return (failing_ & kind) != 0; }
    /// Whether an answer for this kind has timed out, and none has come since.
    bool is_doubtful(Kind kind) const noexcept { return (overdue_kinds_ & kind) != 0; }
    /// The kinds in the current round that are still unanswered.
    unsigned missing() const noexcept { return missing_; }

    TimePoint deadline() const noexcept {
        return missing_ != 0  ? overdue_
               : wanted_ != 0 ? began_ + std::chrono::milliseconds{1}
                              : never;
    }

    /// Call at the deadline. Ends the current round, and begins the next if one is needed.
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
            // The peer sends an echo only in reply to a fragmented greeting.
            expect(kinds | ((kinds & echo) != 0 ? fragments : 0), token, now, timeout);
        }
        return {missing_, is_retry_};
    }

    /// Begins a round for packets that the caller has already sent.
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

    /// Cancels the current round, and keeps the earlier results.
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
