#pragma once

#include <atomic>

namespace surplus {

/// A value that one thread writes and any may read, with plain loads and stores.
template <class T>
class Relaxed {
public:
    Relaxed(T value = {}) noexcept : value_(value) {}

    operator T() const noexcept { return value_.load(std::memory_order_relaxed); }

    Relaxed& operator=(T value) noexcept {
        value_.store(value, std::memory_order_relaxed);
        return *this;
    }

    void operator+=(T amount) noexcept { *this = *this + amount; }

private:
    std::atomic<T> value_;
};

}  // namespace surplus
