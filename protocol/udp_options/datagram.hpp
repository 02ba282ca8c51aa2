#pragma once

#include "protocol/udp_options/options.hpp"

namespace surplus {

/// A view of an IP payload that begins with a UDP header (RFC 9868 §7, figure 3). It reads the UDP
/// Length once, when it is made.
class Datagram {
public:
    explicit Datagram(Bytes ip_payload) noexcept
        : bytes_(ip_payload),
          length_(bytes_.size() >= sizeof(UdpHeader) ? u16{header().length} : 0) {}

    /// RFC 9868 §10. Nothing else may be asked of a datagram that fails this.
    bool length_ok() const noexcept {
        return length() >= sizeof(UdpHeader) && length() <= bytes_.size();
    }

    /// Whether the UDP Length takes up the whole IP payload. May be asked of any datagram.
    bool is_plain() const noexcept {
        return bytes_.size() >= sizeof(UdpHeader) && length() == bytes_.size();
    }

    const UdpHeader& header() const noexcept { return view<UdpHeader>(bytes_); }
    size_t length() const noexcept { return length_; }
    Bytes bytes() const noexcept { return bytes_; }
    Bytes user_data() const noexcept { return bytes_.first(length()).subspan(sizeof(UdpHeader)); }
    Bytes surplus() const noexcept { return bytes_.subspan(length()); }

    /// The surplus area from the OCS on; empty when there is no room for one.
    Bytes checksummed_area() const noexcept {
        const size_t at = ocs_offset(length());
        return at + ocs_size <= bytes_.size() ? bytes_.subspan(at) : Bytes{};
    }

private:
    Bytes bytes_;
    size_t length_;
};

}  // namespace surplus
