// The kernel's side of a port on a Linux interface.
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

SEC("xdp")
int surplus_xdp(struct xdp_md* frame) {
    return redirect(frame);
}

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
