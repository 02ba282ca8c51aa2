#include "tools/tester/stream.hpp"

#include "protocol/ip/builder.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus {
namespace {

constexpr unsigned sequence_bits = 48;
/// Shorter frames are copied with this fixed size, which is faster.
constexpr size_t copy_block = 64;

/// Hashes what no router changes: the IP payload, or in a frame that is not IP all that follows the
/// MAC addresses. Such a frame is first padded, as a link would pad it.
u64 contents_hash(Bytes frame, const Headers& headers) noexcept {
    std::array<u8, least_ethernet_frame> padded{};
    if (!headers.is_ip() && frame.size() < least_ethernet_frame) {
        put(padded, frame);
        frame = padded;
    }
    const Bytes contents =
        headers.is_ip() ? headers.payload(frame) : frame.subspan(2 * sizeof(Mac));
    return u64{contents.size()} << 32 | kernels().crc32c(contents);
}

}  // namespace

Stream::Stream(const FrameList& frames, bool may_tag)
    : is_tagged_(may_tag && std::ranges::all_of(
                                frames, [](Bytes frame) { return place_tag(frame).has_value(); })) {
    u64 padded_bytes = 0;
    for (const Bytes frame : frames) {
        padded_bytes += std::max(frame.size(), least_ethernet_frame);
        Model& model = models_.emplace_back(is_tagged_ ? *place_tag(frame) : Model{});
        model.start = static_cast<u32>(frames_.size());
        model.size = static_cast<u16>(frame.size());
        frames_.insert(frames_.end(), frame.begin(), frame.end());
        if (is_tagged_) {
            clear_tag(MutableBytes{frames_}.subspan(model.start), model);
        } else {
            contents_[contents_hash(frame, walk_ethernet(frame))].push_back(
                static_cast<u32>(size() - 1));
        }
        offsets_.push_back(offsets_.back() + frame.size());
        longest_frame_ = std::max(longest_frame_, frame.size());
    }
    frames_.resize(frames_.size() + copy_block);
    mean_frame_size_ = {static_cast<double>(offsets_.back()) / static_cast<double>(size()),
                        static_cast<double>(padded_bytes) / static_cast<double>(size())};
}

std::optional<Stream::Model> Stream::place_tag(Bytes frame) {
    const Headers headers = walk_ethernet(frame);
    const Datagram datagram{headers.payload(frame)};
    const Reading reading = verify(frame, headers);
    const size_t ocs_at = headers.l4 + ocs_offset(datagram.length());
    const size_t end = reading.is_piece() ? headers.end : headers.l4 + datagram.length();
    const size_t start = headers.l4 + (reading.is_piece() ? reading.frag.start : sizeof(UdpHeader));
    // If a terminal piece ends in its datagram's options, the tag would overwrite them.
    const bool has_options = reading.is_piece() && reading.frag.terminal &&
                             reading.frag.rdos != reading.frag.offset + end - start;
    if (end < start + tag_size || has_options) {
        return std::nullopt;
    }
    return Model{.start = 0,
                 .size = 0,
                 .l4 = headers.l4,
                 .tag_at = static_cast<u16>(end - tag_size),
                 .checksum_at = static_cast<u16>(
                     reading.is_piece() ? ocs_at : headers.l4 + offsetof(UdpHeader, checksum)),
                 .apc_at = static_cast<u16>(reading.options.apc ? ocs_at + ocs_size + 2 : 0),
                 .has_surplus = !datagram.is_plain(),
                 .has_hop_by_hop = headers.hop_by_hop};
}

void Stream::clear_tag(MutableBytes frame, const Model& model) noexcept {
    const Headers headers = walk_ethernet(frame);
    const MutableBytes udp = headers.payload(frame);
    const size_t length = Datagram{udp}.length();
    std::ranges::fill(frame.subspan(model.tag_at, tag_size), u8{0});
    seal_udp(frame, headers, length);
    if (model.apc_at != 0) {
        edit<Be32>(frame, model.apc_at) = crc32c(Datagram{udp}.user_data());
    }
    if (model.has_surplus) {
        write_ocs(udp, length);
    }
}

/// `frame` must be a fresh copy of the model, whose tag is zero.
[[gnu::always_inline]] inline void Stream::write_tag(MutableBytes frame, const Model& model,
                                                     u64 tag) noexcept {
    const auto add_to = [&](size_t checksum_at, u16 before, u16 after) {
        Be16& checksum = edit<Be16>(frame, checksum_at);
        checksum = nonzero_complement(u32{complement(checksum)} + complement(before) + after);
    };
    const BigEndian<u64> written{tag};
    edit<BigEndian<u64>>(frame, model.tag_at) = written;
    add_to(model.checksum_at, 0, sum_at(model.tag_at - model.l4, fold_wide(tag)));
    if (model.apc_at != 0) [[unlikely]] {
        // A CRC is linear, and the tag ends the data, so the data's length does not matter.
        static const u32 of_zeros = crc32c(std::array<u8, tag_size>{});
        const u32 before = view<Be32>(frame, model.apc_at);
        const u32 after = before ^ crc32c(bytes_of(written)) ^ of_zeros;
        edit<Be32>(frame, model.apc_at) = after;
        add_to(model.apc_at - 2 - ocs_size, fold(before), fold(after));
    }
}

