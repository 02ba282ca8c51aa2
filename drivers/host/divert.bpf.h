// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// What the programs of a host and of a wire with offload have in common.
//
// There are two sides. A wire's are two interfaces. A host's are its links, and the stack above
// them. A frame that comes in by a side, and that the process wants, is redirected to that side's
// tap. The taps offer no offloads, so the kernel segments the frame and finishes its checksum on
// the way.
//
// A datagram that needs no help stays in the kernel. But it must not overtake diverted datagrams of
// its flow, so it is diverted too while the process may still hold one of those.
#pragma once

#include <linux/pkt_cls.h>

#include "divert.h"
#include "divert_parse.bpf.h"
#include "divert_rules.bpf.h"

char compatible_license[] SEC("license") = "Dual BSD/GPL";

enum { millisecond = 1000 * 1000 };

// The smallest IPv4 path MTU that a search can find, so packets up to this size always fit.
enum { small_packet = 576 };

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct DivertState);
} state SEC(".maps");

// A tap loses a frame's mark and priority, by which queueing disciplines and filters classify. They
// are saved here, and restored on the flow's frames that the process sends back.
struct known_flow {
    __u64 held_until;    // Until when the process may hold a datagram that needed help.
    __u64 queued_until;  // Likewise, for one that was diverted only to keep the order.
    __u64 next_sample;
    __u32 mark;
    __u32 priority;
};

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 8192);
    __type(key, struct flow);
    __type(value, struct known_flow);
} flows SEC(".maps");

// Keyed by local and remote address. All datagrams to a peer with no entry are diverted, so that
// the process can greet it and announce their flows.
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 131072);
    __type(key, __be32[8]);
    __type(value, struct DivertPeer);
} peers SEC(".maps");

// The kernel empties this map when the process ends, even in a crash. Tail calls through it then
// fail, so a filter that outlives the process does nothing.
struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 4);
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
    __u32 table;
    __u32 place;  // The rule's position in that table, in words.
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
    found->is_covered = rule != NO_RULE;
    found->table = table;
    found->place = now->tables[table % 2].rules + rule * divert_rule_words;
    found->is_inbound = rule == inbound;
    return 0;
}

// Marks UDP on the peer port as a greeting, which rules match whatever their `ports=`.
static __always_inline void note_greeting(struct packet* packet, const struct DivertState* now) {
    if ((packet->kind == plain_udp || packet->kind == first_fragment) &&
        (packet->flow.source_port == now->peer_port ||
         packet->flow.destination_port == now->peer_port)) {
        packet->kind = other_udp;
        packet->has_ports = 0;
    }
}

static __always_inline int is_extra(const struct packet* packet, const struct DivertState* now) {
    return is_udp(packet) &&
           now->extra >= (packet->kind == plain_udp ? divert_extra_all_udp : divert_extra_options);
}

static __always_inline struct known_flow* open_flow(const struct flow* flow) {
    struct known_flow* known = bpf_map_lookup_elem(&flows, flow);
    if (known == NULL) {
        const struct known_flow fresh = {};
        bpf_map_update_elem(&flows, flow, &fresh, BPF_NOEXIST);
        known = bpf_map_lookup_elem(&flows, flow);
    }
    return known;
}

// Saves a diverted packet's mark and priority. The flow stays diverted for the time `linger`.
static __always_inline void remember(const struct __sk_buff* frame, const struct flow* flow,
                                     __u64 linger) {
    struct known_flow* known = open_flow(flow);
    if (known != NULL) {
        known->mark = frame->mark;
        known->priority = frame->priority;
        if (linger != 0) {
            known->held_until = known->queued_until = bpf_ktime_get_ns() + linger;
        }
    }
}

// Whether a datagram that needs no help must be diverted to keep the order. A flow that never
// pauses would stay diverted, so large datagrams return after 500 ms, and may be reordered once.
static __always_inline int would_overtake(struct known_flow* known, __u32 size) {
    enum { time_in_queue = 10 * millisecond, wait_for_pause = 500 * millisecond };
    if (known == NULL || known->queued_until == 0) {
        return 0;
    }
    const __u64 now = bpf_ktime_get_ns();
    if (known->queued_until <= now ||
        (size > small_packet && known->held_until + wait_for_pause <= now)) {
        known->queued_until = 0;
        return 0;
    }
    if (known->queued_until < now + time_in_queue) {
        known->queued_until = now + time_in_queue;
    }
    return 1;
}

static __always_inline void restore_class(struct __sk_buff* frame, const struct flow* flow) {
    const struct known_flow* known = bpf_map_lookup_elem(&flows, flow);
    if (known != NULL) {
        frame->mark = known->mark;
        frame->priority = known->priority;
    }
}

// The process runs this once, to set its leases by the kernel's clock.
SEC("tc")
int surplus_clock(struct __sk_buff* frame) {
    struct DivertState* now = current_state();
    if (now != NULL) {
        now->clock = bpf_ktime_get_ns();
    }
    return TC_ACT_OK;
}
