#include "drivers/linux/tap.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include "os/error.hpp"

namespace surplus {

Fd open_tun() {
    return Fd{check(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC),
                    "cannot open /dev/net/tun, which `modprobe tun` provides")};
}

std::string attach_tap(const Fd& tun, std::string_view name) {
    ifreq request{};
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags = IFF_TAP | IFF_NO_PI;
    if (ioctl(tun.get(), TUNSETIFF, &request) == 0) {
        return request.ifr_name;
    }
    if (errno == EINVAL || errno == EBUSY) {
        throw std::runtime_error{fmt::format(
            "the interface {} {}: choose another name", name,
            errno == EBUSY ? "is in use by another program" : "exists, and is not a plain tap")};
    }
    fail("cannot create a tap interface");
}

Tap::Tap() : fd_(open_tun()), interface_(attach_tap(fd_, "surplus%d")) {
    keep_up();
}

// Nothing on the frames' way heeds this MTU. It is too small for IPv6, which therefore adds no
// address and no route.
void Tap::keep_up() const {
    constexpr u16 mtu = 576;
    constexpr int queue_length = 8192;
    if (!interface_.is_up()) {
        interface_.set_up_bare(mtu, queue_length);
    }
}

void Tap::start(unsigned workers) {
    while (queues_.size() < workers) {
        queues_.emplace_back(fd());
    }
}

size_t Tap::receive(Packets room, Context& context) noexcept {
    room = room.first(std::min(room.size(), expected_));
    if (!context.pool.allocate(room)) [[unlikely]] {
        context.counters.add(counter::rx_no_buffer);
        expected_ = 1;
        return 0;
    }
    std::array<MutableBytes, BatchIo::capacity> frames;
    std::ranges::transform(room, frames.begin(), &Packet::buffer);
    queues_.front().read(std::span{frames}.first(room.size()));

    size_t count = 0;
    for (size_t i = 0; i < room.size(); ++i) {
        Packet& spare = *room[i];
        const size_t size = frames[i].size();
        // One that fills the buffer has been cut.
        if (size == 0) {
            Pool::free(&spare);
        } else if (size_received(spare, size + (size == spare.capacity()), context) != nullptr) {
            room[count++] = &spare;
        }
    }
    expected_ =
        std::clamp<size_t>(count == room.size() ? 4 * count : 2 * count, 1, BatchIo::capacity);
    return count;
}

size_t Tap::send(u16 queue, Packets packets) noexcept {
    std::array<MutableBytes, BatchIo::capacity> all;
    packets = packets.first(std::min(packets.size(), all.size()));
    const std::span frames = std::span{all}.first(packets.size());
    std::ranges::transform(packets, frames.begin(), &Packet::frame);
    queues_[queue].write(frames);
    if (const auto refused = std::ranges::count_if(frames, &MutableBytes::empty)) [[unlikely]] {
        refused_.fetch_add(refused, std::memory_order_relaxed);
    }
    Pool::free(packets);
    return packets.size();
}

}  // namespace surplus
