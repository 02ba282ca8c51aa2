// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// Saves the rule, peer and flow lookups for most datagrams that stay in the kernel. Once one has
// stayed, its flow's next ones of at most that size stay too, until a sample is due. Any change of
// the rules or the peers begins a new generation, which invalidates the cache.
#pragma once

#include "divert.bpf.h"

enum { cache_bits = 12, no_place = 0xffffffffU };

// CPUs write entries without a lock, so everything that makes one match is in a single word.
struct cached_verdict {
    __u64 match;  // A hash of the flow and the generation, and in the low 16 bits the IP size.
    __u64 until;
    __u32 place;  // The rule's position, which is even, with its table in the lowest bit.
};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << cache_bits);
    __type(key, __u32);
    __type(value, struct cached_verdict);
} verdicts SEC(".maps");

static __always_inline __u64 mix(__u64 hash, __u64 word) {
    hash = (hash ^ word) * 0x9e3779b97f4a7c15ULL;
    return hash ^ hash >> 32;
}

static __always_inline __u64 keyed_hash(const struct flow* flow, const struct DivertState* now) {
    __u64 hash = mix(now->seed, (__u64)flow->source[0] << 32 | flow->destination[0]);
    for (int i = 1; i < 4 && flow->ip_version == 6; ++i) {
        hash = mix(hash, (__u64)flow->source[i] << 32 | flow->destination[i]);
    }
    return mix(hash, (__u64)flow->source_port << 32 | (__u64)flow->destination_port << 16 |
                         flow->ip_version << 1 | flow->side);
}

static __always_inline struct cached_verdict* entry_for(__u64 hash) {
    const __u32 slot = hash >> (64 - cache_bits);
    return bpf_map_lookup_elem(&verdicts, &slot);
}

// `generation` must be read before the packet is judged, so that a change in between is not missed.
static __always_inline void cache_stay(const struct packet* packet, const struct coverage* found,
                                       const struct DivertState* now, __u64 generation,
                                       __u64 until) {
    const __u64 hash = keyed_hash(&packet->flow, now);
    struct cached_verdict* entry = entry_for(hash);
    if (entry != NULL) {
        entry->until = until;
        entry->place = found->is_covered ? found->place | found->table % 2 : no_place;
        entry->match = mix(hash, generation) << 16 | (__u16)packet->ip_size;
    }
}

static __always_inline void forget_stay(const struct flow* flow, const struct DivertState* now) {
    struct cached_verdict* entry = entry_for(keyed_hash(flow, now));
    if (entry != NULL && entry->match != 0) {
        entry->match = 0;
    }
}

static __always_inline int is_known_to_stay(const struct __sk_buff* frame, __u32 side,
                                            int is_ethernet) {
    struct flow flow = {.side = side};
    const __u32 size = read_common_udp(frame, is_ethernet, &flow);
    const struct DivertState* now = current_state();
    if (size == 0 || now == NULL || frame->tc_index != 0) {
        return 0;
    }
    const __u64 hash = keyed_hash(&flow, now);
    const struct cached_verdict* entry = entry_for(hash);
    if (entry == NULL) {
        return 0;
    }
    const __u64 match = *(const volatile __u64*)&entry->match;
    if ((match ^ mix(hash, now->generation) << 16) > 0xffff || size > (__u16)match ||
        bpf_ktime_get_coarse_ns() >= entry->until) {
        return 0;
    }
    const __u32 place = *(const volatile __u32*)&entry->place;
    if (place != no_place && place % 2 == now->table) {
        struct DivertRule* rule = (struct DivertRule*)record_at(place % 2, place & ~1U);
        if (rule != NULL) {
            __sync_fetch_and_add(&rule->stayed[!side], 1);
        }
    }
    return 1;
}
