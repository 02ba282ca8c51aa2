// ThreadSanitizer cannot see the synchronisation inside DPDK's libraries. These tell it, and
// compile to nothing in other builds.
#pragma once

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

namespace surplus {

inline void note_release([[maybe_unused]] void* object) noexcept {
#ifdef __SANITIZE_THREAD__
    __tsan_release(object);
#endif
}

inline void note_acquire([[maybe_unused]] void* object) noexcept {
#ifdef __SANITIZE_THREAD__
    __tsan_acquire(object);
#endif
}

}  // namespace surplus
