#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "util/time_point.hpp"

namespace surplus {

/// The last few sizes of a path, for the status page. All zeros is an empty history.
class SizeHistory {
public:
    struct Change {
        u32 second;  ///< On the dataplane's clock.
        u16 size;    ///< 0 while the peer is silent.
    };

    static u32 second_of(TimePoint time) noexcept {
        return static_cast<u32>((time - TimePoint{}) / std::chrono::seconds{1});
    }

    /// A size that has lasted under a second is replaced, so that a flap does not push out the
    /// sizes before it.
    void record(TimePoint now, u16 size) noexcept {
        if (count_ != 0 && changes_[count_ - 1].size == size) {
            return;
        }
        const u32 second = second_of(now);
        if (count_ != 0 && now < changed_at_ + std::chrono::seconds{1}) {
            --count_;
        }
        changed_at_ = now;
        if (count_ != 0 && changes_[count_ - 1].size == size) {
            changed_at_ = TimePoint{};  // back to the previous size, which must not be replaced
            return;
        }
        if (count_ == changes_.size()) {
            std::ranges::rotate(changes_, changes_.begin() + 1);
            --count_;
        }
        changes_[count_++] = {second, size};
    }

    /// The oldest first.
    std::span<const Change> changes() const noexcept { return std::span{changes_}.first(count_); }

private:
    std::array<Change, 8> changes_{};
    TimePoint changed_at_{};
    size_t count_ = 0;
};

}  // namespace surplus
