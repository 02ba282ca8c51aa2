#include "drivers/linux/twin_tap.hpp"

#include <fstream>

#include <fmt/core.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>
#include <sys/uio.h>

#include "drivers/linux/addresses.hpp"
#include "drivers/linux/tap.hpp"
#include "os/error.hpp"

namespace surplus {

TwinTap::TwinTap(const std::string& name, const Mac& mac, u16 mtu)
    : fd_(open_tun()), interface_(attach_tap(fd_, name)), present_name_(name) {
    check(ioctl(fd(), TUNSETOFFLOAD, 0), "cannot turn off the offloads of " + name);
    if (interface_.mac() != mac) {
        interface_.set_mac(mac);
    }
    interface_.set_mtu(mtu);
    if (!interface_.is_up()) {
        // On one interface this forwards nothing. It makes Linux's advertisements a router's.
        set_sysctl("ipv6", "forwarding", true);
        set_sysctl("ipv4", "promote_secondaries", true);
        interface_.set_up();
    }
    check(ioctl(fd(), TUNSETPERSIST, 1), "cannot keep " + name);
}

std::string TwinTap::sysctl_path(std::string_view family, std::string_view key) const {
    return fmt::format("/proc/sys/net/{}/conf/{}/{}", family, present_name_, key);
}

/// It is left alone where /proc/sys is read-only.
void TwinTap::set_sysctl(std::string_view family, std::string_view key, bool value) const {
    std::ofstream{sysctl_path(family, key)} << value;
}

std::optional<u16> TwinTap::ipv6_mtu() const {
    u16 mtu = 0;
    int is_disabled = 0;
    std::ifstream{sysctl_path("ipv6", "mtu")} >> mtu;
    std::ifstream{sysctl_path("ipv6", "disable_ipv6")} >> is_disabled;
    return mtu != 0 && is_disabled == 0 ? std::optional{mtu} : std::nullopt;
}

bool TwinTap::forwards(Family family) const {
    int is_on = 1;
    std::ifstream{family == Family::ipv4 ? sysctl_path("ipv4", "forwarding")
                                         : "/proc/sys/net/ipv6/conf/all/forwarding"} >>
        is_on;
    return is_on != 0;
}

void TwinTap::set_carrier(bool is_up) const noexcept {
    int carrier = is_up;
    ioctl(fd(), TUNSETCARRIER, &carrier);  // it fails only for a tap that has been deleted
}

void TwinTap::set_addresses(const std::vector<Prefix>& wanted) const {
    const int index = interface_.index();
    for (const KernelAddress& each : kernel_addresses(index)) {
        if (each.is_ours && std::ranges::count(wanted, each.prefix) == 0) {
            delete_kernel_address(index, each.prefix);
        }
    }
    const std::vector<KernelAddress> present = kernel_addresses(index);
    for (const Prefix& address : wanted) {
        if (std::ranges::count(present, address, &KernelAddress::prefix) != 0) {
            continue;
        }
        if (address.address.family == Family::ipv6) {
            set_sysctl("ipv6", "disable_ipv6", false);
        }
        try {
            add_kernel_address(index, address);
        } catch (const std::system_error& error) {
            fail(fmt::format("Linux refuses {} on {}", to_string(address), interface_.name()),
                 error.code().value());
        }
    }
}

bool TwinTap::write(Bytes macs, Bytes rest) const noexcept {
    const std::array<iovec, 2> parts{
        {{const_cast<u8*>(macs.data()), macs.size()}, {const_cast<u8*>(rest.data()), rest.size()}}};
    return writev(fd(), parts.data(), parts.size()) > 0;
}

std::optional<Bytes> TwinTap::read(MutableBytes room) const noexcept {
    const ssize_t size = ::read(fd(), room.data(), room.size());
    if (size < 0 && errno != EAGAIN) {
        return std::nullopt;
    }
    return room.first(std::clamp<ssize_t>(size, 0, std::ssize(room)));
}

}  // namespace surplus
