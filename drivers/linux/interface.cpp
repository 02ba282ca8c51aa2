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

#include "drivers/linux/netlink.hpp"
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

// The kernel writes as many as there are by then, so the buffers have room for a change of queues.
std::vector<std::pair<std::string, u64>> Interface::statistics() const {
    ethtool_drvinfo about{};
    about.cmd = ETHTOOL_GDRVINFO;
    const size_t room = ethtool(&about) ? size_t{about.n_stats} + 16384 : 0;
    std::vector<u8> names(sizeof(ethtool_gstrings) + room * ETH_GSTRING_LEN);
    std::vector<u8> values(sizeof(ethtool_stats) + room * sizeof(u64));
    const std::array<u32, 2> ask_names{ETHTOOL_GSTRINGS, ETH_SS_STATS};
    const u32 ask_values = ETHTOOL_GSTATS;
    std::memcpy(names.data(), &ask_names, sizeof ask_names);
    std::memcpy(values.data(), &ask_values, sizeof ask_values);
    std::vector<std::pair<std::string, u64>> all;
    if (about.n_stats == 0 || !ethtool(names.data()) || !ethtool(values.data())) {
        return all;
    }
    const u32 count = std::min(load<u32>(&names[offsetof(ethtool_gstrings, len)]),
                               load<u32>(&values[offsetof(ethtool_stats, n_stats)]));
    for (size_t i = 0; i < count; ++i) {
        const auto* text =
            reinterpret_cast<const char*>(&names[sizeof(ethtool_gstrings) + i * ETH_GSTRING_LEN]);
        all.emplace_back(std::string{text, strnlen(text, ETH_GSTRING_LEN)},
                         load<u64>(&values[sizeof(ethtool_stats) + i * sizeof(u64)]));
    }
    return all;
}

void Interface::each_address(const std::function<void(const Address&, bool)>& visit) const {
    ifaddrmsg filter{};
    filter.ifa_index = index_;
    ask_kernel({RTM_GETADDR}, filter, [&](const NetlinkMessage& message) {
        const auto about = message.header<ifaddrmsg>();
        // Where an address has a peer, IFA_ADDRESS is the peer's.
        const Bytes local = message.attribute(IFA_LOCAL);
        const Bytes octets = local.empty() ? message.attribute(IFA_ADDRESS) : local;
        Address address{.family = about.ifa_family == AF_INET ? Family::ipv4 : Family::ipv6};
        if (about.ifa_index == filter.ifa_index && about.ifa_family == domain_of(address.family) &&
            octets.size() == address_size(address.family)) {
            put(address.octets, octets);
            visit(address, about.ifa_scope == RT_SCOPE_UNIVERSE);
        }
    });
}

std::vector<Address> Interface::addresses() const {
    std::vector<Address> all;
    each_address([&](const Address& address, bool) { all.push_back(address); });
    std::ranges::sort(all);
    all.erase(std::ranges::unique(all).begin(), all.end());
    return all;
}

std::string Interface::use() const {
    std::string found;
    each_address([&](const Address& address, bool is_global) {
        found = is_global && found.empty() ? "the address " + to_string(address) : found;
    });
    if (found.empty()) {
        ask_kernel({.type = RTM_GETROUTE, .attribute = {RTA_OIF, index_}}, rtmsg{},
                   [&](const NetlinkMessage& message) {
                       const auto route = message.header<rtmsg>();
                       if (route.rtm_dst_len == 0 && route.rtm_type == RTN_UNICAST) {
                           found = "the default route";
                       }
                   });
    }
    return found;
}

u64 Interface::tx_dropped() const {
    ifinfomsg link{};
    link.ifi_index = index_;
    u64 dropped = 0;
    ask_kernel({.type = RTM_GETLINK, .is_dump = false}, link, [&](const NetlinkMessage& message) {
        constexpr size_t at = offsetof(rtnl_link_stats64, tx_dropped);
        const Bytes all = message.attribute(IFLA_STATS64);
        dropped = all.size() >= at + sizeof dropped ? load<u64>(&all[at]) : 0;
    });
    return dropped;
}

void Interface::set_up_bare(u16 mtu, int queue_length) const {
    const auto set = [&](unsigned long command, auto fill) {
        ifreq change = request(SIOCGIFINDEX);
        fill(change);
        check(ioctl(claim_.get(), command, &change), "cannot set up " + name_);
    };
    set(SIOCSIFMTU, [&](ifreq& change) { change.ifr_mtu = mtu; });
    set(SIOCSIFTXQLEN, [&](ifreq& change) { change.ifr_qlen = queue_length; });
    set(SIOCSIFFLAGS, [](ifreq& change) { change.ifr_flags = IFF_UP | IFF_NOARP; });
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

std::vector<InterfaceSummary> ethernet_interfaces() {
    const Fd fd = open_socket(AF_UNIX, SOCK_DGRAM);
    const Handle<struct if_nameindex, if_freenameindex> names{if_nameindex()};
    std::vector<InterfaceSummary> all;
    for (const auto* each = names.get(); each != nullptr && each->if_index != 0; ++each) {
        ifreq request{};
        std::string_view{each->if_name}.copy(request.ifr_name, IFNAMSIZ - 1);
        if (ioctl(fd.get(), SIOCGIFHWADDR, &request) != 0 ||
            request.ifr_hwaddr.sa_family != ARPHRD_ETHER) {
            continue;
        }
        const bool is_up =
            ioctl(fd.get(), SIOCGIFFLAGS, &request) == 0 && (request.ifr_flags & IFF_UP) != 0;
        ethtool_drvinfo about{};
        about.cmd = ETHTOOL_GDRVINFO;
        request.ifr_data = reinterpret_cast<char*>(&about);
        all.push_back({each->if_name,
                       ioctl(fd.get(), SIOCETHTOOL, &request) == 0 ? about.driver : "", is_up});
    }
    return all;
}

LinkWatch::LinkWatch() : fd_(open_socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK, NETLINK_ROUTE)) {
    const sockaddr_nl address{.nl_family = AF_NETLINK,
                              .nl_pad = 0,
                              .nl_pid = 0,
                              .nl_groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR};
    check(bind_to(fd_, address), "cannot follow link changes");
}

void LinkWatch::drain() noexcept {
    while (recv(fd_.get(), nullptr, 0, MSG_TRUNC) >= 0 || errno == ENOBUFS) {
    }
}

}  // namespace surplus
