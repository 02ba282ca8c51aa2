// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The kernel's side of a port on a Linux interface.
#include "marks.h"
#include "xdp.bpf.h"

SEC("xdp")
int surplus_xdp(struct xdp_md* frame) {
    return redirect(frame);
}

// The kernel empties a program array when the last descriptor of it is closed. So this one holds
// `surplus_running` for exactly as long as the process lives, however it ends.
struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} while_running SEC(".maps");

// The interface at the other end of the wire, with bypass on; otherwise 0.
const volatile __u32 bypass_to = 0;

// The packet socket has had its copy. The host's own stack is to see nothing, as with XDP.
SEC("tc")
int surplus_running(struct __sk_buff* frame) {
    return TC_ACT_STOLEN;
}

SEC("tc")
int surplus_gate(struct __sk_buff* frame) {
    bpf_tail_call(frame, &while_running, 0);
    return bypass_to != 0 ? (int)bpf_redirect(bypass_to, 0) : TC_ACT_UNSPEC;
}

SEC("tc")
int surplus_retag(struct __sk_buff* frame) {
    if (frame->mark == service_tag_mark) {
        const __be16 type = bpf_htons(ETH_P_8021AD);
        frame->mark = 0;
        if (bpf_skb_store_bytes(frame, 2 * ETH_ALEN, &type, sizeof type, 0) != 0) {
            return TC_ACT_SHOT;
        }
    }
    return TC_ACT_UNSPEC;
}
