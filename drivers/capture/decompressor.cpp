#include "drivers/capture/decompressor.hpp"

#include <lz4frame.h>
#include <zlib.h>
#include <zstd.h>

namespace surplus {
namespace {

class Gzip final : public Decompressor {
public:
    Gzip() {
        constexpr int gzip_window = 16 + MAX_WBITS;
        if (inflateInit2(&stream_, gzip_window) != Z_OK) {
            throw std::bad_alloc{};
        }
    }
    ~Gzip() override { inflateEnd(&stream_); }

    std::string_view name() const noexcept override { return "gzip"; }

    Status unpack(Bytes& from, MutableBytes& to) noexcept override {
        stream_.next_in = const_cast<u8*>(from.data());
        stream_.avail_in = static_cast<uInt>(from.size());
        stream_.next_out = to.data();
        stream_.avail_out = static_cast<uInt>(to.size());
        const int result = inflate(&stream_, Z_NO_FLUSH);
        from = from.last(stream_.avail_in);
        to = to.last(stream_.avail_out);
        if (result == Z_STREAM_END) {
            inflateReset(&stream_);
            return Status::file_ended;
        }
        return result == Z_OK || result == Z_BUF_ERROR ? Status::more : Status::damaged;
    }

private:
    z_stream stream_{};
};

class Zstd final : public Decompressor {
public:
    Zstd() : stream_(ZSTD_createDStream()) {
        if (!stream_) {
            throw std::bad_alloc{};
        }
    }

    std::string_view name() const noexcept override { return "zstd"; }

    Status unpack(Bytes& from, MutableBytes& to) noexcept override {
        ZSTD_inBuffer input{from.data(), from.size(), 0};
        ZSTD_outBuffer output{to.data(), to.size(), 0};
        const size_t result = ZSTD_decompressStream(stream_.get(), &output, &input);
        from = from.subspan(input.pos);
        to = to.subspan(output.pos);
        return ZSTD_isError(result) != 0 ? Status::damaged
               : result == 0             ? Status::file_ended
                                         : Status::more;
    }

private:
    Handle<ZSTD_DStream, ZSTD_freeDStream> stream_;
};

class Lz4 final : public Decompressor {
public:
    Lz4() {
        LZ4F_dctx* made = nullptr;
        if (LZ4F_isError(LZ4F_createDecompressionContext(&made, LZ4F_VERSION)) != 0) {
            throw std::bad_alloc{};
        }
        context_.reset(made);
    }

    std::string_view name() const noexcept override { return "lz4"; }

    Status unpack(Bytes& from, MutableBytes& to) noexcept override {
        size_t read = from.size();
        size_t written = to.size();
        const size_t result =
            LZ4F_decompress(context_.get(), to.data(), &written, from.data(), &read, nullptr);
        if (LZ4F_isError(result) != 0) {
            return Status::damaged;
        }
        from = from.subspan(read);
        to = to.subspan(written);
        return result == 0 ? Status::file_ended : Status::more;
    }

private:
    Handle<LZ4F_dctx, LZ4F_freeDecompressionContext> context_;
};

}  // namespace

std::unique_ptr<Decompressor> Decompressor::for_input(Bytes start) {
    const u32 magic = start.size() >= magic_size ? u32{view<Be32>(start)} : 0;
    if (magic >> 16 == 0x1f8b) {
        return std::make_unique<Gzip>();
    }
    // The second is a frame to skip, with which `pzstd` begins.
    if (magic == 0x28b52ffd || (magic & 0xf0ffffff) == 0x502a4d18) {
        return std::make_unique<Zstd>();
    }
    return magic == 0x04224d18 ? std::make_unique<Lz4>() : nullptr;
}

}  // namespace surplus
