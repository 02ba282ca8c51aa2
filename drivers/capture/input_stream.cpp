#include "drivers/capture/input_stream.hpp"

#include <algorithm>

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <zlib.h>

#include "os/error.hpp"

namespace surplus {

InputStream::InputStream(const std::string& path)
    : name_(path == "-" ? "standard input" : path),
      fd_(check(path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC),
                "cannot read " + name_)) {
    if (struct stat status{}; fstat(fd_.get(), &status) == 0 && S_ISREG(status.st_mode)) {
        file_size_ = static_cast<u64>(status.st_size);
    }
    // A filter that is not built into libarchive would start a program, and warns of that here.
    for (const auto enable : {archive_read_support_filter_gzip, archive_read_support_filter_zstd,
                              archive_read_support_filter_lz4, archive_read_support_filter_xz,
                              archive_read_support_filter_bzip2, archive_read_support_format_raw,
                              archive_read_support_format_empty}) {
        if (!archive_ || enable(archive_.get()) != ARCHIVE_OK) {
            throw std::runtime_error{"libarchive must be built with gzip, zstd, lz4, xz and bzip2"};
        }
    }
    archive_entry* entry = nullptr;
    int result = archive_read_open(archive_.get(), this, nullptr, read_file, nullptr);
    result = result == ARCHIVE_OK ? archive_read_next_header(archive_.get(), &entry) : result;
    if (result < ARCHIVE_OK) {
        refuse(archive_error_string(archive_.get()));
    }
    has_ended_ = result == ARCHIVE_EOF;
}

Bytes InputStream::peek(size_t size) {
    while (buffer_.size() - taken_ < size && !has_ended_) {
        append_block();
    }
    return Bytes{buffer_}.subspan(taken_, std::min(size, buffer_.size() - taken_));
}

Bytes InputStream::take(size_t size) {
    const Bytes bytes = peek(size);
    taken_ += bytes.size();
    return bytes;
}

double InputStream::progress() const noexcept {
    return file_size_ == 0 ? 0
                           : static_cast<double>(file_position_) / static_cast<double>(file_size_);
}

la_ssize_t InputStream::read_file(archive* /*reader*/, void* stream, const void** block) noexcept {
    InputStream& self = *static_cast<InputStream*>(stream);
    std::vector<u8>& bytes = self.file_block_;
    const ssize_t got = TEMP_FAILURE_RETRY(read(self.fd_.get(), bytes.data(), bytes.size()));
    self.file_error_ = got < 0 ? errno : self.file_error_;
    const std::string_view fresh{reinterpret_cast<const char*>(bytes.data()),
                                 static_cast<size_t>(std::max<ssize_t>(got, 0))};
    if (const size_t last = fresh.find_last_not_of('\0'); last != fresh.npos) {
        self.padding_start_ = self.file_position_ + last + 1;
    }
    self.file_position_ += fresh.size();
    for (ssize_t at = std::max<ssize_t>(got - 8, 0); at < got; ++at) {
        self.file_tail_ = self.file_tail_ >> 8 | u64{bytes[at]} << 56;
    }
    *block = bytes.data();
    return got;
}

// `archive_read_data` would wait until it had filled a buffer.
void InputStream::append_block() {
    const void* data = nullptr;
    size_t size = 0;
    la_int64_t offset = 0;
    const int result = archive_read_data_block(archive_.get(), &data, &size, &offset);
    if (result < ARCHIVE_OK || file_error_ != 0) {
        refuse(archive_error_string(archive_.get()));
    }
    has_ended_ = result == ARCHIVE_EOF;
    if (has_ended_) {
        check_ending();
        return;
    }
    const Bytes block{static_cast<const u8*>(data), size};
    if (archive_filter_code(archive_.get(), 0) == ARCHIVE_FILTER_GZIP) {
        crc_ = static_cast<u32>(crc32_z(crc_, block.data(), block.size()));
    }
    buffer_.erase(buffer_.begin(),
                  buffer_.begin() + static_cast<ssize_t>(std::exchange(taken_, 0)));
    buffer_.insert(buffer_.end(), block.begin(), block.end());
}

// libarchive stops silently at bytes that begin no further member, and does not check gzip's CRC.
void InputStream::check_ending() const {
    if (std::cmp_less(archive_filter_bytes(archive_.get(), -1), padding_start_)) {
        refuse("other bytes follow it");
    }
    // RFC 1952 §2.3.1: a member ends with its CRC and size. A sole member has the size of the
    // whole.
    if (archive_filter_code(archive_.get(), 0) == ARCHIVE_FILTER_GZIP &&
        file_tail_ >> 32 == static_cast<u32>(archive_filter_bytes(archive_.get(), 0)) &&
        static_cast<u32>(file_tail_) != crc_) {
        refuse("wrong CRC");
    }
}

void InputStream::refuse(const char* reason) const {
    if (file_error_ != 0) {
        fail("cannot read " + name_, file_error_);
    }
    throw std::runtime_error{fmt::format("{}: the compressed data is cut off or damaged ({})",
                                         name_, reason != nullptr ? reason : "it ends early")};
}

}  // namespace surplus
