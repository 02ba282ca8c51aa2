// Loads and attaches the programs of programs.bpf.c, with libbpf.
#pragma once

#include <vector>

#include "drivers/linux/bpf_object.hpp"
#include "drivers/linux/interface.hpp"

namespace surplus {

/// Throws, with the remedy, if the interface has an XDP program already.
void refuse_other_xdp_program(const Interface& interface);

/// Steers an interface's frames to AF_XDP sockets. It is attached through a link, which the kernel
/// removes when the process ends, however it ends.
class XdpProgram {
public:
    /// `sockets` has one descriptor for each queue.
    XdpProgram(const Interface& interface, const std::vector<int>& sockets);

private:
    BpfObject object_;
    Fd link_;
};

/// A filter at the interface's ingress. While the process lives, it keeps frames from the host's
/// own stack. Afterwards it does nothing or, with bypass, forwards them to the other interface.
///
/// Bypass is a tc program and not an XDP one, because only there does a frame keep its open
/// checksum, its segmentation and its outer tag, at any MTU and with nothing asked of the hosts.
class Gate : Pinned {
public:
    /// Takes over from any gate that an earlier process left. `bypass_to` is 0 for no bypass.
    Gate(const Interface& interface, int bypass_to);
    /// Leaves the filter in place if it has a bypass.
    ~Gate();

    /// Acts from now on as if the process had ended.
    void open() noexcept;

    /// Whether its second filter, at the egress, acts on `service_tag_mark`.
    bool restores_service_tags() const noexcept { return restores_service_tags_; }

    /// Removes a gate and undoes what it changed. Returns whether there was one.
    static bool remove(const Interface& interface);

private:
    const Interface& interface_;
    bool stays_;
    bool restores_service_tags_ = false;
    BpfObject object_;
};

}  // namespace surplus
