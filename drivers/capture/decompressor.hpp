#pragma once

#include <memory>
#include <string_view>

#include "os/handle.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// Unpacks gzip, zstd or lz4. Several compressed files, one after another, unpack as one.
class Decompressor : Pinned {
public:
    /// Of a file's first bytes, so many tell its format.
    static constexpr size_t magic_size = 4;

    enum class Status : u8 { more, file_ended, damaged };

    /// Null unless the input that begins with `start` is compressed.
    static std::unique_ptr<Decompressor> for_input(Bytes start);

    virtual ~Decompressor() = default;
    virtual std::string_view name() const noexcept = 0;
    /// Does what it can, and leaves in both what it has not used.
    virtual Status unpack(Bytes& from, MutableBytes& to) noexcept = 0;
};

}  // namespace surplus
