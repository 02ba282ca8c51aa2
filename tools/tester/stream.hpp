#pragma once

#include <unordered_map>

#include "pipeline/packet.hpp"
#include "tools/traffic/rates.hpp"
#include "tools/traffic/traffic.hpp"

namespace surplus {

/// The frames that a tester sends in one direction, over and over, and how it recognises them.
///
/// Each frame's data ends in a tag of eight bytes: a mark of the trial, and a sequence number. The
/// checksums and the APC are kept right. A receiver looks only at UDP and what it carries, so a
/// router or a NAT may be in the way.
///
/// Frames that cannot take a tag, such as a capture's, are sent unchanged, and recognised by a hash
/// of their contents. That counts them, and says nothing of their order.
class Stream {
public:
    static constexpr size_t tag_size = 8;

    /// A FRAG piece that has lost its surplus area is `emptied`.
    enum class Condition : u8 { other, intact, corrupted, emptied };
    enum class OptionsFate : u8 { none, kept, stripped, added };

    struct Arrival {
        Condition condition = Condition::other;
        OptionsFate options = OptionsFate::none;
        std::optional<u64> sequence{};  ///< Of a corrupted frame, only if its tag looks sound.
        /// For a frame with no tag: the positions of all equal frames in the stream.
        std::span<const u32> positions{};
    };

    Stream(const FrameList& frames, bool may_tag);

    bool is_tagged() const noexcept { return is_tagged_; }
    size_t size() const noexcept { return models_.size(); }
    size_t longest_frame() const noexcept { return longest_frame_; }
    FrameSize mean_frame_size() const noexcept { return mean_frame_size_; }
    /// With a tag of zero.
    Bytes frame(size_t position) const noexcept { return frame_of(models_[position]); }
    /// The total size of the frames from number `first` up to `end`.
    u64 bytes_between(u64 first, u64 end) const noexcept {
        return bytes_before(end) - bytes_before(first);
    }

    void set_macs(const std::optional<Mac>& source, const std::optional<Mac>& destination) noexcept;
    /// Gives a UDP frame other addresses and ports, of the same IP version.
    void set_flow(size_t position, const Flow& flow) noexcept;
    /// `judge` takes a frame for ours only if it has `port` in `field`.
    void expect_port(Be16 UdpHeader::* field, u16 port) noexcept {
        port_field_ = field;
        port_ = port;
    }

    /// Makes the frames from number `sequence` on.
    void fill(Packets packets, u16 mark, u64 sequence) const noexcept;
    /// An undamaged frame with another mark is `other`.
    Arrival judge(Bytes frame, u16 mark) const noexcept;

private:
    struct Model {
        u32 start;  ///< In `frames_`.
        u16 size;
        u16 l4;
        u16 tag_at;
        u16 checksum_at;  ///< The one that covers the tag: UDP's, or a FRAG piece's OCS.
        u16 apc_at;       ///< The offset of the APC's value, or 0.
        bool has_surplus;
        bool has_hop_by_hop;
    };

    static std::optional<Model> place_tag(Bytes frame);
    static void clear_tag(MutableBytes frame, const Model& model) noexcept;
    static void write_tag(MutableBytes frame, const Model& model, u64 tag) noexcept;
    Bytes frame_of(const Model& model) const noexcept {
        return Bytes{frames_}.subspan(model.start, model.size);
    }
    u64 bytes_before(u64 sequence) const noexcept {
        return sequence / size() * offsets_.back() + offsets_[sequence % size()];
    }

    std::vector<u8> frames_;
    std::vector<Model> models_;
    std::vector<u64> offsets_{0};
    std::unordered_map<u64, std::vector<u32>> contents_;
    size_t longest_frame_ = 0;
    FrameSize mean_frame_size_{};
    Be16 UdpHeader::* port_field_ = &UdpHeader::destination_port;
    u16 port_ = traffic_port;
    bool is_tagged_;
};

}  // namespace surplus
