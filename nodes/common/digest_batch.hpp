#pragma once

#include "pipeline/packet.hpp"
#include "protocol/kernels/kernels.hpp"

namespace surplus::nodes {

struct DigestRoom {
    static constexpr size_t capacity = 64;

    std::array<Packet*, capacity> packets{};
    std::array<Digest, capacity> digests{};
};

/// Collects the bytes of several packets for one call to a burst kernel, and then calls
/// `finish(packet, digest)` on each. It lives for one pass over a burst, which ends with `flush`.
template <class Finish>
class DigestBatch {
public:
    using Kernel = void (*)(std::span<Digest>) noexcept;

    DigestBatch(DigestRoom& room, Kernel kernel, Finish finish) noexcept
        : room_(room), kernel_(kernel), finish_(finish) {}

    void add(Packet& packet, Bytes bytes) noexcept {
        if (size_ == DigestRoom::capacity) [[unlikely]] {
            flush();
        }
        room_.packets[size_] = &packet;
        room_.digests[size_++].bytes = bytes;
    }

    void flush() noexcept {
        const size_t size = std::exchange(size_, 0);
        if (size != 0) {
            kernel_({room_.digests.data(), size});
        }
        for (size_t i = 0; i < size; ++i) {
            finish_(*room_.packets[i], room_.digests[i]);
        }
    }

private:
    DigestRoom& room_;
    Kernel kernel_;
    Finish finish_;
    size_t size_ = 0;
};

}  // namespace surplus::nodes
