#pragma once

#include <string>
#include <vector>

#include "drivers/capture/decompressor.hpp"

namespace surplus {

/// The bytes of a file or of standard input, unpacked if they are compressed. It
/// waits for no more input than it is asked for, so it can follow a live capture on a pipe.
class InputStream : Pinned {
public:
    /// "-" is standard input.
    explicit InputStream(const std::string& path);

    /// The next `size` bytes, or fewer at the end. They last until the next call.
    Bytes peek(size_t size);
    Bytes take(size_t size);

    /// Whether all that has been read has also been taken.
    bool is_drained() const noexcept { return begin_ == end_; }
    const std::string& name() const noexcept { return name_; }
    /// The share of the file that has been read; 0 when its size is unknown.
    double progress() const noexcept;

private:
    size_t read_file(MutableBytes to);
    size_t unpack(MutableBytes to);

    std::string name_;
    Fd fd_;
    u64 file_size_ = 0;
    u64 file_position_ = 0;
    std::vector<u8> buffer_;
    size_t begin_ = 0;
    size_t end_ = 0;
    std::unique_ptr<Decompressor> decompressor_;
    std::vector<u8> packed_;
    Bytes to_unpack_;  // the rest of `packed_`
    Decompressor::Status status_ = Decompressor::Status::more;
};

}  // namespace surplus
