#include "drivers/host/lanes.hpp"

#include <linux/if_tun.h>
#include <linux/pkt_sched.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>

#include "drivers/host/link_tag.hpp"
#include "drivers/linux/netlink.hpp"
#include "drivers/linux/tc.hpp"
#include "os/error.hpp"

namespace surplus {
namespace {

static_assert(Subport::lanes == divert_lanes);

/// IFF_BACKPRESSURE, with which a full ring stops the tap's qdisc. The build's headers may lack it.
constexpr int backpressure = 0x80;

bool has_backpressure() {
    unsigned features = 0;
    ioctl(open_tun().get(), TUNGETFEATURES, &features);
    return (features & backpressure) != 0;
}

Tap::Options options_for_lanes() {
    return has_backpressure() ? Tap::Options{backpressure, divert_lanes, 128}
                              : Tap::Options{0, divert_lanes, LaneGate::ring_size};
}

}  // namespace

Lanes::Lanes(int steering, const Tap& other_tap)
    : tap_(options_for_lanes()),
      resumed_(check(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "cannot create an eventfd")) {
    // As much as Linux gives any other socket.
    int send_buffer = 212992;
    check(ioctl(tap_.fd(), TUNSETSNDBUF, &send_buffer), "cannot limit the tap's queues");
    check(ioctl(tap_.fd(), TUNSETSTEERINGEBPF, &steering), "cannot steer the tap's frames");

    // The default qdisc may be one that drops packets to signal that its queue stands.
    const tc_fifo_qopt limit{LaneGate::queue_size};
    set_qdisc(tap_.interface(), TC_H_ROOT, LaneGate::root_handle, "mq", {});
    for (u32 lane = 0; lane < divert_lanes; ++lane) {
        set_qdisc(tap_.interface(), LaneGate::root_handle + lane + 1, 0, "pfifo",
                  native_bytes(limit));
        readers_.emplace_back(tap_.fd(lane));
    }
    if (!has_backpressure()) {
        gate_.emplace(tap_.interface(), other_tap.fd());
    }
}

void Lanes::start(unsigned workers) {
    writers_.resize(workers);
    for (unsigned worker = 0; worker < workers; ++worker) {
        writers_[worker].events = Fd{check(epoll_create1(EPOLL_CLOEXEC), "cannot create an epoll")};
        await(worker);
    }
    epoll_event resumed{EPOLLIN, {.u32 = divert_lanes}};
    check(epoll_ctl(descriptor(0), EPOLL_CTL_ADD, resumed_.get(), &resumed),
          "cannot fill an epoll");
    if (gate_) {
        gate_->start();
    }
}

// A qdisc refills its ring within a moment, so the rings must be empty for several looks.
void Lanes::drain() noexcept {
    using namespace std::chrono_literals;
    const auto await_empty = [&](int looks) {
        for (int quiet = 0; looks != 0 && quiet < 3; --looks) {
            bool is_empty = true;
            for (size_t lane = 0; lane < divert_lanes; ++lane) {
                pollfd ring{tap_.fd(lane), POLLIN, 0};
                is_empty = is_empty && paused_[lane] == 0 && poll(&ring, 1, 0) == 0;
            }
            quiet = is_empty ? quiet + 1 : 0;
            std::this_thread::sleep_for(2ms);
        }
    };
    await_empty(1000);
    int unlimited = INT_MAX;
    ioctl(tap_.fd(), TUNSETSNDBUF, &unlimited);
    await_empty(100);
}

void Lanes::stop() noexcept {
    for (unsigned worker = 0; worker < writers_.size(); ++worker) {
        for (size_t lane = 0; lane < divert_lanes; ++lane) {
            flush(worker, lane);
        }
    }
}

void Lanes::await(unsigned worker) noexcept {
    Writer& writer = writers_[worker];
    for (u32 lane = 0; lane < divert_lanes; ++lane) {
        const bool reads = worker == 0 && paused_[lane].load(std::memory_order_relaxed) == 0;
        epoll_event wanted{
            (reads ? u32{EPOLLIN} : 0) | (writer.unsent[lane].count != 0 ? u32{EPOLLOUT} : 0),
            {.u32 = lane}};
        if (const u32 before = std::exchange(writer.awaited[lane], u32{wanted.events});
            before != wanted.events) {
            epoll_ctl(writer.events.get(),
                      before == 0          ? EPOLL_CTL_ADD
                      : wanted.events == 0 ? EPOLL_CTL_DEL
                                           : EPOLL_CTL_MOD,
                      tap_.fd(lane), &wanted);
        }
    }
}

void Lanes::set_paused(size_t lane, u64 reason, bool is_paused) noexcept {
    if (is_paused) {
        paused_[lane] |= reason;
    } else if (paused_[lane].fetch_and(~reason) == reason) {
        eventfd_write(resumed_.get(), 1);
    }
}

void Lanes::hold_back(unsigned worker, u8 lanes) noexcept {
    for (size_t lane = 1; lane < divert_lanes; ++lane) {
        set_paused(lane, u64{1} << max_workers << worker, (lanes >> lane & 1) != 0);
    }
}

size_t Lanes::receive(unsigned worker, Packets room, Context& context) noexcept {
    await(worker);
    std::array<epoll_event, divert_lanes + 1> events{};
    const size_t ready =
        std::max(epoll_wait(descriptor(worker), events.data(), events.size(), 0), 0);
    size_t count = 0;
    for (size_t i = 0; i < ready; ++i) {
        const u32 lane = events[i].data.u32;
        if (eventfd_t ignored = 0; lane == divert_lanes) {
            eventfd_read(resumed_.get(), &ignored);
            continue;
        }
        flush(worker, lane);
        const Packets share = room.subspan(count, (room.size() - count) / (ready - i));
        if ((events[i].events & EPOLLIN) != 0 && !share.empty()) {
            const Packets read = share.first(readers_[lane].receive(share, context));
            if (gate_) {
                gate_->note_read(lane, tap_.fd(lane), read);
            }
            count += take_link_tags(read, static_cast<u8>(lane));
        }
    }
    await(worker);
    return count;
}

bool Lanes::write(size_t lane, Packet& packet) noexcept {
    const Bytes frame = packet.frame();
    if (::write(tap_.fd(lane), frame.data(), frame.size()) < 0) [[unlikely]] {
        if (errno == EAGAIN) {
            return false;
        }
        refused_.fetch_add(1, std::memory_order_relaxed);
    }
    Pool::free(&packet);
    return true;
}

void Lanes::flush(unsigned worker, size_t lane) noexcept {
    Writer& writer = writers_[worker];
    for (Frames& unsent = writer.unsent[lane]; unsent.count != 0; --writer.unsent_count) {
        Frames rest = unsent;  // since a packet is freed once it is written
        if (!write(lane, rest.pop())) {
            return;
        }
        unsent = rest;
        if (unsent.count == 0) {
            set_paused(lane, u64{1} << worker, false);
        }
    }
}

size_t Lanes::send(unsigned worker, Packets packets) noexcept {
    Writer& writer = writers_[worker];
    size_t count = 0;
    for (; count < packets.size(); ++count) {
        Packet& packet = *packets[count];
        const size_t lane = packet.subport.lane;
        Frames& unsent = writer.unsent[lane];
        if (unsent.count != 0 && writer.unsent_count >= most_unsent) {
            break;
        }
        put_link_tag(packet);
        if (unsent.count == 0 && write(lane, packet)) [[likely]] {
            continue;
        }
        unsent.append(Frames::of(packet));
        ++writer.unsent_count;
        set_paused(lane, u64{1} << worker, true);
        await(worker);
    }
    return count;
}

// A sample that is lost is no loss of traffic.
u64 Lanes::missed() const {
    u64 dropped = tap_.interface().tx_dropped();
    ask_kernel({RTM_GETQDISC, native_bytes(tcmsg{})}, [&](const NetlinkMessage& message) {
        const auto qdisc = message.header<tcmsg>();
        if (qdisc.tcm_ifindex == tap_.interface().index() &&
            TC_H_MAJ(qdisc.tcm_parent) == LaneGate::root_handle && TC_H_MIN(qdisc.tcm_parent) > 1) {
            dropped +=
                message.attributes<tcmsg>().get<tc_stats>(TCA_STATS).value_or(tc_stats{}).drops;
        }
    });
    return dropped;
}

}  // namespace surplus
