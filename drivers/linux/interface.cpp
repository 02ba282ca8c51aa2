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

#include "drivers/linux/addresses.hpp"
#include "drivers/linux/netlink.hpp"
#include "os/socket.hpp"

namespace surplus {

int interface_index(const std::string& name) try {
    if (name.size() >= IFNAMSIZ) {
        return 0;
    }
    const Bytes terminated{reinterpret_cast<const u8*>(name.c_str()), name.size() + 1};
    int index = 0;
    ask_kernel(
        {RTM_GETLINK, native_bytes(ifinfomsg{}), 0, {{IFLA_IFNAME, terminated}}},
        [&](const NetlinkMessage& message) { index = message.header<ifinfomsg>().ifi_index; });
    return index;
} catch (const std::system_error& error) {
    if (error.code() != std::errc::no_such_device) {
        throw;
    }
    return 0;
}

Interface::Interface(std::string name)
    : name_(std::move(name)),
      index_(interface_index(name_)),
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

// The flag can be a second behind the driver.
bool Interface::has_carrier() const {
    ethtool_value link{ETHTOOL_GLINK, 0};
    return ethtool(&link) ? link.data != 0 : (request(SIOCGIFFLAGS).ifr_flags & IFF_RUNNING) != 0;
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

u32 Interface::megabits() const {
    ethtool_cmd settings{};
    settings.cmd = ETHTOOL_GSET;
    const u32 speed = ethtool(&settings) ? ethtool_cmd_speed(&settings) : 0;
    return speed != static_cast<u32>(SPEED_UNKNOWN) ? speed : 0;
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

std::string Interface::use() const {
    for (const KernelAddress& each : kernel_addresses(index_)) {
        if (each.is_global) {
            return "the address " + to_string(each.prefix.address);
        }
    }
    bool has_default = false;
    ask_kernel({RTM_GETROUTE, native_bytes(rtmsg{}), NLM_F_DUMP, {{RTA_OIF, native_bytes(index_)}}},
               [&](const NetlinkMessage& message) {
                   const auto route = message.header<rtmsg>();
                   has_default |= route.rtm_dst_len == 0 && route.rtm_type == RTN_UNICAST;
               });
    return has_default ? "the default route" : "";
}

bool Interface::has_only_default_route() const {
    bool has_one = false;
    bool has_other = false;
    ask_kernel({RTM_GETROUTE, native_bytes(rtmsg{})}, [&](const NetlinkMessage& message) {
        const auto route = message.header<rtmsg>();
        if (route.rtm_dst_len == 0 && route.rtm_type == RTN_UNICAST) {
            (message.attributes<rtmsg>().get<int>(RTA_OIF) == index_ ? has_one : has_other) = true;
        }
    });
    return has_one && !has_other;
}

u64 Interface::tx_dropped() const {
    ifinfomsg link{};
    link.ifi_index = index_;
    u64 dropped = 0;
    ask_kernel({RTM_GETLINK, native_bytes(link), 0}, [&](const NetlinkMessage& message) {
        constexpr size_t at = offsetof(rtnl_link_stats64, tx_dropped);
        const Bytes all = message.attributes<ifinfomsg>()[IFLA_STATS64];
        dropped = all.size() >= at + sizeof dropped ? load<u64>(&all[at]) : 0;
    });
    return dropped;
}

void Interface::set(unsigned long command, std::string_view what,
                    const std::function<void(ifreq&)>& fill) const {
    ifreq change = request(SIOCGIFFLAGS);
    fill(change);
    const std::string failure = fmt::format("cannot set {} of {}", what, name_);
    const int result = ioctl(claim_.get(), command, &change);
    if (result != 0 && errno == ENODEV) {
        request(SIOCGIFFLAGS);  // it says so if the interface has just been deleted
    }
    check(result, failure);
}

void Interface::set_mtu(u16 mtu) const {
    set(SIOCSIFMTU, "the MTU", [&](ifreq& change) { change.ifr_mtu = mtu; });
}

void Interface::set_mac(const Mac& mac) const {
    set(SIOCSIFHWADDR, "the MAC address", [&](ifreq& change) {
        change.ifr_hwaddr.sa_family = ARPHRD_ETHER;
        std::memcpy(change.ifr_hwaddr.sa_data, mac.data(), mac.size());
    });
}

void Interface::set_up() const {
    set(SIOCSIFFLAGS, "the state", [](ifreq& change) { change.ifr_flags |= IFF_UP; });
}

void Interface::set_up_bare(u16 mtu, int queue_length) const {
    set_mtu(mtu);
    set(SIOCSIFTXQLEN, "the queue", [&](ifreq& change) { change.ifr_qlen = queue_length; });
    set(SIOCSIFFLAGS, "the state", [](ifreq& change) { change.ifr_flags = IFF_UP | IFF_NOARP; });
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
