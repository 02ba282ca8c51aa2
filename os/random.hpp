#pragma once

#include <array>
#include <cstdint>

#include <sys/random.h>

#include "os/error.hpp"

namespace surplus {

/// A value that nobody can predict.
template <class T>
    requires(sizeof(T) <= 256)
T random_value() {
    T value;
    check(getrandom(&value, sizeof value, 0), "cannot get random bytes");
    return value;
}

/// Many such values, for one system call in 64.
class RandomTokens {
public:
    std::uint32_t next() {
        if (left_ == 0) {
            stock_ = random_value<decltype(stock_)>();
            left_ = stock_.size();
        }
        return stock_[--left_];
    }

private:
    std::array<std::uint32_t, 64> stock_{};
    size_t left_ = 0;
};

}  // namespace surplus
