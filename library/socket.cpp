#include <poll.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "library/socket_impl.hpp"
#include "os/clock.hpp"
#include "os/random.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

constexpr u64 answers_per_second = 10000;
ReassemblyLimits seeded(ReassemblyLimits limits) {
    limits.hash_seed = random_value<u64>();
    limits.memory = std::max(limits.memory, ReassemblyLimits::least_memory);
    limits.memory_per_pair = std::max(limits.memory_per_pair, ReassemblyLimits::least_memory);
    return limits;
}

}  // namespace

Socket::Impl::Impl(const SocketSettings& settings)
    : settings_(settings),
      udp_(settings.local.address.family, ip_protocol::udp),
      reservation_(settings.local),
      timer_(check(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "cannot create a timer")),
      poller_(check(epoll_create1(EPOLL_CLOEXEC), "cannot create an epoll instance")),
      receiver_({seeded(settings.reassembly)}, [this](Layer, Loss) { ++drops_.incomplete; }),
      answers_(answers_per_second, random_value<u64>()),
      tokens_(random_value<u64>()),
      next_id_(random_value<u32>()) {
    udp_.listen_only_to(port());
    std::vector<int> sources{udp_.fd(), timer_.get()};
    if (const Family family = settings.local.address.family; settings.find_path_mtu) {
        sources.push_back(icmp_.emplace(family, icmp_protocol(family)).fd());
    }
    for (const int source : sources) {
        epoll_event readable{EPOLLIN, {}};
        check(epoll_ctl(poller_.get(), EPOLL_CTL_ADD, source, &readable), "cannot watch a socket");
    }
}

u32 Socket::Impl::timestamp() noexcept {
    return std::max(static_cast<u32>(steady_now().since_origin() / 1us), 1U);
}

Socket::Impl::PeerState& Socket::Impl::peer_state(const Peer& peer) {
    const TimePoint now = steady_now();
    auto found = peers_.find(peer);
    if (found == peers_.end()) {
        const Family family = peer.address.family;
        const HostRoute route = route_to(peer, settings_.local.address);
        if (!peers_.empty() && peers_.size() >= settings_.max_peers) {
            peers_.erase(std::ranges::min_element(peers_, {}, [](const auto& entry) {
                return std::pair{entry.second.sent_to, entry.second.used};
            }));
        }
        found = peers_
                    .emplace(peer, PeerState{route,
                                             {settings_.timers, family, route.link_mtu},
                                             assumed_mrds(family),
                                             now,
                                             now})
                    .first;
    }
    PeerState& known = found->second;
    if (now - known.route_checked > 5s) {
        known.route = route_to(peer, settings_.local.address);
        known.route_checked = now;
        known.machine.on_link_mtu(known.route.link_mtu, now);
    }
    known.used = now;
    return known;
}

Socket::Impl::PeerState& Socket::Impl::use(const Peer& peer) {
    if (peer.address.family != settings_.local.address.family) {
        fail("the peer is of another IP version than the socket", EAFNOSUPPORT);
    }
    PeerState& known = peer_state(peer);
    known.sent_to = true;
    if (settings_.find_path_mtu) {
        if (!std::exchange(known.probing, true)) {
            known.machine.start(known.used);
        }
        known.machine.on_data(known.used);
        if (known.machine.deadline() < next_timer_) {
            run_timers();
        }
    }
    return known;
}

Path Socket::Impl::path(const Peer& to) {
    const PeerState& known = use(to);
    const dplpmtud::Machine& machine = known.machine;
    const size_t size =
        known.probing ? machine.size() : std::min<size_t>(known.route.link_mtu, ethernet_mtu);
    return {size,
            size - mds_overhead(to.address.family),
            machine.state(),
            machine.peer_answers(),
            known.mrds,
            known.rtt != Duration{} ? known.rtt : machine.rtt()};
}

Flow Socket::Impl::flow_to(const Peer& peer, const PeerState& known) const noexcept {
    return {known.route.source.octets, peer.address.octets, port(), peer.port, peer.address.family};
}

void Socket::Impl::run_timers() {
    next_timer_ = never;
    for (auto& [peer, known] : peers_) {
        if (known.machine.deadline() <= steady_now()) {
            if (const auto probe = known.machine.poll(steady_now(), tokens_.next())) {
                send_probe_packet(
                    peer, ProbePacket::probe({flow_to(peer, known)}, *probe, known.route.link_mtu));
            }
        }
        next_timer_ = std::min(next_timer_, known.machine.deadline());
    }
    // Setting the timer also makes it unreadable again.
    const itimerspec when{
        {},
        next_timer_ == never ? timespec{} : to_timespec(std::max(next_timer_.since_origin(), 1ns))};
    timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
}

Socket::Socket(const SocketSettings& settings) : impl_(std::make_unique<Impl>(settings)) {}
Socket::Socket(Socket&& other) noexcept = default;
Socket& Socket::operator=(Socket&& other) noexcept = default;
Socket::~Socket() = default;

std::error_code Socket::send(const Peer& to, Bytes data, const SendOptions& options) {
    return impl_->send(to, data, options);
}

std::optional<Message> Socket::receive() {
    return impl_->receive();
}

std::optional<Message> Socket::receive(Duration timeout) {
    for (const TimePoint end = steady_now() + std::min<Duration>(timeout, Duration::max() / 2);;) {
        if (std::optional<Message> message = receive(); message || steady_now() >= end) {
            return message;
        }
        pollfd readable{fd(), POLLIN, 0};
        const timespec left = to_timespec(end - steady_now());
        ppoll(&readable, 1, &left, nullptr);
    }
}

Path Socket::path(const Peer& to) {
    return impl_->path(to);
}

int Socket::fd() const noexcept {
    return impl_->fd();
}

u16 Socket::port() const noexcept {
    return impl_->port();
}

const Socket::Drops& Socket::drops() const noexcept {
    return impl_->drops();
}

}  // namespace surplus
