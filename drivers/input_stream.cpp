#include "drivers/input_stream.hpp"

#include <algorithm>

#include <fcntl.h>
#include <sys/stat.h>

#include "os/error.hpp"

namespace surplus {

InputStream::InputStream(const std::string& path)
    : name_(path == "-" ? "standard input" : path),
      fd_(check(path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC),
                "cannot read " + name_)),
      buffer_(256 << 10) {
    if (struct stat status{}; fstat(fd_.get(), &status) == 0 && S_ISREG(status.st_mode)) {
        file_size_ = static_cast<u64>(status.st_size);
    }
    constexpr std::array<u8, 2> gzip_magic{0x1f, 0x8b};
    if (std::ranges::equal(peek(gzip_magic.size()), gzip_magic)) {
        constexpr int gzip_window = 16 + MAX_WBITS;
        if (inflateInit2(&zlib_, gzip_window) != Z_OK) {
            throw std::bad_alloc{};
        }
        packed_ = buffer_;
        zlib_.next_in = packed_.data();
        zlib_.avail_in = static_cast<uInt>(std::exchange(end_, 0));
    }
}

InputStream::~InputStream() {
    if (!packed_.empty()) {
        inflateEnd(&zlib_);
    }
}

Bytes InputStream::peek(size_t size) {
    if (end_ - begin_ < size) {
        std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
        end_ -= std::exchange(begin_, 0);
        buffer_.resize(std::max(buffer_.size(), size));
        for (size_t got = 1; end_ < size && got != 0; end_ += got) {
            const MutableBytes room = MutableBytes{buffer_}.subspan(end_);
            got = packed_.empty() ? read_file(room) : unpack(room);
        }
    }
    return Bytes{buffer_}.subspan(begin_, std::min(size, end_ - begin_));
}

Bytes InputStream::take(size_t size) {
    const Bytes bytes = peek(size);
    begin_ += bytes.size();
    return bytes;
}

double InputStream::progress() const noexcept {
    return file_size_ == 0 ? 0
                           : static_cast<double>(file_position_) / static_cast<double>(file_size_);
}

size_t InputStream::read_file(MutableBytes to) {
    const ssize_t got = TEMP_FAILURE_RETRY(read(fd_.get(), to.data(), to.size()));
    if (got < 0) {
        fail("cannot read " + name_);
    }
    file_position_ += static_cast<u64>(got);
    return static_cast<size_t>(got);
}

size_t InputStream::unpack(MutableBytes to) {
    zlib_.next_out = to.data();
    zlib_.avail_out = static_cast<uInt>(to.size());
    for (;;) {
        const int status = inflate(&zlib_, Z_NO_FLUSH);
        if (status == Z_STREAM_END) {
            inflateReset(&zlib_);  // concatenated gzip files are one
        }
        between_members_ = status == Z_STREAM_END || (between_members_ && status == Z_BUF_ERROR);
        if (zlib_.avail_out != to.size()) {
            return to.size() - zlib_.avail_out;  // an error will be met again by the next call
        }
        if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR) {
            throw std::runtime_error{name_ + ": the gzip data is damaged"};
        }
        if (zlib_.avail_in == 0) {
            zlib_.next_in = packed_.data();
            zlib_.avail_in = static_cast<uInt>(read_file(packed_));
            if (zlib_.avail_in == 0 && !between_members_) {
                throw std::runtime_error{name_ + ": the gzip data is cut off"};
            }
            if (zlib_.avail_in == 0) {
                return 0;
            }
        }
    }
}

}  // namespace surplus
