#pragma once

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

}  // namespace surplus
