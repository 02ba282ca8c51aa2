#pragma once

#include <memory>
#include <new>
#include <type_traits>

#include <sys/mman.h>

#include "util/bytes.hpp"

namespace surplus {

/// A fixed array whose elements begin as zero bytes. Its pages take memory only once they are
/// touched, so a table sized for the worst day costs little on the others.
template <class T>
    requires std::is_trivially_destructible_v<T>
class ZeroedArray {
public:
    explicit ZeroedArray(size_t size)
        : elements_(map(mapped_size(size)), Unmap{mapped_size(size)}) {}

    T& operator[](size_t index) noexcept { return elements_[index]; }
    const T& operator[](size_t index) const noexcept { return elements_[index]; }

    void prefetch(size_t index) const noexcept {
        constexpr size_t line = 64;
        for (size_t at = 0; at < sizeof(T); at += line) {
            __builtin_prefetch(reinterpret_cast<const char*>(&elements_[index]) + at);
        }
        asm volatile("");  // or a function that only prefetches is taken to do nothing, and removed
    }

private:
    struct Unmap {
        size_t bytes;
        void operator()(T* elements) const noexcept { munmap(elements, bytes); }
    };

    /// Linux aligns a mapping to hugepages only if it is a whole number of them. Without that, the
    /// start of a table, which is its busiest part, would be in small pages.
    static size_t mapped_size(size_t size) noexcept {
        constexpr size_t hugepage = 2 << 20;
        const size_t bytes = size * sizeof(T);
        return bytes < hugepage / 4 ? bytes : (bytes + hugepage - 1) / hugepage * hugepage;
    }

    static T* map(size_t bytes) {
        void* memory =
            mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) {
            throw std::bad_alloc{};
        }
        madvise(memory, bytes, MADV_HUGEPAGE);
        return static_cast<T*>(memory);
    }

    std::unique_ptr<T[], Unmap> elements_;
};

}  // namespace surplus
