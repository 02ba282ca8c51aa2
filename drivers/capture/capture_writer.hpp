// Writes Ethernet frames to capture files. Times count from 1970.
#pragma once

#include <vector>

#include "drivers/capture/capture_format.hpp"
#include "drivers/capture/link_type.hpp"
#include "drivers/capture/output_stream.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// pcap
class CaptureWriter : public OutputStream {
public:
    explicit CaptureWriter(const std::string& path) : OutputStream(path) {
        const pcap::FileHeader header{.link_type = static_cast<u32>(LinkType::ethernet)};
        put(&header, sizeof header);
        flush();
    }

    /// Returns false once writing has failed; `flush` says why.
    bool write(Bytes frame, TimePoint time, u32 uncaptured = 0) noexcept {
        const auto microseconds = static_cast<u64>(time.since_origin().count()) / 1000;
        const auto size = static_cast<u32>(frame.size());
        const pcap::RecordHeader header{static_cast<u32>(microseconds / 1'000'000),
                                        static_cast<u32>(microseconds % 1'000'000), size,
                                        size + uncaptured};
        return put(&header, sizeof header) && put(frame.data(), frame.size());
    }
};

/// pcapng, which also has each frame's interface and direction. DPDK's writer takes only mbufs.
class PcapngWriter : public OutputStream {
public:
    PcapngWriter(const std::string& path, const std::vector<std::string>& interfaces)
        : OutputStream(path) {
        constexpr u32 unknown_length = UINT32_MAX;
        put_block(pcapng::section_header,
                  {pcapng::byte_order_magic, pair(1, 0), unknown_length, unknown_length});
        for (const std::string& name : interfaces) {
            put_block(pcapng::interface_description,
                      {pair(static_cast<u16>(LinkType::ethernet), 0), 0,
                       pair(pcapng::interface_name, static_cast<u16>(name.size()))},
                      {reinterpret_cast<const u8*>(name.data()), name.size()}, {0});
        }
        flush();
    }

    void write(Bytes frame, TimePoint time, u32 interface, bool outbound) noexcept {
        const auto microseconds = static_cast<u64>(time.since_origin().count()) / 1000;
        const auto size = static_cast<u32>(frame.size());
        put_block(pcapng::enhanced_packet,
                  {interface, static_cast<u32>(microseconds >> 32), static_cast<u32>(microseconds),
                   size, size},
                  frame, {pair(pcapng::packet_flags, sizeof(u32)), outbound ? 2U : 1U, 0});
    }

private:
    using Words = std::initializer_list<u32>;

    static u32 pair(u16 first, u16 second) noexcept {
        return std::bit_cast<u32>(std::array{first, second});
    }

    void put_block(u32 type, Words before, Bytes bytes = {}, Words after = {}) noexcept {
        const auto put_words = [&](Words words) { put(words.begin(), words.size() * sizeof(u32)); };
        const size_t padded = pcapng::padded(bytes.size());
        const auto length =
            static_cast<u32>((3 + before.size() + after.size()) * sizeof(u32) + padded);
        put_words({type, length});
        put_words(before);
        put(bytes.data(), bytes.size());
        put("\0\0\0", padded - bytes.size());
        put_words(after);
        put_words({length});
    }
};

}  // namespace surplus
