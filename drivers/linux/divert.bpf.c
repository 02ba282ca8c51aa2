// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The kernel's side of a host, and of a wire with offload.
//
// There are two sides, each with a tap. A frame that comes in by a side, and that the process
// wants, is redirected to that side's tap. The tap offers no offloads, so the kernel segments the
// frame and finishes its checksum on the way. What the process writes to a tap leaves by that side.
// A wire's sides are two interfaces. A host's are one interface's link, and the stack above it.
//
// Small plain datagrams need nothing, and stay in the kernel, once the process has met their peer.
// They must not overtake their flow's large ones, so they are diverted too for as long as the
// process may still hold one of those.
#include "divert.h"

#include <linux/pkt_cls.h>

#include "divert_parse.bpf.h"
#include "divert_rules.bpf.h"

char compatible_license[] SEC("license") = "Dual BSD/GPL";

// These travel in a frame's `tc_index`, which leaves its mark to the firewall.
enum { diverted = 0x5344, returned = 0x5352 };

// Every IPv4 path that is searched carries this much.
enum { small_packet = 576 };

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct DivertState);
} state SEC(".maps");

// A tap loses a frame's mark and priority, by which queueing disciplines and filters classify. What
// comes back for a flow gets them from here.
struct diverted_flow {
    __u64 until;
    __u32 mark;
    __u32 priority;
};

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 8192);
    __type(key, struct flow);
    __type(value, struct diverted_flow);
} flows SEC(".maps");

// The pairs of a local and a remote address whose small datagrams the process need not see. It must
// see them to greet a new peer, and to announce their flows.
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 131072);
    __type(key, __be32[8]);
    __type(value, __u8);
} quiet_hosts SEC(".maps");

// What a wire has forwarded here, for each side by which it came in.
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 2);
    __type(key, __u32);
    __type(value, struct DivertTraffic);
} offloaded SEC(".maps");

// The kernel empties this when the process ends, however it ends. A filter that outlives the
// process then does nothing.
struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 2);
    __type(key, __u32);
    __type(value, __u32);
} while_running SEC(".maps");

static __always_inline struct DivertState* current_state(void) {
    const __u32 only = 0;
    return bpf_map_lookup_elem(&state, &only);
}

// What the rules say of a packet.
struct coverage {
    __u32 is_covered;
    __u32 any_size;
    __u32 table;
    __u32 place;  // Of the rule in that table.
    __u32 is_inbound;
};

static __always_inline struct DivertRule* rule_of(const struct coverage* found) {
    return (struct DivertRule*)record_at(found->table, found->place & ~1U);
}

// Global functions, so that the verifier follows each of them only once.

__noinline __u32 rule_from(const struct packet* packet, __u32 table, __u32 inside,
                           int source_is_local) {
    const struct DivertState* now = current_state();
    if (now == NULL || packet == NULL || packet->flow.ip_version == 0) {
        return NO_RULE;
    }
    const struct DivertTable* layout = &now->tables[table % 2];
    const struct DivertRoots* roots = packet->flow.ip_version == 4 ? layout->ipv4 : layout->ipv6;
    return first_rule(packet, table, &roots[inside % 2], source_is_local);
}

__noinline int find_coverage(const struct packet* packet, struct coverage* found) {
    const struct DivertState* now = current_state();
    if (now == NULL || packet == NULL || found == NULL) {
        return 0;
    }
    const __u32 table = *(const volatile __u32*)&now->table;
    const __u32 side = packet->flow.side;
    const __u32 outbound = rule_from(packet, table, side, 1);
    const __u32 inbound = rule_from(packet, table, side ^ 1, 0);
    const __u32 rule = outbound < inbound ? outbound : inbound;
    if (rule == NO_RULE) {
        // The nodes notice a rule that is the wrong way round, if they get to see its traffic.
        found->is_covered = !now->is_host && (rule_from(packet, table, side ^ 1, 1) != NO_RULE ||
                                              rule_from(packet, table, side, 0) != NO_RULE);
        found->any_size = found->is_covered;
        return 0;
    }
    found->is_covered = 1;
    found->table = table;
    found->place = now->tables[table % 2].rules + rule * divert_rule_words;
    found->is_inbound = rule == inbound;
    const struct DivertRule* shared = rule_of(found);
    found->any_size = shared == NULL || shared->any_size != 0;
    return 0;
}

static __always_inline void remember(const struct __sk_buff* frame, const struct flow* flow,
                                     __u64 until) {
    const struct diverted_flow latest = {until, frame->mark, frame->priority};
    struct diverted_flow* known = bpf_map_lookup_elem(&flows, flow);
    if (known != NULL) {
        *known = latest;
    } else {
        bpf_map_update_elem(&flows, flow, &latest, BPF_ANY);
    }
}

