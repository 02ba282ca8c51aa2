// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The XDP program for Linux 6.8 and later. It is an object of its own, since on older kernels
// libbpf would need CAP_SYS_ADMIN to look for its kfunc, even if the program is not to be loaded.
#include "xdp.bpf.h"

extern int bpf_xdp_metadata_rx_vlan_tag(const struct xdp_md* frame, __be16* type,
                                        __u16* control) __ksym __weak;

// A veth carries its peer's outer tag beside the frame, where AF_XDP would lose it.
SEC("xdp")
int surplus_xdp_tag(struct xdp_md* frame) {
    struct tagged {
        __u8 addresses[2 * ETH_ALEN];
        __be16 type;
        __be16 control;
    } header = {};
    __u16 control = 0;
    if (bpf_xdp_metadata_rx_vlan_tag(frame, &header.type, &control) == 0) {
        header.control = bpf_htons(control);
        if (bpf_xdp_load_bytes(frame, 0, header.addresses, sizeof header.addresses) != 0 ||
            bpf_xdp_adjust_head(frame, (int)sizeof header.addresses - (int)sizeof header) != 0 ||
            bpf_xdp_store_bytes(frame, 0, &header, sizeof header) != 0) {
            return XDP_ABORTED;
        }
    }
    return redirect(frame);
}
