#include "drivers/linux/link.hpp"

#include "os/error.hpp"
#include "os/log.hpp"
#include "pipeline/pool.hpp"

namespace surplus {

Link::Link(const Interface& interface, const PortSpec& spec)
    : interface_(interface),
      port_name_(spec.name),
      is_mtu_chosen_(spec.mtu.has_value()),
      is_forced_(spec.is_forced),
      largest_mtu_(
          std::min(spec.mtu.value_or(std::max(interface.mtu(), jumbo_mtu)), Pool::max_mtu)),
      mtu_(std::min(interface.mtu(), largest_mtu_)),
      is_up_(interface.has_carrier()) {
    if (spec.mtu > interface.mtu()) {
        const std::string message = fmt::format(
            "port {0} cannot carry an MTU of {1}, since {2} has {3}: lower --mtu, or "
            "`ip link set {2} mtu {1}`",
            spec.name, *spec.mtu, interface.name(), interface.mtu());
        // At boot the interface may yet get its MTU, and systemd gives up on a `UsageError`.
        if (secure_getenv("NOTIFY_SOCKET") != nullptr) {
            throw std::runtime_error{message};
        }
        throw UsageError{message};
    }
}

void Link::prepare_to_take() const {
    if (!interface_.is_up()) {
        throw std::runtime_error{
            fmt::format("{0} is down: bring it up with `ip link set {0} up`", interface_.name())};
    }
    if (const std::string use = interface_.use(); !use.empty()) {
        if (!is_forced_ && interface_.has_only_default_route()) {
            throw std::runtime_error{fmt::format(
                "{0} has this machine's only default route, and port {1} would take all its "
                "frames, "
                "which cuts the machine off. To serve this machine itself, run `surplus host {0} "
                "REMOTE`. To take it all the same, write iface:{0},force=on",
                interface_.name(), port_name_)};
        }
        log("warning: {0} has {1}, and port {2} takes all its frames, so this machine will be cut "
            "off there. To serve this machine itself, run `surplus host {0} REMOTE` instead",
            interface_.name(), use, port_name_);
    }
}

void Link::refresh() {
    const u16 link_mtu = interface_.mtu();
    if (const u16 usable = std::min(link_mtu, largest_mtu_); usable != mtu_) {
        mtu_ = usable;
        log("port {}: the MTU is now {}{}", port_name_, usable,
            usable < link_mtu && !is_mtu_chosen_ ? "; a restart would allow more" : "");
    }
    if (is_up_ != interface_.has_carrier()) {
        is_up_ = !is_up_;
        log("port {}: the link is {}", port_name_, is_up_ ? "up" : "down");
    }
}

}  // namespace surplus
