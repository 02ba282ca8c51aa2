// Reads pcap and pcapng files.
#pragma once

#include <optional>

#include "drivers/capture/input_stream.hpp"
#include "drivers/capture/link_type.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// An FCS that the file declares is in neither `bytes` nor `wire_size`.
struct CapturedFrame {
    u64 number;   ///< From 1.
    Bytes bytes;  ///< They last until the next frame is read.
    size_t wire_size;
    TimePoint time;  ///< Since 1970.
    LinkType link;
};

class CaptureReader {
public:
    /// Throws if the file is missing, empty or not a capture.
    explicit CaptureReader(const std::string& path);

    /// Throws where the file is cut off or damaged, having returned every frame before.
    std::optional<CapturedFrame> next() { return pcapng_ ? next_block() : next_record(); }

    const InputStream& input() const noexcept { return input_; }

private:
    struct Interface {
        LinkType link;
        u32 snap_length = 0;
        u64 ticks_per_second = 1'000'000;
        u64 offset_seconds = 0;
        u8 fcs_size = 0;

        TimePoint time(u64 ticks) const noexcept;
    };

    void read_file_header();
    std::optional<CapturedFrame> next_record();
    std::optional<CapturedFrame> next_block();
    std::optional<CapturedFrame> read_block(u32 type, Bytes body);
    void add_interface(Bytes body);
    const Interface& interface(size_t index) const;
    u32 packet_flags(Bytes body, size_t options_at) const;
    CapturedFrame frame(const Interface& from, Bytes room, size_t size, size_t wire_size,
                        u32 flags = 0);

    Bytes take(size_t size);
    template <class T>
    T field(Bytes bytes, size_t offset) const;
    [[noreturn]] void refuse(std::string_view fault) const;

    InputStream input_;
    bool pcapng_ = false;
    bool big_endian_ = false;
    size_t record_header_size_ = 16;
    std::vector<Interface> interfaces_;
    u64 frames_ = 0;
    TimePoint time_{};
};

}  // namespace surplus
