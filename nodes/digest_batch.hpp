#pragma once

#include <utility>

#include "pipeline/packet.hpp"
#include "protocol/kernels.hpp"

namespace surplus::nodes {

/// Gathers the bytes of several packets for one call to a burst kernel, and then hands each packet
/// its result with `Finish(packet, digest)`.
template <auto Kernels::* Kernel, auto Finish>
class DigestBatch {
public:
    void add(Packet& packet, Bytes bytes) noexcept {
        packets_[size_] = &packet;
        digests_[size_].bytes = bytes;
        if (++size_ == capacity) [[unlikely]] {
            flush();
        }
    }

    void flush() noexcept {
        const size_t size = std::exchange(size_, 0);
        (kernels().*Kernel)({digests_.data(), size});
        for (size_t i = 0; i < size; ++i) {
            Finish(*packets_[i], digests_[i]);
        }
    }

private:
    static constexpr size_t capacity = 64;

    std::array<Packet*, capacity> packets_{};
    std::array<Digest, capacity> digests_{};
    size_t size_ = 0;
};

}  // namespace surplus::nodes
