// One queue of an interface, through AF_XDP.
//
// DPDK's `net_af_xdp` needs a gapless pool, which one without hugepages may not be, and can block
// for a second. This copies between the kernel's frames and the pool's instead.
#pragma once

#include <xdp/xsk.h>

#include "drivers/linux/interface.hpp"
#include "drivers/port.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

class XdpSocket : Pinned {
public:
    /// Above this, drivers spread a frame over several buffers.
    static constexpr size_t largest_mtu = 3000;

    /// With `finish_checksums`, those that a virtual peer left open are finished.
    XdpSocket(const Interface& interface, u16 queue, bool is_virtual);

    int fd() const noexcept { return xsk_socket__fd(socket_.get()); }
    bool carries(size_t mtu) const noexcept { return mtu <= mtu_for(frame_size_); }

    size_t receive(Packets room, Context& context) noexcept;
    Port::Sent send(Packets packets) noexcept;
    void add_losses(Port::Losses& losses) const;

private:
    static constexpr u32 rx_frames = 4096;
    static constexpr u32 tx_frames = 1024;

    static constexpr size_t mtu_for(size_t frame_size) noexcept {
        return std::min(frame_size - XDP_PACKET_HEADROOM - max_link_header, largest_mtu);
    }

    void kick() noexcept;

    bool finish_checksums_;
    bool has_unsent_ = false;
    size_t frame_size_;
    ZeroedArray<u8> frames_;
    xsk_ring_prod fill_{};
    xsk_ring_cons rx_{};
    xsk_ring_prod tx_{};
    xsk_ring_cons completed_{};
    Handle<xsk_umem, xsk_umem__delete> umem_;
    Handle<xsk_socket, xsk_socket__delete> socket_;
    std::vector<u64> free_for_tx_;
    Relaxed<u64> tx_errors_;
};

}  // namespace surplus
