// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The BPF programs of a wire with offload. They forward in the kernel whatever they do not divert.
// A frame that the process writes to a side's tap leaves by that side.
#include "divert.bpf.h"

// Flags a diverted frame in `tc_index`, since the mark belongs to the firewall.
enum { diverted = 0x5344 };

// What has been forwarded here, for each side by which it came in.
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 2);
    __type(key, __u32);
    __type(value, struct DivertTraffic);
} offloaded SEC(".maps");

static __always_inline int exceeds_mtu(const struct __sk_buff* frame, const struct packet* packet,
                                       __u32 from, __u32 to) {
    if (frame->gso_size == 0) {
        return packet->ip_size > to;
    }
    // A tunnel's segments repeat inner headers that were not parsed, so they may be larger.
    return packet->data - packet->l3 + frame->gso_size > to ||
           (packet->protocol != IPPROTO_TCP && to < from);
}

// Traffic that matches a rule only in reverse is diverted, so that the nodes can report the rule.
static __always_inline int is_reversed(const struct packet* packet, __u32 table, __u32 side) {
    return rule_from(packet, table, side ^ 1, 1) != NO_RULE ||
           rule_from(packet, table, side, 0) != NO_RULE;
}

static __always_inline int is_wanted(struct __sk_buff* frame, const struct packet* packet,
                                     const struct DivertState* now, __u32 side) {
    const enum kind kind = packet->kind;
    if (kind == unusual || exceeds_mtu(frame, packet, now->mtus[side], now->mtus[!side])) {
        return 1;
    }
    if (kind == ordinary || (kind == tcp_syn && !now->wants_syns)) {
        return 0;
    }
    struct coverage found = {};
    find_coverage(packet, &found);
    struct DivertRule* rule = found.is_covered ? rule_of(&found) : NULL;
    const int is_out_of_place =
        is_extra(packet, now) || (!found.is_covered && is_reversed(packet, found.table, side));
    if (!found.is_covered && !is_out_of_place && !is_udp(packet)) {
        return 0;
    }
    if (kind != plain_udp || is_out_of_place ||
        (rule != NULL && (packet->ip_size > small_packet || rule->wants == divert_any_size))) {
        remember(frame, &packet->flow, now->linger);
        return 1;
    }
    if (would_overtake(bpf_map_lookup_elem(&flows, &packet->flow), 0)) {
        return 1;
    }
    if (rule == NULL) {
        return 0;
    }
    if (!found.is_inbound && bpf_map_lookup_elem(&peers, &packet->flow) == NULL) {
        remember(frame, &packet->flow, 0);
        return 1;
    }
    __sync_fetch_and_add(&rule->stayed[found.is_inbound % 2], 1);
    return 0;
}

static __always_inline int forward(const struct __sk_buff* frame, const struct packet* packet,
                                   const struct DivertState* now, __u32 side) {
    enum { tag_size = 4 };
    const __u32 key = side;
    struct DivertTraffic* traffic = bpf_map_lookup_elem(&offloaded, &key);
    if (traffic != NULL) {
        const __u32 data = frame->len - packet->data;
        const __u32 size = frame->gso_size;
        const __u32 segments = size != 0 ? (data + size - 1) / size : 1;
        traffic->packets += segments;
        traffic->bytes += data + segments * (packet->data + (frame->vlan_present ? tag_size : 0));
    }
    return (int)bpf_redirect(now->interfaces[!side], 0);
}

static __always_inline int take(struct __sk_buff* frame, __u32 side) {
    const struct DivertState* now = current_state();
    if (now == NULL) {
        return TC_ACT_UNSPEC;
    }
    struct packet packet = {.flow.side = side};
    packet.kind = parse(frame, &packet);
    note_greeting(&packet, now);
    if (is_wanted(frame, &packet, now, side) && bpf_ktime_get_ns() < now->lease_end) {
        frame->tc_index = diverted;
        return (int)bpf_redirect(now->taps[side], 0);
    }
    return forward(frame, &packet, now, side);
}

static __always_inline int leave(struct __sk_buff* frame, __u32 side) {
    const struct DivertState* now = current_state();
    if (now == NULL) {
        return TC_ACT_SHOT;
    }
    struct packet packet = {.flow.side = !side};
    parse(frame, &packet);
    restore_class(frame, &packet.flow);
    return (int)bpf_redirect(now->interfaces[side], 0);
}

static __always_inline int enter(struct __sk_buff* frame, __u32 side) {
    bpf_tail_call(frame, &while_running, side);
    return TC_ACT_UNSPEC;
}

#define PROGRAM(function, side)                                       \
    SEC("tc") int surplus_##function##side(struct __sk_buff* frame) { \
        return function(frame, side);                                 \
    }

// At the hook where a side's frames come in.
PROGRAM(enter, 0)
PROGRAM(enter, 1)
// In `while_running`.
PROGRAM(take, 0)
PROGRAM(take, 1)
// At the ingress of a side's tap.
PROGRAM(leave, 0)
PROGRAM(leave, 1)

// At a tap's egress: drops what was not diverted, such as a stray DHCP client's requests.
SEC("tc")
int surplus_guard(struct __sk_buff* frame) {
    return frame->tc_index == diverted ? TC_ACT_OK : TC_ACT_SHOT;
}
