#pragma once

#include <array>
#include <span>

#include <linux/aio_abi.h>

#include "os/handle.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// Reads or writes many frames of a non-blocking descriptor in two system calls.
///
/// A tap has no `recvmmsg`. Linux's AIO does the same for it: each request is carried out at once
/// and in order, since none can block. Unlike io_uring, it is not forbidden in containers. Where
/// the kernel has none to spare, and for a few frames, this makes a call for each.
class BatchIo : Pinned {
public:
    static constexpr size_t capacity = 64;

    explicit BatchIo(int fd) noexcept;
    ~BatchIo();

    /// Each of these leaves a buffer with the bytes that were transferred, which may be none.
    void read(std::span<MutableBytes> buffers) noexcept;
    void write(std::span<MutableBytes> frames) noexcept;

private:
    /// Returns how many requests the kernel has taken.
    size_t submit(u16 operation, std::span<MutableBytes> buffers) noexcept;

    int fd_;
    aio_context_t context_ = 0;
    std::array<iocb, capacity> requests_{};
    std::array<iocb*, capacity> pointers_{};
    std::array<io_event, capacity> results_{};
};

}  // namespace surplus
