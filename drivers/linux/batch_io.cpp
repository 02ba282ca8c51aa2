#include "drivers/linux/batch_io.hpp"

#include <algorithm>

#include <sys/syscall.h>

namespace surplus {
namespace {

void keep_transferred(MutableBytes& buffer, ssize_t result) noexcept {
    buffer = buffer.first(std::max<ssize_t>(result, 0));
}

}  // namespace

BatchIo::BatchIo(int fd) noexcept : fd_(fd) {
    syscall(SYS_io_setup, capacity, &context_);
    std::ranges::transform(requests_, pointers_.begin(), [](iocb& each) { return &each; });
}

BatchIo::~BatchIo() {
    if (context_ != 0) {
        syscall(SYS_io_destroy, context_);
    }
}

size_t BatchIo::submit(u16 operation, std::span<MutableBytes> buffers) noexcept {
    if (context_ == 0 || buffers.size() <= 2) {
        return 0;
    }
    for (size_t i = 0; i < buffers.size(); ++i) {
        iocb& request = requests_[i];
        request.aio_data = i;
        request.aio_lio_opcode = operation;
        request.aio_fildes = fd_;
        request.aio_buf = reinterpret_cast<uintptr_t>(buffers[i].data());
        request.aio_nbytes = buffers[i].size();
    }
    const long taken =
        std::max(syscall(SYS_io_submit, context_, buffers.size(), pointers_.data()), 0L);
    const long done = syscall(SYS_io_getevents, context_, taken, taken, results_.data(), nullptr);
    for (const io_event& result : std::span{results_}.first(std::max(done, 0L))) {
        keep_transferred(buffers[result.data], result.res);
    }
    return taken;
}

void BatchIo::read(std::span<MutableBytes> buffers) noexcept {
    ssize_t result = 0;
    for (MutableBytes& buffer : buffers.subspan(submit(IOCB_CMD_PREAD, buffers))) {
        result = result < 0 ? result : ::read(fd_, buffer.data(), buffer.size());
        keep_transferred(buffer, result);
    }
}

void BatchIo::write(std::span<MutableBytes> frames) noexcept {
    for (MutableBytes& frame : frames.subspan(submit(IOCB_CMD_PWRITE, frames))) {
        keep_transferred(frame, ::write(fd_, frame.data(), frame.size()));
    }
}

}  // namespace surplus
