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

std::string attach_tap(const Fd& tun, std::string_view name, int flags) {
    ifreq request{};
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags = static_cast<short>(IFF_TAP | IFF_NO_PI | flags);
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

Tap::Tap(Options options) : interface_(open_queues(options)), ring_size_(options.ring_size) {
    keep_up();
}

std::string Tap::open_queues(const Options& options) {
    std::string name = fmt::format("{}%d", name_prefix);
    while (queues_.size() < options.queues) {
        name = attach_tap(queues_.emplace_back(open_tun()), name,
                          options.flags | (options.queues > 1 ? IFF_MULTI_QUEUE : 0));
    }
    return name;
}

// Nothing on the frames' way heeds this MTU. It is too small for IPv6, which therefore adds no
// address and no route.
void Tap::keep_up() const {
    constexpr u16 mtu = 576;
    if (!interface_.is_up()) {
        interface_.set_up_bare(mtu, ring_size_);
    }
}

size_t TapReader::receive(Packets room, Context& context) noexcept {
    room = room.first(std::min(room.size(), expected_));
    if (!context.pool.allocate(room)) [[unlikely]] {
        context.counters.add(counter::rx_no_buffer);
        expected_ = 1;
        return 0;
    }
    std::array<MutableBytes, BatchIo::capacity> frames;
    std::ranges::transform(room, frames.begin(), [&](Packet* spare) {
        return MutableBytes{spare->buffer().data() - skipped_, spare->capacity() + skipped_};
    });
    io_.read(std::span{frames}.first(room.size()));

    size_t count = 0;
    for (size_t i = 0; i < room.size(); ++i) {
        Packet& spare = *room[i];
        const size_t size = frames[i].size() - std::min(frames[i].size(), skipped_);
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

}  // namespace surplus
