#pragma once

#include <algorithm>

#include "protocol/udp_options/datagram.hpp"
#include "protocol/udp_options/option_writer.hpp"

namespace surplus {

/// Cuts a datagram into FRAG pieces (RFC 9868 §11.4).
class Splitter {
public:
    /// `original` is at most 65,535 bytes. No piece exceeds `piece_limit` bytes from its UDP header
    /// on, which must be at least `smallest_piece(per_fragment)`.
    Splitter(Datagram original, u32 id, size_t piece_limit,
             const Options& per_fragment = {}) noexcept
        : data_(original.bytes().subspan(sizeof(UdpHeader))),
          per_fragment_(per_fragment),
          id_(id),
          rdos_(static_cast<u16>(original.length())),
          overhead_(overhead(per_fragment)),
          room_(piece_limit - overhead_),
          count_(count_for(original.bytes().size(), piece_limit, per_fragment)) {}

    static size_t smallest_piece(const Options& per_fragment) noexcept {
        return overhead(per_fragment) + rdos_size + 1;
    }

    /// How many pieces a datagram of `size` bytes makes.
    static size_t count_for(size_t size, size_t piece_limit,
                            const Options& per_fragment = {}) noexcept {
        const auto room = static_cast<u32>(piece_limit - overhead(per_fragment));
        return static_cast<u32>(size - sizeof(UdpHeader) + rdos_size + room - 1) / room;
    }

    size_t count() const noexcept { return count_; }

    /// Whether a peer with this MRDS can reassemble the pieces (RFC 9868 §11.6).
    bool fits(Mrds mrds) const noexcept {
        return sizeof(UdpHeader) + data_.size() <= mrds.size && count_ <= mrds.segments;
    }

    /// The size of a piece, from its UDP header on.
    size_t size(size_t index) const noexcept { return start(index) + chunk(index).size(); }

    /// Where a piece's data begins, from its UDP header.
    size_t start(size_t index) const noexcept {
        return overhead_ + (index + 1 == count_ ? rdos_size : 0);
    }

    /// Where a piece's data begins in the original, from the end of its UDP header. When RDOS alone
    /// spills into one more piece, that piece still gets a byte of data.
    size_t boundary(size_t index) const noexcept {
        return index == count_ ? data_.size() : std::min(index * room_, data_.size() - 1);
    }

    /// A piece's data, in the original.
    Bytes chunk(size_t index) const noexcept {
        return data_.first(boundary(index + 1)).subspan(boundary(index));
    }

    /// Fills `piece`, of `size(index)` bytes, but for its UDP header.
    void write(size_t index, MutableBytes piece) const noexcept {
        put(piece.subspan(start(index)), chunk(index));
        write_options(index, piece, sum(chunk(index)));
    }

    /// The same for a piece whose data is in place already, and has the sum `data_sum`.
    void write_options(size_t index, MutableBytes piece, u16 data_sum) const noexcept {
        const bool terminal = index + 1 == count_;
        const auto offset = static_cast<u16>(sizeof(UdpHeader) + boundary(index));
        const format::Frag fields{static_cast<u16>(start(index)), id_, offset};
        const size_t data_size = piece.size() - start(index);
        if (per_fragment_ != Options{}) {
            surplus::write_options(
                piece, sizeof(UdpHeader),
                {Frag{id_, fields.start, offset, rdos_, terminal}, per_fragment_});
            write_ocs(piece.first(start(index)), sizeof(UdpHeader), data_size, data_sum);
        } else if (terminal) {
            write_lone_option(piece, sizeof(UdpHeader), Kind::frag,
                              format::TerminalFrag{fields, rdos_}, data_size, data_sum);
        } else {
            write_lone_option(piece, sizeof(UdpHeader), Kind::frag, fields, data_size, data_sum);
        }
    }

private:
    static constexpr size_t rdos_size = sizeof(format::TerminalFrag) - sizeof(format::Frag);

    static size_t overhead(const Options& per_fragment) noexcept {
        return size_with_options(sizeof(UdpHeader), {Frag{}, per_fragment});
    }

    Bytes data_;
    Options per_fragment_;
    u32 id_;
    u16 rdos_;
    size_t overhead_;
    size_t room_;
    size_t count_;
};

}  // namespace surplus
