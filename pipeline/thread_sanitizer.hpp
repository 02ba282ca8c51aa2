// ThreadSanitizer cannot see the synchronisation inside DPDK's libraries. These tell it, and
// compile to nothing in other builds.
#pragma once

#if defined(__SANITIZE_THREAD__)  // GCC
#define SURPLUS_THREAD_SANITIZER
#elif defined(__has_feature)  // Clang
#if __has_feature(thread_sanitizer)
#define SURPLUS_THREAD_SANITIZER
#endif
#endif

#ifdef SURPLUS_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#endif

namespace surplus {

inline void note_release([[maybe_unused]] void* object) noexcept {
#ifdef SURPLUS_THREAD_SANITIZER
    __tsan_release(object);
#endif
}

inline void note_acquire([[maybe_unused]] void* object) noexcept {
#ifdef SURPLUS_THREAD_SANITIZER
    __tsan_acquire(object);
#endif
}

}  // namespace surplus
