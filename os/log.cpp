#include "os/log.hpp"

#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>
#include <thread>

#include <poll.h>
#include <unistd.h>

namespace surplus {
namespace {

/// A thread that writes to one descriptor. It is never destroyed, since it may be stuck in a write
/// when the process ends.
class Writer {
public:
    explicit Writer(int fd) : fd_(fd) {
        // The thread inherits this mask, and so leaves every signal to the others. With SIGPIPE
        // blocked, a closed pipe only makes its writes fail.
        sigset_t all;
        sigset_t before;
        sigfillset(&all);
        pthread_sigmask(SIG_BLOCK, &all, &before);
        std::thread{&Writer::run, this}.detach();
        pthread_sigmask(SIG_SETMASK, &before, nullptr);
    }

    void add(std::string text) {
        constexpr size_t most_waiting = 1024;
        const std::scoped_lock lock{mutex_};
        texts_.size() < most_waiting ? texts_.push_back(std::move(text)) : void(++dropped_);
        changed_.notify_all();
    }

    void await(std::chrono::milliseconds longest) {
        std::unique_lock lock{mutex_};
        changed_.wait_for(lock, longest, [this] { return texts_.empty(); });
    }

    std::uint64_t dropped() {
        const std::scoped_lock lock{mutex_};
        return dropped_;
    }

private:
    void run() {
        for (std::unique_lock lock{mutex_};; changed_.notify_all()) {
            changed_.wait(lock, [this] { return !texts_.empty(); });
            const std::string_view text = texts_.front();
            lock.unlock();
            const bool is_written = write_all(text);
            lock.lock();
            dropped_ += !is_written;
            texts_.pop_front();
        }
    }

    bool write_all(std::string_view text) const {
        while (!text.empty()) {
            const ssize_t written = write(fd_, text.data(), text.size());
            if (written >= 0) {
                text.remove_prefix(written);
            } else if (pollfd room{fd_, POLLOUT, 0}; errno != EAGAIN || poll(&room, 1, -1) < 0) {
                return false;
            }
        }
        return true;
    }

    int fd_;
    std::mutex mutex_;
    std::condition_variable changed_;
    std::deque<std::string> texts_;  // the first may be being written
    std::uint64_t dropped_ = 0;
};

Writer* output_writer = nullptr;
Writer* log_writer = nullptr;

}  // namespace

void write_in_background() {
    output_writer = new Writer{STDOUT_FILENO};
    log_writer = new Writer{STDERR_FILENO};
}

void write_text(FILE* stream, std::string text) {
    if (Writer* writer = stream == stderr ? log_writer : output_writer) {
        writer->add(std::move(text));
    } else {
        std::fwrite(text.data(), 1, text.size(), stream);
    }
}

void await_writes(std::chrono::milliseconds longest) {
    if (log_writer != nullptr) {
        log_writer->await(longest);
        output_writer->await(longest);
    }
}

std::uint64_t dropped_lines() {
    return log_writer != nullptr ? log_writer->dropped() : 0;
}

FILE* log_stream() {
    const auto write = [](void* /*cookie*/, const char* text, size_t size) {
        write_text(stderr, {text, size});
        return static_cast<ssize_t>(size);
    };
    static FILE* const stream = fopencookie(nullptr, "w", {nullptr, write, nullptr, nullptr});
    return stream;
}

}  // namespace surplus
