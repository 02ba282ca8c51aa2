// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The BPF programs of host mode. Each link has one at its ingress and one at its egress. A frame
// that the process writes to a tap continues from the hook at which that tap's frames are diverted.
#include <linux/if_packet.h>

#include "divert_judge.bpf.h"

// The programs pass flags to each other in `tc_index`, since the mark belongs to the firewall.
enum {
    to_tap = 0x8000,  // With `is_sample`, the lane and the link.
    is_sample = 0x4000,
    lane_shift = 11,
    returned = 0x4000,  // With a hash of its addresses, and its side.
    bare_sample = 0x3fff,
};

// The number of each link, by its interface.
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, divert_links);
    __type(key, __u32);
    __type(value, __u32);
} link_numbers SEC(".maps");

// Marks a packet that the process has returned, so that stacked links do not divert it again. The
// mark hashes the addresses, so it does not match a tunnel's outer or inner packet.
static __always_inline __u32 returned_mark(const struct flow* flow) {
    return returned | hash_of(flow, 0) % (returned / 2) * 2 | flow->side;
}

// A tap takes only Ethernet frames, so other packets get a dummy header.
static __always_inline int send_to_tap(struct __sk_buff* frame, __u32 tap, int is_ethernet) {
    if (!is_ethernet) {
        const __be16 type = (__be16)frame->protocol;
        if (bpf_skb_change_head(frame, ETH_HLEN, 0) != 0 ||
            bpf_skb_store_bytes(frame, ETH_HLEN - sizeof type, &type, sizeof type, 0) != 0) {
            return TC_ACT_SHOT;
        }
    }
    return (int)bpf_redirect(tap, 0);
}

static __always_inline int take(struct __sk_buff* frame, __u32 side, int is_ethernet) {
    const struct DivertState* now = current_state();
    struct packet packet = {.flow.side = side};
    packet.kind = is_ethernet ? parse(frame, &packet) : parse_bare(frame, &packet);
    if (now == NULL || packet.kind == ordinary || (packet.kind == tcp_syn && !now->wants_syns)) {
        return TC_ACT_UNSPEC;
    }
    const __u32 index = frame->tc_index;
    if ((index & (to_tap | returned)) == returned) {
        if (index == returned_mark(&packet.flow)) {
            return TC_ACT_UNSPEC;
        }
        frame->tc_index = 0;
    }
    const __u32 interface = frame->ifindex;
    const __u32* number = bpf_map_lookup_elem(&link_numbers, &interface);
    if (number == NULL) {
        return TC_ACT_UNSPEC;
    }
    const __u32 link = *number % divert_links;
    if (!is_ethernet && index == bare_sample) {
        frame->tc_index = to_tap | is_sample | link;
        return send_to_tap(frame, now->taps[side], 0);
    }

    note_greeting(&packet, now);
    const __u64 generation = *(const volatile __u64*)&now->generation;
    struct coverage found = {};
    find_coverage(&packet, &found);
    if (found.is_covered && packet.kind == first_fragment) {
        packet.has_ports = 1;
        find_coverage(&packet, &found);
    }
    const __u32 result = judge(frame, &packet, &found, now->links[link].mtu);
    if (result % 4 == stay_for_now && packet.kind == plain_udp && frame->gso_size == 0) {
        cache_stay(&packet, &found, now, generation,
                   bpf_ktime_get_coarse_ns() + sample_interval / 2);
    }
    if (result % 4 < sample || bpf_ktime_get_ns() >= now->lease_end) {
        return TC_ACT_UNSPEC;
    }
    if (result % 4 == divert) {
        forget_stay(&packet.flow, now);
        frame->tc_index = to_tap | result / 4 << lane_shift | link;
        return send_to_tap(frame, now->taps[side], is_ethernet);
    }
    // A clone cannot be edited here, so one that needs a link header passes this hook again.
    frame->tc_index = is_ethernet ? to_tap | is_sample | link : bare_sample;
    bpf_clone_redirect(frame, is_ethernet ? now->taps[side] : interface,
                       !is_ethernet && side == inbound ? BPF_F_INGRESS : 0);
    frame->tc_index = 0;
    return TC_ACT_UNSPEC;
}

static __always_inline int enter(struct __sk_buff* frame, __u32 side, int is_ethernet) {
    if (!(is_ethernet && is_common_tcp(frame)) && !is_known_to_stay(frame, side, is_ethernet)) {
        bpf_tail_call(frame, &while_running, 2 * !is_ethernet + side);
    }
    return TC_ACT_UNSPEC;
}

static __always_inline int leave(struct __sk_buff* frame, __u32 side) {
    const struct DivertState* now = current_state();
    const __u32 tag = frame->vlan_tci;
    if (now == NULL || bpf_skb_vlan_pop(frame) != 0) {
        return TC_ACT_SHOT;
    }
    // A frame for link 0 only serves to run a lane's qdisc. Its VLAN priority names the lane.
    if (tag % divert_links == 0) {
        frame->tc_index = to_tap | tag >> 13 << lane_shift;
        return (int)bpf_redirect(now->taps[outbound], 0);
    }
    const struct DivertLink* link = &now->links[tag % divert_links];
    struct packet packet = {.flow.side = side};
    parse(frame, &packet);
    restore_class(frame, &packet.flow);
    frame->tc_index = returned_mark(&packet.flow);
    if (!link->is_ethernet) {
        bpf_skb_change_type(frame, PACKET_HOST);
    }
    return (int)bpf_redirect(link->interface, side == inbound ? BPF_F_INGRESS : 0);
}

#define PROGRAM(name, result)                               \
    SEC("tc") int surplus_##name(struct __sk_buff* frame) { \
        return result;                                      \
    }

// Attached to each link: 0 and 1 are ingress and egress for Ethernet, and 2 and 3 for other links.
PROGRAM(enter0, enter(frame, inbound, 1))
PROGRAM(enter1, enter(frame, outbound, 1))
PROGRAM(enter2, enter(frame, inbound, 0))
PROGRAM(enter3, enter(frame, outbound, 0))
// In `while_running`.
PROGRAM(take0, take(frame, inbound, 1))
PROGRAM(take1, take(frame, outbound, 1))
PROGRAM(take2, take(frame, inbound, 0))
PROGRAM(take3, take(frame, outbound, 0))
// At a tap's ingress.
PROGRAM(leave0, leave(frame, inbound))
PROGRAM(leave1, leave(frame, outbound))

// At a tap's egress: drops what was not diverted, such as the requests of a DHCP client that tries
// every interface. Returns TC_ACT_UNSPEC, since TC_ACT_OK would overwrite `tc_index`.
SEC("tc")
int surplus_guard(struct __sk_buff* frame) {
    const __u32 index = frame->tc_index;
    const __u16 tag = index % divert_links | ((index & is_sample) != 0 ? divert_sample_flag : 0);
    return (index & to_tap) != 0 && bpf_skb_vlan_push(frame, bpf_htons(ETH_P_8021Q), tag) == 0
               ? TC_ACT_UNSPEC
               : TC_ACT_SHOT;
}

// Selects the outbound tap's queue.
SEC("socket")
int surplus_lane(struct __sk_buff* frame) {
    return (int)((frame->tc_index >> lane_shift) % divert_lanes);
}
