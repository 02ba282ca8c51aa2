#include "drivers/linux/interface.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <sys/un.h>

#include "os/socket.hpp"

namespace surplus {

Interface::Interface(std::string name)
    : name_(std::move(name)),
      index_(static_cast<int>(if_nametoindex(name_.c_str()))),
      claim_(open_socket(AF_UNIX, SOCK_DGRAM)) {
    if (index_ == 0) {
        throw std::runtime_error{
            fmt::format("there is no interface {}: `ip link` lists those there are", name_)};
    }
    // An abstract name belongs to the network namespace, and ends with the process.
    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    fmt::format_to(address.sun_path + 1, "surplus/interface/{}", index_);
    if (bind_to(claim_, address) != 0) {
        throw std::runtime_error{
            fmt::format("{} is already a port of a running surplus: stop that first", name_)};
    }
}

ifreq Interface::request(unsigned long command) const {
    ifreq answer{};
    answer.ifr_ifindex = index_;
    if (ioctl(claim_.get(), SIOCGIFNAME, &answer) != 0 ||
        ioctl(claim_.get(), command, &answer) != 0) {
        throw std::runtime_error{fmt::format("the interface {} is gone", name_)};
    }
    return answer;
}

bool Interface::ethtool(void* command) const {
    ifreq wrapper = request(SIOCGIFINDEX);
    wrapper.ifr_data = static_cast<char*>(command);
    return ioctl(claim_.get(), SIOCETHTOOL, &wrapper) == 0;
}

bool Interface::is_up() const {
    return (request(SIOCGIFFLAGS).ifr_flags & IFF_UP) != 0;
}

bool Interface::has_carrier() const {
    return (request(SIOCGIFFLAGS).ifr_flags & IFF_RUNNING) != 0;
}

u16 Interface::mtu() const {
    return static_cast<u16>(std::min<int>(request(SIOCGIFMTU).ifr_mtu, UINT16_MAX));
}

Mac Interface::mac() const {
    const sockaddr address = request(SIOCGIFHWADDR).ifr_hwaddr;
    if (address.sa_family != ARPHRD_ETHER) {
        throw std::runtime_error{
            fmt::format("{} is not Ethernet: use a card, a veth or a tap", name_)};
    }
    return load<Mac>(reinterpret_cast<const u8*>(address.sa_data));
}

std::string Interface::driver() const {
    ethtool_drvinfo about{};
    about.cmd = ETHTOOL_GDRVINFO;
    return ethtool(&about) ? about.driver : "";
}

u16 Interface::receive_queues() const {
    ethtool_channels channels{};
    channels.cmd = ETHTOOL_GCHANNELS;
    ethtool(&channels);
    return static_cast<u16>(std::max(channels.rx_count + channels.combined_count, 1U));
}

bool Interface::set_promiscuous(bool on) const {
    ifreq state = request(SIOCGIFFLAGS);
    if (((state.ifr_flags & IFF_PROMISC) != 0) == on) {
        return false;
    }
    state.ifr_flags ^= IFF_PROMISC;
    return ioctl(claim_.get(), SIOCSIFFLAGS, &state) == 0;
}

bool Interface::set_tag_stripping(bool on) const {
    ethtool_value flags{ETHTOOL_GFLAGS, 0};
    if (!ethtool(&flags) || ((flags.data & ETH_FLAG_RXVLAN) != 0) == on) {
        return false;
    }
    flags = {ETHTOOL_SFLAGS, flags.data ^ ETH_FLAG_RXVLAN};
    if (!ethtool(&flags)) {
        fail("cannot change rx-vlan-offload");
    }
    return true;
}

LinkWatch::LinkWatch() : fd_(open_socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK, NETLINK_ROUTE)) {
    const sockaddr_nl address{
        .nl_family = AF_NETLINK, .nl_pad = 0, .nl_pid = 0, .nl_groups = RTMGRP_LINK};
    check(bind_to(fd_, address), "cannot follow link changes");
}

void LinkWatch::drain() noexcept {
    while (recv(fd_.get(), nullptr, 0, MSG_TRUNC) >= 0 || errno == ENOBUFS) {
    }
}

}  // namespace surplus
