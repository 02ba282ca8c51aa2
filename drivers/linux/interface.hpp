#pragma once

#include <functional>
#include <string>
#include <vector>

#include "os/handle.hpp"
#include "protocol/ip/address.hpp"

struct ifreq;

namespace surplus {

/// 0 if there is none. `if_nametoindex` says that too when it cannot open its socket.
int interface_index(const std::string& name);

/// A Linux network interface, claimed for this process. It is followed through renaming.
class Interface {
public:
    /// Throws, with the remedy, if it is missing or another instance has it.
    explicit Interface(std::string name);

    const std::string& name() const noexcept { return name_; }
    int index() const noexcept { return index_; }

    /// Each of these throws once the interface is gone.
    bool is_up() const;
    bool has_carrier() const;
    u16 mtu() const;
    /// Throws unless the interface is Ethernet.
    Mac mac() const;
    std::string driver() const;
    /// The link's speed, or 0.
    u32 megabits() const;
    u16 receive_queues() const;
    /// Those of `ethtool -S`.
    std::vector<std::pair<std::string, u64>> statistics() const;

    /// Why the machine would miss it, such as "the default route"; or nothing.
    std::string use() const;
    /// Whether every default route of the machine leads through it alone.
    bool has_only_default_route() const;
    u64 tx_dropped() const;

    void set_mtu(u16 mtu) const;
    void set_mac(const Mac& mac) const;
    void set_up() const;
    /// Brings it up with no ARP, broadcast or multicast, and with so many frames of queue.
    void set_up_bare(u16 mtu, int queue_length) const;
    /// Each of these returns whether it changed anything.
    bool set_promiscuous(bool on) const;
    bool set_tag_stripping(bool on) const;

private:
    ifreq request(unsigned long command) const;
    void set(unsigned long command, std::string_view what,
             const std::function<void(ifreq&)>& fill) const;
    bool ethtool(void* command) const;

    std::string name_;
    int index_;
    Fd claim_;
};

struct InterfaceSummary {
    std::string name;
    std::string driver;
    bool is_up;
};

/// Those of this network namespace. It claims none of them.
std::vector<InterfaceSummary> ethernet_interfaces();

/// Becomes readable when any interface's link, MTU or addresses change.
class LinkWatch {
public:
    LinkWatch();

    int fd() const noexcept { return fd_.get(); }
    void drain() noexcept;

private:
    Fd fd_;
};

}  // namespace surplus
