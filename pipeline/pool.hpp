#pragma once

#include <algorithm>

#include "os/handle.hpp"
#include "pipeline/packet.hpp"
#include "pipeline/thread_sanitizer.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// The packet buffers of the whole process.
class Pool {
public:
    /// An mbuf's headroom, and room for the link header, tags and trailers.
    static constexpr size_t around_packet = RTE_PKTMBUF_HEADROOM + 128;
    /// An mbuf has at most 65,535 bytes.
    static constexpr u16 max_mtu = UINT16_MAX - around_packet;

    static constexpr size_t room_for(size_t mtu) noexcept {
        return mtu + around_packet - RTE_PKTMBUF_HEADROOM;
    }

    struct Size {
        u32 buffers;
        size_t frame_room;
        bool shared = false;  ///< A device, or another process, reads or writes the buffers.
        int numa_node = SOCKET_ID_ANY;
        bool sparse = false;  ///< A buffer takes physical memory only once it is used.

        size_t data_room() const noexcept;
        size_t memory() const noexcept;
    };

    explicit Pool(Size size);

    /// Fills all of `packets`, or returns false.
    bool allocate(Packets packets) noexcept {
        if (rte_mempool_get_bulk(pool_.get(), reinterpret_cast<void**>(packets.data()),
                                 static_cast<unsigned>(packets.size())) != 0) [[unlikely]] {
            return false;
        }
        for (Packet* packet : packets) {
            note_acquire(packet);
            rte_pktmbuf_reset(packet);
        }
        return true;
    }

    /// Returns null when the pool is empty.
    Packet* allocate() noexcept {
        Packet* packet = nullptr;
        return allocate({&packet, 1}) ? packet : nullptr;
    }

    static void free(Packet* packet) noexcept { free({&packet, 1}); }

    static void free(Packets packets) noexcept {
        std::ranges::for_each(packets, note_release);
        rte_pktmbuf_free_bulk(as_mbufs(packets), static_cast<unsigned>(packets.size()));
    }

    rte_mempool* get() const noexcept { return pool_.get(); }
    size_t in_use() const noexcept { return rte_mempool_in_use_count(pool_.get()); }

private:
    void give_buffers_own_memory(size_t data_room);

    std::optional<ZeroedArray<char>> own_memory_;
    Handle<rte_mempool, rte_mempool_free> pool_;
};

}  // namespace surplus
