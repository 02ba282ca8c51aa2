#pragma once

#include <cstdlib>
#include <string>

#include <sys/mman.h>
#include <unistd.h>

#include "util/bytes.hpp"

namespace surplus {

/// Each target defines this.
void fuzz(Bytes input);

inline void require(bool holds) {
    if (!holds) {
        std::abort();
    }
}

/// The path of a file in memory that holds `contents`, until the next call.
inline std::string file_with(Bytes contents) {
    static const int fd = memfd_create("input", 0);
    require(ftruncate(fd, 0) == 0 &&
            pwrite(fd, contents.data(), contents.size(), 0) == std::ssize(contents));
    return "/proc/self/fd/" + std::to_string(fd);
}

}  // namespace surplus
