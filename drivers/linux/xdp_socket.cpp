#include "drivers/linux/xdp_socket.hpp"

#include <thread>

#include "os/socket.hpp"
#include "protocol/ip/offload.hpp"

namespace surplus {

// In chunks of 2,048 bytes, the 82599 with zero copy would drop frames over 1,024.
XdpSocket::XdpSocket(const Interface& interface, u16 queue, bool is_virtual)
    : finish_checksums_(is_virtual),
      frame_size_(is_virtual && interface.mtu() <= mtu_for(2048) ? 2048 : 4096),
      frames_((rx_frames + tx_frames) * frame_size_) {
    const xsk_umem_config memory{rx_frames, tx_frames, static_cast<u32>(frame_size_), 0, 0};
    xsk_socket_config rings{};
    rings.rx_size = rx_frames;
    rings.tx_size = tx_frames;
    rings.libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD;
    rings.bind_flags = XDP_USE_NEED_WAKEUP;

    // The kernel takes a moment to release the queue of a process that has just ended.
    int result = -EBUSY;
    for (int attempt = 0; attempt < 40 && result == -EBUSY; ++attempt) {
        std::this_thread::sleep_for(std::chrono::milliseconds{attempt == 0 ? 0 : 50});
        umem_.reset();
        xsk_umem* umem = nullptr;
        check_negated(xsk_umem__create(&umem, &frames_[0], (rx_frames + tx_frames) * frame_size_,
                                       &fill_, &completed_, &memory),
                      "cannot lock memory for AF_XDP");
        umem_.reset(umem);
        xsk_socket* opened = nullptr;
        result =
            xsk_socket__create(&opened, interface.name().c_str(), queue, umem, &rx_, &tx_, &rings);
        socket_.reset(opened);
    }
    check_negated(result, "cannot open an AF_XDP socket");

    u32 at = 0;
    xsk_ring_prod__reserve(&fill_, rx_frames, &at);
    for (u32 frame = 0; frame < rx_frames; ++frame) {
        *xsk_ring_prod__fill_addr(&fill_, at++) = frame * frame_size_;
    }
    xsk_ring_prod__submit(&fill_, rx_frames);
    for (u32 frame = 0; frame < tx_frames; ++frame) {
        free_for_tx_.push_back((rx_frames + frame) * frame_size_);
    }
}

size_t XdpSocket::receive(Packets room, Context& context) noexcept {
    if (has_unsent_) [[unlikely]] {
        kick();
    }
    u32 at = 0;
    const u32 waiting = xsk_ring_cons__peek(&rx_, static_cast<u32>(room.size()), &at);
    if (waiting == 0) {
        if (xsk_ring_prod__needs_wakeup(&fill_) != 0) {
            recv(fd(), nullptr, 0, MSG_DONTWAIT);
        }
        return 0;
    }
    size_t count = 0;
    u32 taken = 0;
    for (; taken < waiting; ++taken) {
        Packet* spare = context.pool.allocate();
        if (spare == nullptr) {
            context.counters.add(counter::rx_no_buffer);
            break;
        }
        const xdp_desc& frame = *xsk_ring_cons__rx_desc(&rx_, at + taken);
        if (Packet* packet = size_received(*spare, frame.len, context)) {
            put(packet->frame(), {&frames_[frame.addr], frame.len});
            if (finish_checksums_ && finish_open_checksum(packet->frame())) {
                context.counters.add(counter::checksum_finished);
            }
            room[count++] = packet;
        }
    }
    // The fill ring has room for every frame there is.
    u32 fill_at = 0;
    xsk_ring_prod__reserve(&fill_, taken, &fill_at);
    for (u32 i = 0; i < taken; ++i) {
        *xsk_ring_prod__fill_addr(&fill_, fill_at + i) = xsk_ring_cons__rx_desc(&rx_, at + i)->addr;
    }
    xsk_ring_prod__submit(&fill_, taken);
    xsk_ring_cons__cancel(&rx_, waiting - taken);
    xsk_ring_cons__release(&rx_, taken);
    return count;
}

Port::Sent XdpSocket::send(Packets packets) noexcept {
    u32 at = 0;
    const u32 done = xsk_ring_cons__peek(&completed_, tx_frames, &at);
    for (u32 i = 0; i < done; ++i) {
        free_for_tx_.push_back(*xsk_ring_cons__comp_addr(&completed_, at + i));
    }
    xsk_ring_cons__release(&completed_, done);

    Port::Sent sent{0};
    for (Packet* packet : packets) {
        const Bytes frame = packet->frame();
        sent.refused = frame.size() > frame_size_ || frame.size() < sizeof(EthernetHeader);
        if (sent.refused || free_for_tx_.empty() || xsk_ring_prod__reserve(&tx_, 1, &at) == 0) {
            break;
        }
        const u64 address = free_for_tx_.back();
        free_for_tx_.pop_back();
        put({&frames_[address], frame_size_}, frame);
        *xsk_ring_prod__tx_desc(&tx_, at) = {address, static_cast<u32>(frame.size()), 0};
        ++sent.count;
    }
    xsk_ring_prod__submit(&tx_, static_cast<u32>(sent.count));
    Pool::free(packets.first(sent.count));
    kick();
    return sent;
}

// Without zero copy, a call sends at most 32 frames, and stops at one that the device drops.
// What is left goes at the next `receive`, since no other frame may ever follow.
void XdpSocket::kick() noexcept {
    const auto unsent = [&] { return tx_frames - xsk_prod_nb_free(&tx_, tx_frames); };
    for (u32 before = tx_frames + 1, left = unsent(); left != 0 && left < before;
         before = std::exchange(left, unsent())) {
        if (xsk_ring_prod__needs_wakeup(&tx_) != 0 && ::send(fd(), nullptr, 0, MSG_DONTWAIT) < 0 &&
            errno == EBUSY) {
            tx_errors_ += 1;
        }
    }
    has_unsent_ = unsent() != 0;
}

void XdpSocket::add_losses(Port::Losses& losses) const {
    const auto kernel = get_option<xdp_statistics>(fd(), SOL_XDP, XDP_STATISTICS);
    losses.rx_missed += kernel.rx_dropped + kernel.rx_ring_full;
    losses.tx_errors += kernel.tx_invalid_descs + tx_errors_;
}

}  // namespace surplus
