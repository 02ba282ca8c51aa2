#include "drivers/capture/input_stream.hpp"

#include <algorithm>

#include <fcntl.h>
#include <fmt/core.h>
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
    decompressor_ = Decompressor::for_input(peek(Decompressor::magic_size));
    if (decompressor_) {
        packed_ = buffer_;
        to_unpack_ = Bytes{packed_}.first(std::exchange(end_, 0));
    }
}

Bytes InputStream::peek(size_t size) {
    if (end_ - begin_ < size) {
        std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
        end_ -= std::exchange(begin_, 0);
        buffer_.resize(std::max(buffer_.size(), size));
        for (size_t got = 1; end_ < size && got != 0; end_ += got) {
            const MutableBytes room = MutableBytes{buffer_}.subspan(end_);
            got = decompressor_ ? unpack(room) : read_file(room);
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
    using Status = Decompressor::Status;
    const auto refuse = [&](std::string_view fault) {
        throw std::runtime_error{
            fmt::format("{}: the {} data is {}", name_, decompressor_->name(), fault)};
    };
    for (MutableBytes rest = to;;) {
        if (status_ == Status::damaged) {
            refuse("damaged");  // only now, so that what came before it has been read
        }
        while (status_ == Status::file_ended && !to_unpack_.empty() && to_unpack_.front() == 0) {
            to_unpack_ = to_unpack_.subspan(1);  // padding, which gzip allows
        }
        if (status_ == Status::more || !to_unpack_.empty()) {
            status_ = decompressor_->unpack(to_unpack_, rest);
        }
        if (rest.size() != to.size()) {
            return to.size() - rest.size();
        }
        if (to_unpack_.empty() && status_ != Status::damaged) {
            to_unpack_ = Bytes{packed_}.first(read_file(packed_));
            if (to_unpack_.empty() && status_ == Status::more) {
                refuse("cut off");
            }
            if (to_unpack_.empty()) {
                return 0;
            }
        }
    }
}

}  // namespace surplus
