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
        : elements_(static_cast<T*>(map(mapped_size(size))), Unmap{mapped_size(size)}) {}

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

    static constexpr size_t hugepage = 2 << 20;
    /// Tables fill from their start. The first touch of a transparent hugepage can take 10 ms in a
    /// virtual machine, and a first datagram touches a dozen tables, so each begins in small pages.
    static constexpr size_t small_part = 256 << 10;

    static bool has_hugepages(size_t bytes) noexcept { return bytes > hugepage / 2; }
    static size_t round_up(size_t bytes) noexcept { return (bytes + hugepage - 1) & -hugepage; }

    static size_t mapped_size(size_t size) noexcept {
        const size_t bytes = size * sizeof(T);
        return has_hugepages(bytes) ? small_part + round_up(bytes - small_part) : bytes;
    }

    static char* map_small_pages(size_t bytes) {
        void* memory =
            mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) {
            throw std::bad_alloc{};
        }
        madvise(memory, bytes, MADV_NOHUGEPAGE);
        return static_cast<char*>(memory);
    }

    static void* map(size_t bytes) {
        if (!has_hugepages(bytes)) {
            return map_small_pages(bytes);
        }
        // Of a mapping with a hugepage to spare, keep the part in which the hugepages are aligned.
        char* room = map_small_pages(bytes + hugepage);
        const size_t unaligned = reinterpret_cast<uintptr_t>(room) + small_part;
        const size_t skipped = round_up(unaligned) - unaligned;
        char* start = room + skipped;
        if (skipped != 0) {
            munmap(room, skipped);
        }
        munmap(start + bytes, hugepage - skipped);
        madvise(start + small_part, bytes - small_part, MADV_HUGEPAGE);
        return start;
    }

    std::unique_ptr<T[], Unmap> elements_;
};

}  // namespace surplus
