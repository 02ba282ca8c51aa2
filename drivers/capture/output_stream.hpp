#pragma once

#include <cstdio>
#include <string>

#include "os/error.hpp"
#include "os/handle.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// A file that a worker can write without throwing: the first error is kept for `flush`.
class OutputStream {
public:
    /// "-" is standard output.
    explicit OutputStream(const std::string& path)
        : failure_("cannot write " + (path == "-" ? "standard output" : path)),
          file_(path == "-" ? fdopen(dup(STDOUT_FILENO), "w") : std::fopen(path.c_str(), "we")) {
        if (!file_) {
            fail(failure_);
        }
    }

    /// Throws if anything could not be written.
    void flush() {
        if (error_ != 0) {
            fail(failure_, error_);
        }
        check(std::fflush(file_.get()), failure_);
    }

protected:
    /// Returns false once writing has failed.
    bool put(const void* data, size_t size) noexcept {
        if (error_ == 0 && size != 0 && fwrite_unlocked(data, size, 1, file_.get()) != 1) {
            error_ = errno;
        }
        return error_ == 0;
    }

private:
    std::string failure_;
    Handle<FILE, fclose> file_;
    int error_ = 0;
};

}  // namespace surplus