// For a plain datagram that needs nothing itself.
static __always_inline int would_overtake(const struct flow* flow) {
    enum { time_in_queue = 10 * 1000 * 1000 };
    struct diverted_flow* known = bpf_map_lookup_elem(&flows, flow);
    const __u64 now = known != NULL ? bpf_ktime_get_ns() : 0;
    if (known == NULL || known->until <= now) {
        return 0;
    }
    if (known->until < now + time_in_queue) {
        known->until = now + time_in_queue;
    }
    return 1;
}

static __always_inline int exceeds_mtu(const struct __sk_buff* frame, const struct packet* packet,
                                       const struct DivertSide* from, const struct DivertSide* to) {
    if (frame->gso_size == 0) {
        return packet->ip_size > to->mtu;
    }
    // A tunnel's segments repeat more headers than have been read.
    return packet->data - packet->l3 + frame->gso_size > to->mtu ||
           (packet->protocol != IPPROTO_TCP && to->mtu < from->mtu);
}

static __always_inline int is_wanted(struct __sk_buff* frame, const struct packet* packet,
                                     const struct DivertState* now, __u32 side) {
    const enum kind kind = packet->kind;
    const int is_too_large = exceeds_mtu(frame, packet, &now->sides[side], &now->sides[!side]);
    if (!now->is_host && (is_too_large || kind == unusual)) {
        return 1;
    }
    if (kind == ordinary || (kind == tcp_syn && !now->wants_syns) ||
        (is_too_large && frame->gso_size == 0)) {
        return 0;
    }
    struct coverage rule = {};
    find_coverage(packet, &rule);
    if ((kind == other_udp && now->extra != divert_extra_nothing) ||
        (kind == plain_udp && now->extra == divert_extra_all_udp)) {
        rule.is_covered = rule.any_size = 1;
    }
    if (!rule.is_covered && (now->is_host || kind == tcp_syn || kind == udp_error)) {
        return 0;
    }
    if (kind != plain_udp || rule.any_size || (rule.is_covered && packet->ip_size > small_packet)) {
        remember(frame, &packet->flow, bpf_ktime_get_ns() + now->linger);
        return 1;
    }
    if (would_overtake(&packet->flow)) {
        return 1;
    }
    // A busy flow would stay diverted for ever if its later datagrams were kept behind these.
    if (rule.is_covered && !rule.is_inbound &&
        bpf_map_lookup_elem(&quiet_hosts, &packet->flow) == NULL) {
        remember(frame, &packet->flow, 0);
        return 1;
    }
    struct DivertRule* shared = rule.is_covered ? rule_of(&rule) : NULL;
    if (shared != NULL) {
        __sync_fetch_and_add(&shared->stayed[rule.is_inbound % 2], 1);
    }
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
    return (int)bpf_redirect(now->sides[!side].interface, 0);
}

static __always_inline int take(struct __sk_buff* frame, __u32 side) {
    const struct DivertState* now = current_state();
    if (now == NULL) {
        return TC_ACT_UNSPEC;
    }
    if (now->is_host && frame->tc_index == returned) {
        frame->tc_index = 0;
        return TC_ACT_UNSPEC;
    }
    struct packet packet = {.flow.side = side};
    packet.kind = parse(frame, &packet);
    if (packet.kind == plain_udp && (packet.flow.source_port == now->peer_port ||
                                     packet.flow.destination_port == now->peer_port)) {
        packet.kind = other_udp;
        packet.has_ports = 0;
    }
    if (is_wanted(frame, &packet, now, side) && bpf_ktime_get_ns() < now->lease_end) {
        frame->tc_index = diverted;
        return (int)bpf_redirect(now->sides[side].tap, 0);
    }
    return now->is_host ? TC_ACT_UNSPEC : forward(frame, &packet, now, side);
}

static __always_inline int leave(struct __sk_buff* frame, __u32 side) {
    const struct DivertState* now = current_state();
    if (now == NULL) {
        return TC_ACT_SHOT;
    }
    struct packet packet = {.flow.side = !side};
    parse(frame, &packet);
    const struct diverted_flow* known = bpf_map_lookup_elem(&flows, &packet.flow);
    if (known != NULL) {
        frame->mark = known->mark;
        frame->priority = known->priority;
    }
    frame->tc_index = now->is_host ? returned : 0;
    const struct DivertSide* to = &now->sides[side];
    return (int)bpf_redirect(to->interface, to->leaves_by_ingress ? BPF_F_INGRESS : 0);
}

static __always_inline int enter(struct __sk_buff* frame, __u32 side) {
    const struct DivertState* now = current_state();
    if (now != NULL && !(now->is_host && is_common_tcp(frame))) {
        bpf_tail_call(frame, &while_running, side);
    }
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

// At a tap's egress. A DHCP client that tries every interface must not be heard on the link.
SEC("tc")
int surplus_guard(struct __sk_buff* frame) {
    return frame->tc_index == diverted ? TC_ACT_OK : TC_ACT_SHOT;
}
