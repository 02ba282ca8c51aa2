// Does the work that a sending host left to a network card that turned out to be virtual:
// finishing checksums, and cutting large frames into segments.
#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

namespace tunnel_port {
inline constexpr u16 vxlan = 4789;
inline constexpr u16 linux_vxlan = 8472;  ///< Linux's default.
inline constexpr u16 geneve = 6081;
}  // namespace tunnel_port

constexpr bool is_tunnel_port(u16 port) noexcept {
    return port == tunnel_port::vxlan || port == tunnel_port::linux_vxlan ||
           port == tunnel_port::geneve;
}

/// Finishes a checksum that the kernel says is open: it covers the frame from `start` on, and its
/// field, at `start + offset`, holds the pseudo-header's sum. Returns false if that is out of
/// range.
bool finish_checksum(MutableBytes frame, size_t start, size_t offset) noexcept;

/// The same without the kernel's word. It recognises a TCP or UDP checksum that equals the
/// pseudo-header's sum and an SCTP one of zero, also inside a tunnel. Returns whether it found one.
bool finish_open_checksum(MutableBytes frame) noexcept;

/// The same for the outermost packet alone, which must be whole.
bool finish_open_checksum(MutableBytes frame, const Headers& headers) noexcept;

/// Cuts a TCP or UDP frame of GSO or GRO into the frames that it stands for.
class Segmenter {
public:
    /// `transport` is where the header of the segmented protocol starts, or 0 for the outermost.
    /// Returns nothing for a frame whose headers cannot be followed to there.
    static std::optional<Segmenter> of(Bytes frame, size_t transport, size_t segment_size) noexcept;

    bool done() const noexcept { return at_ == outer_.end; }
    size_t next_size() const noexcept { return data_ + std::min(segment_size_, outer_.end - at_); }
    /// `to` has `next_size()` bytes.
    void write_next(MutableBytes to) noexcept;

private:
    Segmenter() = default;
    void fit_ip(MutableBytes to, Headers& headers) const noexcept;

    Bytes frame_;
    Headers outer_;
    Headers inner_;  // the same as `outer_`, unless there is a tunnel
    size_t segment_size_ = 0;
    size_t data_ = 0;
    size_t at_ = 0;
};

}  // namespace surplus
