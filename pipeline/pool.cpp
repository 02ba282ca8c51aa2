#include "pipeline/pool.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <rte_errno.h>

namespace surplus {
namespace {

constexpr size_t private_size = sizeof(Packet) - sizeof(rte_mbuf);
constexpr u32 cache_size = 256;

}  // namespace

size_t Pool::Size::data_room() const noexcept {
    constexpr size_t tags_and_trailers = 128;
    return std::clamp<size_t>(RTE_PKTMBUF_HEADROOM + largest_mtu + tags_and_trailers,
                              RTE_MBUF_DEFAULT_BUF_SIZE, UINT16_MAX);
}

size_t Pool::Size::memory() const noexcept {
    // The mempool's own header and padding, and what is lost at the end of each hugepage.
    const size_t each = sizeof(Packet) + data_room() + 4 * RTE_CACHE_LINE_SIZE;
    return buffers * (each + each / 16);
}

Pool::Pool(Size size)
    : pool_(rte_pktmbuf_pool_create("packets", size.buffers, cache_size, private_size,
                                    static_cast<u16>(size.data_room()), SOCKET_ID_ANY)) {
    if (!pool_) {
        throw std::runtime_error{fmt::format(
            "too little memory for {} packet buffers ({} MiB): lower --buffers or the largest "
            "--mtu, or give DPDK more (hugepages, or -m after --)",
            size.buffers, size.memory() >> 20)};
    }
}

}  // namespace surplus
