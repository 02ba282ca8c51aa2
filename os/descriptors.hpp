// The limit on file descriptors.
//
// DPDK, libbpf and glibc panic, misreport or quietly do less when they cannot open one. So work
// that calls them first checks that enough are free.
#pragma once

#include <cstddef>
#include <exception>

namespace surplus {

/// A start leaves so many free, and floods of clients or of DNS look-ups do not take them. They are
/// for reloads, changes of interfaces, and DPDK's own threads.
inline constexpr size_t descriptor_reserve = 12;

/// Up to the hard limit. The soft one is low only for the sake of programs that use `select`.
void raise_descriptor_limit() noexcept;
size_t descriptor_limit() noexcept;

bool has_free_descriptors(size_t count) noexcept;
/// Throws `std::system_error` with EMFILE unless so many are free.
void require_descriptors(size_t count);
/// Whether it is EMFILE or ENFILE, so that the same work may succeed later.
bool is_descriptor_shortage(int error) noexcept;
bool is_descriptor_shortage(const std::exception& error) noexcept;

}  // namespace surplus