void Stream::set_macs(const std::optional<Mac>& source,
                      const std::optional<Mac>& destination) noexcept {
    for (const Model& model : models_) {
        auto& link = edit<EthernetHeader>(frames_, model.start);
        link.source = source.value_or(link.source);
        link.destination = destination.value_or(link.destination);
    }
}

// Neither the OCS nor the APC covers addresses or ports.
void Stream::set_flow(size_t position, const Flow& flow) noexcept {
    const Model& model = models_[position];
    const MutableBytes frame = MutableBytes{frames_}.subspan(model.start, model.size);
    Headers headers = walk_ethernet(frame);
    const size_t address_size = headers.destination - headers.source();
    put(frame.subspan(headers.source()), Bytes{flow.source}.first(address_size));
    put(frame.subspan(headers.destination), Bytes{flow.destination}.first(address_size));
    seal_ip(frame, headers, headers.end);
    write_udp_header(frame, headers, flow, Datagram{headers.payload(frame)}.length());
}

void Stream::fill(Packets packets, u16 mark, u64 sequence) const noexcept {
    const Model* const first = models_.data();
    const Model* const end = first + models_.size();
    const u8* const frames = frames_.data();
    const bool is_tagged = is_tagged_;
    const Model* next = first + sequence % models_.size();
    u64 tag = u64{mark} << sequence_bits | sequence;
    for (Packet* packet : packets) {
        const Model model = *next;
        next = next + 1 == end ? first : next + 1;
        const MutableBytes frame = packet->resize(model.size);
        if (model.size <= copy_block) [[likely]] {
            std::memcpy(frame.data(), frames + model.start, copy_block);
        } else {
            std::memcpy(frame.data(), frames + model.start, model.size);
        }
        if (is_tagged) [[likely]] {
            write_tag(frame, model, tag++);
        }
    }
}

Stream::Arrival Stream::judge(Bytes frame, u16 mark) const noexcept {
    const Headers headers = walk_ethernet(frame);
    if (!is_tagged_) {
        const auto found = contents_.find(contents_hash(frame, headers));
        return found != contents_.end()
                   ? Arrival{.condition = Condition::intact, .positions = found->second}
                   : Arrival{};
    }
    const bool is_cut = headers.form == Form::cut && headers.protocol == ip_protocol::udp &&
                        headers.l4 + sizeof(UdpHeader) <= frame.size();
    if ((!headers.has_udp_header() && !is_cut) ||
        view<UdpHeader>(frame, headers.l4).*port_field_ != port_) {
        return {};
    }
    const Datagram datagram{is_cut ? Bytes{} : headers.payload(frame)};
    if (!datagram.length_ok()) {
        return {Condition::corrupted};
    }
    const bool is_plain = datagram.is_plain();
    const bool is_sound =
        is_plain ? !check_headers(frame, headers, {}).has(header_faults) &&
                       udp_checksum_ok(frame, headers, network_order(sum(datagram.user_data())))
                 : !verify(frame, headers).findings.has(dropping | discarding | Finding::apc_bad);
    // All of a FRAG piece is in its surplus area.
    const Bytes data = datagram.user_data().empty() ? datagram.surplus() : datagram.user_data();
    if (data.size() < tag_size) {
        return {data.empty() && is_sound ? Condition::emptied : Condition::corrupted};
    }
    const u64 tag = view<BigEndian<u64>>(data, data.size() - tag_size);
    if (tag >> sequence_bits != mark) {
        return {is_sound ? Condition::other : Condition::corrupted};
    }
    const u64 sequence = tag & ((u64{1} << sequence_bits) - 1);
    Arrival arrival{.sequence = sequence};
    const Model& model = models_[sequence % models_.size()];
    // A device may have changed the data, and made the checksum right.
    const size_t skipped = datagram.user_data().empty() ? ocs_size : 0;
    const Bytes sent = frame_of(model).first(model.tag_at).subspan(model.l4 + sizeof(UdpHeader));
    const bool is_same =
        data.size() == sent.size() + tag_size && sent.size() >= skipped &&
        std::memcmp(data.data() + skipped, sent.data() + skipped, sent.size() - skipped) == 0;
    arrival.condition = is_sound && is_same ? Condition::intact : Condition::corrupted;
    const bool lost_some =
        (model.has_surplus && is_plain) || (model.has_hop_by_hop && !headers.hop_by_hop);
    arrival.options = lost_some                                   ? OptionsFate::stripped
                      : model.has_surplus || model.has_hop_by_hop ? OptionsFate::kept
                      : is_plain                                  ? OptionsFate::none
                                                                  : OptionsFate::added;
    return arrival;
}

}  // namespace surplus
