#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

/// Cuts an IP packet into fragments (RFC 791 §3.2, RFC 8200 §4.5). An IPv4 packet may itself be
/// one.
class IpFragmenter {
public:
    /// The packet has the link and IP headers of `frame`, and then `payload`. `id` replaces IPv4's
    /// own where it is given, and IPv6 needs one.
    IpFragmenter(Bytes frame, const Headers& headers, Bytes payload, size_t mtu,
                 std::optional<u32> id) noexcept
        : prefix_(frame.first(headers.l4)),
          headers_(headers),
          payload_(payload),
          id_(id),
          data_at_(headers.l4 + (headers.family == Family::ipv6 ? sizeof(Ipv6FragmentHeader) : 0)),
          room_(headers.l3 + mtu > data_at_ ? (headers.l3 + mtu - data_at_) / 8 * 8 : 0) {}

    /// 0 if the headers leave no room for data.
    size_t count() const noexcept { return room_ == 0 ? 0 : (payload_.size() + room_ - 1) / room_; }

    /// The size of a fragment's frame.
    size_t size(size_t index) const noexcept { return data_at_ + chunk(index).size(); }

    /// Fills `frame`, of `size(index)` bytes.
    void write(size_t index, MutableBytes frame) const noexcept;

private:
    Bytes chunk(size_t index) const noexcept {
        return payload_.subspan(index * room_, std::min(room_, payload_.size() - index * room_));
    }

    Bytes prefix_;
    Headers headers_;
    Bytes payload_;
    std::optional<u32> id_;
    size_t data_at_;
    size_t room_;
};

}  // namespace surplus
