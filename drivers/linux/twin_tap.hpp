#pragma once

#include "drivers/linux/interface.hpp"
#include "protocol/ip/prefix.hpp"

namespace surplus {

/// The tap that stands for one of a router's interfaces in Linux. It outlives the process, with no
/// carrier, so that its addresses and routes are still there after a restart.
class TwinTap : Pinned {
public:
    /// Makes it, or takes it over, and brings it up.
    TwinTap(const std::string& name, const Mac& mac, u16 mtu);

    const Interface& interface() const noexcept { return interface_; }
    int fd() const noexcept { return fd_.get(); }

    /// Its sysctls go by its name. Asking for that would wait for the kernel's routing lock.
    void follow_name(std::string name) { present_name_ = std::move(name); }
    void set_carrier(bool is_up) const noexcept;
    /// Nothing while IPv6 is switched off there, or its sysctls cannot be read.
    std::optional<u16> ipv6_mtu() const;
    /// Whether Linux forwards what arrives there.
    bool forwards(Family family) const;
    /// Gives it `wanted`, and takes away the others that this function has ever given it.
    void set_addresses(const std::vector<Prefix>& wanted) const;

    /// Returns whether Linux has taken the frame.
    bool write(Bytes macs, Bytes rest) const noexcept;
    /// An empty frame when there is none, and nothing once the tap has been deleted.
    std::optional<Bytes> read(MutableBytes room) const noexcept;

private:
    std::string sysctl_path(std::string_view family, std::string_view key) const;
    void set_sysctl(std::string_view family, std::string_view key, bool value) const;

    Fd fd_;
    Interface interface_;
    std::string present_name_;
};

}  // namespace surplus
