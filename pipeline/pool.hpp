#pragma once

#include "os/handle.hpp"
#include "pipeline/packet.hpp"

namespace surplus {

/// The packet buffers of the whole process.
class Pool {
public:
    struct Size {
        u32 buffers;
        size_t largest_mtu;

        size_t data_room() const noexcept;
        size_t memory() const noexcept;
    };

    explicit Pool(Size size);

    /// Returns null when the pool is empty.
    Packet* allocate() noexcept { return static_cast<Packet*>(rte_pktmbuf_alloc(pool_.get())); }

    static void free(Packet* packet) noexcept { rte_pktmbuf_free(packet); }

    static void free(Packets packets) noexcept {
        rte_pktmbuf_free_bulk(as_mbufs(packets), static_cast<unsigned>(packets.size()));
    }

    rte_mempool* get() const noexcept { return pool_.get(); }
    size_t in_use() const noexcept { return rte_mempool_in_use_count(pool_.get()); }

private:
    Handle<rte_mempool, rte_mempool_free> pool_;
};

}  // namespace surplus
