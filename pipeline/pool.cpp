#include "pipeline/pool.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <rte_eal.h>

#include "pipeline/dpdk_versions.hpp"

namespace surplus {
namespace {

constexpr size_t private_size = sizeof(Packet) - sizeof(rte_mbuf);
constexpr u32 cache_size = 256;

bool has_pool_driver(std::string_view name) {
    return std::ranges::any_of(
        std::span{rte_mempool_ops_table.ops}.first(rte_mempool_ops_table.num_ops),
        [&](const rte_mempool_ops& each) { return each.name == name; });
}

}  // namespace

size_t Pool::Size::data_room() const noexcept {
    return std::clamp<size_t>(frame_room + RTE_PKTMBUF_HEADROOM, RTE_MBUF_DEFAULT_BUF_SIZE,
                              UINT16_MAX);
}

size_t Pool::Size::memory() const noexcept {
    // The mempool's own header and padding, and what is lost at the end of each hugepage.
    const size_t each = sizeof(Packet) + data_room() + 4 * RTE_CACHE_LINE_SIZE;
    constexpr size_t page = 4096;
    return buffers * std::max(each + each / 16, shared ? page : 0);
}

// Without hugepages DPDK starts each buffer on a page of its own, so that their headers all compete
// for the same few cache sets and each needs a TLB entry. Buffers that only this process touches
// are packed into transparent hugepages instead, which more than doubles the small-packet rate.
Pool::Pool(Size size) {
    if (!has_pool_driver("ring_mp_mc")) {
        throw std::runtime_error{fmt::format(
            "DPDK's driver for buffer pools is not installed; on Debian, `apt install {}`",
            debian_package("mempool_ring"))};
    }
    const bool packed = !size.shared && !size.sparse && rte_eal_has_hugepages() == 0;
    const size_t inline_room = size.sparse ? 0 : size.data_room();
    pool_.reset(rte_mempool_create_empty(
        "packets", size.buffers, static_cast<unsigned>(sizeof(Packet) + inline_room), cache_size,
        sizeof(rte_pktmbuf_pool_private),
        rte_eal_has_hugepages() != 0 ? size.numa_node : SOCKET_ID_ANY,
        packed ? RTE_MEMPOOL_F_NO_IOVA_CONTIG : 0));
    if (pool_) {
        rte_pktmbuf_pool_private layout{static_cast<u16>(inline_room), private_size, 0};
        rte_pktmbuf_pool_init(pool_.get(), &layout);
        // A stack reuses the same few buffers, where a ring would touch them all in turn.
        if (size.sparse && has_pool_driver("lf_stack")) {
            rte_mempool_set_ops_byname(pool_.get(), "lf_stack", nullptr);
        }
        if (packed) {
            char* memory = &own_memory_.emplace(size.memory())[0];
            rte_mempool_populate_iova(pool_.get(), memory, reinterpret_cast<rte_iova_t>(memory),
                                      size.memory(), nullptr, nullptr);
        } else {
            rte_mempool_populate_default(pool_.get());
        }
        rte_mempool_obj_iter(pool_.get(), rte_pktmbuf_init, nullptr);
    }
    if (!pool_ || pool_->populated_size != size.buffers) {
        throw std::runtime_error{fmt::format(
            "too little memory for {} packet buffers ({} MiB){}: lower --buffers or the largest "
            "--mtu, or give DPDK more (hugepages, or -m after --)",
            size.buffers, size.memory() >> 20,
            size.numa_node >= 0 ? fmt::format(" on NUMA node {}", size.numa_node) : "")};
    }
    if (size.sparse) {
        give_buffers_own_memory(size.data_room());
    }
}

// Initialising an mbuf touches its page, so data rooms are mapped apart, and stay untouched.
void Pool::give_buffers_own_memory(size_t data_room) {
    struct Rooms {
        char* first;
        size_t size;
    } rooms{&own_memory_.emplace(pool_->size * data_room)[0], data_room};
    const auto assign = [](rte_mempool*, void* given, void* object, unsigned index) {
        const auto [first, size] = *static_cast<Rooms*>(given);
        auto* mbuf = static_cast<rte_mbuf*>(object);
        mbuf->buf_addr = first + index * size;
        mbuf->buf_len = static_cast<u16>(size);
    };
    rte_mempool_obj_iter(pool_.get(), assign, &rooms);
}

}  // namespace surplus
