#pragma once

#include <cstdio>
#include <string>

#include "drivers/capture_format.hpp"
#include "drivers/link_type.hpp"
#include "os/error.hpp"
#include "os/handle.hpp"
#include "protocol/time.hpp"

namespace surplus {

/// Writes Ethernet frames to a pcap file.
class CaptureWriter {
public:
    /// "-" is standard output.
    explicit CaptureWriter(const std::string& path)
        : failure_("cannot write " + (path == "-" ? "standard output" : path)),
          file_(path == "-" ? fdopen(dup(STDOUT_FILENO), "w") : std::fopen(path.c_str(), "we")) {
        if (!file_) {
            fail(failure_);
        }
        const pcap::FileHeader header{.link_type = static_cast<u32>(LinkType::ethernet)};
        put(&header, sizeof header);
        flush();
    }

    /// `time` counts from 1970. Returns false once writing has failed; `flush` says why.
    bool write(Bytes frame, Time time, u32 uncaptured = 0) noexcept {
        const auto microseconds = static_cast<u64>(time.count()) / 1000;
        const auto size = static_cast<u32>(frame.size());
        const pcap::RecordHeader header{static_cast<u32>(microseconds / 1'000'000),
                                        static_cast<u32>(microseconds % 1'000'000), size,
                                        size + uncaptured};
        return put(&header, sizeof header) && put(frame.data(), frame.size());
    }

    /// Throws if anything could not be written.
    void flush() {
        if (error_ != 0) {
            fail(failure_, error_);
        }
        check(std::fflush(file_.get()), failure_);
    }

private:
    bool put(const void* data, size_t size) noexcept {
        if (error_ == 0 && size != 0 && fwrite_unlocked(data, size, 1, file_.get()) != 1) {
            error_ = errno;
        }
        return error_ == 0;
    }

    std::string failure_;
    Handle<FILE, fclose> file_;
    int error_ = 0;
};

}  // namespace surplus
