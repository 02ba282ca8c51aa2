#pragma once

#include "drivers/linux/interface.hpp"
#include "drivers/port_spec.hpp"

namespace surplus {

/// Follows the carrier and the MTU of the interface under a port, and logs their changes.
class Link {
public:
    /// The interface's MTU may be raised this far while the port runs.
    static constexpr u16 jumbo_mtu = 9216;

    /// Throws if the interface cannot carry the port's MTU.
    Link(const Interface& interface, const PortSpec& spec);

    /// For a port that takes all frames from the host's own stack. Warns if the machine would miss
    /// them. Throws if the interface is down, or is the machine's only way out and the
    /// specification does not insist.
    void prepare_to_take() const;
    /// Throws once the interface is gone.
    void refresh();

    bool is_up() const noexcept { return is_up_; }
    u16 mtu() const noexcept { return mtu_; }
    u16 largest_mtu() const noexcept { return largest_mtu_; }

private:
    const Interface& interface_;
    std::string port_name_;
    bool is_mtu_chosen_;
    bool is_forced_;
    u16 largest_mtu_;
    u16 mtu_;
    bool is_up_;
};

}  // namespace surplus
