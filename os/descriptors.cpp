#include "os/descriptors.hpp"

#include <algorithm>
#include <climits>

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/resource.h>

#include "os/error.hpp"

namespace surplus {

void raise_descriptor_limit() noexcept {
    if (rlimit limit{}; getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

size_t descriptor_limit() noexcept {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    return std::min<rlim_t>(limit.rlim_cur, INT_MAX);
}

// Opening some as a trial could take the last one from another thread. Linux hands out the lowest
// numbers first, so a search from the top is short.
bool has_free_descriptors(size_t count) noexcept {
    for (size_t unseen = descriptor_limit(); count != 0 && unseen >= count; --unseen) {
        count -= fcntl(static_cast<int>(unseen - 1), F_GETFD) < 0;
    }
    return count == 0;
}

void require_descriptors(size_t count) {
    if (!has_free_descriptors(count)) {
        fail(fmt::format("too few of {} file descriptors are free", descriptor_limit()), EMFILE);
    }
}

bool is_descriptor_shortage(int error) noexcept {
    return error == EMFILE || error == ENFILE;
}

bool is_descriptor_shortage(const std::exception& error) noexcept {
    const auto* const system = dynamic_cast<const std::system_error*>(&error);
    return system != nullptr && is_descriptor_shortage(system->code().value());
}

}  // namespace surplus
