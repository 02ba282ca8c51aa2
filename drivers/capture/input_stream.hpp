#pragma once

#include <string>
#include <vector>

#include <archive.h>

#include "os/handle.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// The bytes of a file or of standard input, which libarchive unpacks if they are compressed.
/// Plain input is passed on as it arrives, so this can follow a live capture on a pipe.
class InputStream : Pinned {
public:
    /// "-" is standard input.
    explicit InputStream(const std::string& path);

    /// The next `size` bytes, or fewer at the end. They last until the next call.
    Bytes peek(size_t size);
    Bytes take(size_t size);

    /// Whether all that has been read has also been taken.
    bool is_drained() const noexcept { return taken_ == buffer_.size(); }
    const std::string& name() const noexcept { return name_; }
    /// The share of the file that has been read; 0 when its size is unknown.
    double progress() const noexcept;

private:
    static la_ssize_t read_file(archive* reader, void* stream, const void** block) noexcept;
    void append_block();
    void check_ending() const;
    [[noreturn]] void refuse(const char* reason) const;

    std::string name_;
    Fd fd_;
    u64 file_size_ = 0;
    u64 file_position_ = 0;
    u64 padding_start_ = 0;  // only zeros have been read from there on
    u64 file_tail_ = 0;      // the last 8 bytes read, little-endian
    int file_error_ = 0;
    std::vector<u8> file_block_ = std::vector<u8>(64 << 10);
    Handle<archive, archive_read_free> archive_{archive_read_new()};
    bool has_ended_ = false;
    u32 crc_ = 0;  // of all that was unpacked from gzip
    std::vector<u8> buffer_;
    size_t taken_ = 0;
};

}  // namespace surplus
