// Errors outside the fast path are exceptions whose text is one line for the user.
#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>

namespace surplus {

/// A wrong flag or configuration: exit status 2. Any other exception gives 1.
struct UsageError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// Throws "`what`: the system's words for `error`".
[[noreturn]] inline void fail(const std::string& what, int error = errno) {
    throw std::system_error{error, std::generic_category(), what};
}

/// For calls that return -1 and set errno.
template <class T>
T check(T result, std::string_view what) {
    if (result < 0) {
        const int error = errno;
        fail(std::string{what}, error);
    }
    return result;
}

/// For calls that return the error, negated, as those of DPDK and libbpf do.
inline void check_negated(int result, std::string_view what) {
    if (result < 0) {
        fail(std::string{what}, -result);
    }
}

}  // namespace surplus
