#include "drivers/linux/tap.hpp"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include "os/error.hpp"

namespace surplus {
namespace {

/// Returns the name that the kernel has chosen.
std::string create_tap(const Fd& fd) {
    ifreq request{};
    std::string_view{"surplus%d"}.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags = IFF_TAP | IFF_NO_PI;
    check(ioctl(fd.get(), TUNSETIFF, &request), "cannot create a tap interface");
    return request.ifr_name;
}

}  // namespace

Tap::Tap()
    : fd_(check(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC),
                "cannot open /dev/net/tun, which `modprobe tun` provides")),
      interface_(create_tap(fd_)) {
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

size_t Tap::receive(Packets room, Context& context) noexcept {
    size_t count = 0;
    while (count < room.size()) {
        Packet* spare = context.pool.allocate();
        if (spare == nullptr) {
            context.counters.add(counter::rx_no_buffer);
            break;
        }
        const ssize_t size = read(fd(), spare->buffer().data(), spare->capacity());
        if (size <= 0) {
            Pool::free(spare);
            break;
        }
        // One that fills the buffer has been cut.
        const bool is_cut = static_cast<size_t>(size) == spare->capacity();
        room[count] = size_received(*spare, size + is_cut, context);
        count += room[count] != nullptr;
    }
    return count;
}

Port::Sent Tap::send(Packets packets) noexcept {
    size_t count = 0;
    while (count < packets.size() &&
           write(fd(), packets[count]->frame().data(), packets[count]->frame().size()) >= 0) {
        ++count;
    }
    Pool::free(packets.first(count));
    return {count, count < packets.size()};
}

}  // namespace surplus
