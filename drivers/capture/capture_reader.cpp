#include "drivers/capture/capture_reader.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "drivers/capture/capture_format.hpp"

namespace surplus {
namespace {

constexpr size_t max_record_size = 16 << 20;
constexpr size_t max_interfaces = 65536;

}  // namespace

template <class T>
T CaptureReader::field(Bytes bytes, size_t offset) const {
    if (offset + sizeof(T) > bytes.size()) {
        refuse("is damaged");
    }
    auto stored = view<std::array<u8, sizeof(T)>>(bytes, offset);
    if (!big_endian_) {
        std::ranges::reverse(stored);
    }
    return std::bit_cast<BigEndian<T>>(stored);
}

TimePoint CaptureReader::Interface::time(u64 ticks) const noexcept {
    constexpr u64 latest_second = u64{1} << 33;  // far enough from overflow to add a timeout
    const u64 seconds = std::min(ticks / ticks_per_second + offset_seconds, latest_second);
    __extension__ const auto fraction = static_cast<unsigned __int128>(ticks % ticks_per_second);
    return TimePoint{Duration{seconds * std::nano::den +
                              static_cast<u64>(fraction * std::nano::den / ticks_per_second)}};
}

CaptureReader::CaptureReader(const std::string& path) : input_(path) {
    const Bytes start = input_.peek(sizeof(u32));
    if (start.empty()) {
        throw std::runtime_error{input_.name() + " is empty"};
    }
    for (const bool big_endian : {false, true}) {
        big_endian_ = big_endian;
        const u32 magic = start.size() == sizeof magic ? field<u32>(start, 0) : 0;
        if (magic == pcapng::section_header) {
            pcapng_ = true;
            return;
        }
        if (magic == pcap::microseconds || magic == pcap::nanoseconds || magic == pcap::extended) {
            read_file_header();
            return;
        }
    }
    throw std::runtime_error{input_.name() +
                             " is not a pcap or pcapng capture: "
                             "`editcap -F pcapng` converts whatever else Wireshark reads"};
}

void CaptureReader::read_file_header() {
    const Bytes header = take(sizeof(pcap::FileHeader));
    const auto magic = field<u32>(header, 0);
    record_header_size_ += magic == pcap::extended ? 8 : 0;
    const auto link = field<u32>(header, offsetof(pcap::FileHeader, link_type));
    interfaces_.push_back(
        {.link = static_cast<LinkType>(static_cast<u16>(link)),
         .ticks_per_second = magic == pcap::nanoseconds ? 1'000'000'000U : 1'000'000U,
         .fcs_size = pcap::fcs_size(link)});
}

std::optional<CapturedFrame> CaptureReader::next_record() {
    if (input_.peek(1).empty()) {
        return std::nullopt;
    }
    using Record = pcap::RecordHeader;
    const Interface& only = interfaces_.front();
    const Bytes header = take(record_header_size_);
    time_ = only.time(field<u32>(header, offsetof(Record, seconds)) * only.ticks_per_second +
                      field<u32>(header, offsetof(Record, fraction)));
    const auto size = field<u32>(header, offsetof(Record, size));
    const auto wire_size = field<u32>(header, offsetof(Record, wire_size));
    return frame(only, take(size), size, wire_size);
}

std::optional<CapturedFrame> CaptureReader::next_block() {
    constexpr size_t framing = 12;  // the type, and the length at both ends
    while (!input_.peek(1).empty()) {
        const Bytes start = input_.peek(framing);
        if (start.size() < framing) {
            refuse("is cut off");
        }
        const auto type = field<u32>(start, 0);
        if (type == pcapng::section_header) {
            big_endian_ = view<Be32>(start, 8) == pcapng::byte_order_magic;
            if (field<u32>(start, 8) != pcapng::byte_order_magic) {
                refuse("is damaged");
            }
            interfaces_.clear();
        }
        const auto size = field<u32>(start, 4);
        const Bytes block = take(size);
        if (size < framing || field<u32>(block, size - 4) != size) {
            refuse("is damaged");
        }
        if (auto found = read_block(type, block.subspan(8, size - framing))) {
            return found;
        }
    }
    return std::nullopt;
}

std::optional<CapturedFrame> CaptureReader::read_block(u32 type, Bytes body) {
    if (type == pcapng::interface_description) {
        add_interface(body);
    } else if (type == pcapng::enhanced_packet || type == pcapng::obsolete_packet) {
        const Interface& from =
            interface(type == pcapng::enhanced_packet ? field<u32>(body, 0) : field<u16>(body, 0));
        time_ = from.time(u64{field<u32>(body, 4)} << 32 | field<u32>(body, 8));
        const auto wire_size = field<u32>(body, 16);
        const auto size = field<u32>(body, 12);
        return frame(from, body.subspan(20), size, wire_size,
                     packet_flags(body, 20 + pcapng::padded(size)));
    } else if (type == pcapng::simple_packet) {
        const Interface& from = interface(0);
        const auto wire_size = field<u32>(body, 0);
        const u32 size = from.snap_length == 0 ? wire_size : std::min(wire_size, from.snap_length);
        return frame(from, body.subspan(4), size, wire_size);
    }
    return std::nullopt;
}

void CaptureReader::add_interface(Bytes body) {
    Interface added{static_cast<LinkType>(field<u16>(body, 0)), field<u32>(body, 4)};
    for (size_t at = 8; at + 4 <= body.size(); at += 4 + pcapng::padded(field<u16>(body, at + 2))) {
        const auto option = field<u16>(body, at);
        if (option == pcapng::timestamp_offset) {
            added.offset_seconds = field<u64>(body, at + 4);
        } else if (option == pcapng::fcs_length) {
            added.fcs_size = pcapng::fcs_size_of_interface(field<u8>(body, at + 4));
        } else if (option == pcapng::timestamp_resolution) {
            const auto resolution = field<u8>(body, at + 4);
            const u64 base = (resolution & 0x80) != 0 ? 2 : 10;
            added.ticks_per_second = 1;
            for (int digit = 0; digit < (resolution & 0x7f); ++digit) {
                if (__builtin_mul_overflow(added.ticks_per_second, base, &added.ticks_per_second)) {
                    refuse("is damaged");
                }
            }
        }
    }
    if (interfaces_.size() == max_interfaces) {
        refuse("has over 65,536 interfaces");
    }
    interfaces_.push_back(added);
}

const CaptureReader::Interface& CaptureReader::interface(size_t index) const {
    if (index >= interfaces_.size()) {
        refuse("is damaged");
    }
    return interfaces_[index];
}

u32 CaptureReader::packet_flags(Bytes body, size_t options_at) const {
    for (size_t at = options_at;
         at + 8 <= body.size() && field<u16>(body, at) != pcapng::end_of_options;
         at += 4 + pcapng::padded(field<u16>(body, at + 2))) {
        if (field<u16>(body, at) == pcapng::packet_flags &&
            field<u16>(body, at + 2) == sizeof(u32)) {
            return field<u32>(body, at + 4);
        }
    }
    return 0;
}

CapturedFrame CaptureReader::frame(const Interface& from, Bytes room, size_t size, size_t wire_size,
                                   u32 flags) {
    if (size > room.size()) {
        refuse("is damaged");
    }
    const u8 own_fcs_size = pcapng::fcs_size_of_packet(flags);
    wire_size = std::max(size, wire_size);
    wire_size -= std::min<size_t>(wire_size, own_fcs_size != 0 ? own_fcs_size : from.fcs_size);
    // The snap length may have cut off the FCS already, or a part of it.
    return {++frames_, room.first(std::min(size, wire_size)), wire_size, time_, from.link};
}

Bytes CaptureReader::take(size_t size) {
    if (size > max_record_size) {
        refuse("is damaged (a record of over 16 MiB)");
    }
    const Bytes bytes = input_.take(size);
    if (bytes.size() < size) {
        refuse("is cut off");
    }
    return bytes;
}

void CaptureReader::refuse(std::string_view fault) const {
    throw std::runtime_error{
        frames_ == 0 ? fmt::format("{} {} before its first frame", input_.name(), fault)
                     : fmt::format("{} {} after frame {}", input_.name(), fault, frames_)};
}

}  // namespace surplus
