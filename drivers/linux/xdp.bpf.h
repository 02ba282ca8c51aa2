// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// What both XDP programs share.
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

// These need the kernel's types, above.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The kernel offers the VLAN hint only to programs that say this.
char compatible_license[] SEC("license") = "Dual BSD/GPL";

struct {
    __uint(type, BPF_MAP_TYPE_XSKMAP);
    __uint(max_entries, 256);
    __type(key, __u32);
    __type(value, __u32);
} xsks_map SEC(".maps");

static int redirect(const struct xdp_md* frame) {
    return (int)bpf_redirect_map(&xsks_map, frame->rx_queue_index, XDP_PASS);
}
