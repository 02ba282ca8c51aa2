// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// Finds a packet's rule in a copy of the workers' index, by the algorithm that util/classifier.hpp
// describes. The steps are global functions, which the verifier checks only once.
#pragma once

#include "divert.h"
#include "divert_parse.bpf.h"

// The table in use, and the one that a reload fills. Each is as large as its rules need.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    __uint(max_entries, 2);
    __type(key, __u32);
    __array(
        values, struct {
            __uint(type, BPF_MAP_TYPE_ARRAY);
            __uint(map_flags, BPF_F_MMAPABLE | BPF_F_INNER_MAP);
            __uint(max_entries, 1);
            __uint(key_size, sizeof(__u32));
            __uint(value_size, sizeof(struct DivertPage));
        });
} tables SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 16384);
    __type(key, __be32[4]);
    __type(value, __u8);
} own_addresses SEC(".maps");

enum { address_size = 16, most_nested_prefixes = 8 * address_size + 1 };

#define NO_RULE 0xffffffffU

struct search {
    __be32 local[4];
    __be32 remote[4];
    __u16 ports[2];
    __u32 has_ports;
    __u32 table;
    __u32 first;  // The first rule that has matched so far.
};

static __always_inline __u32* record_at(__u32 table, __u32 place) {
    const __u32 number = place / divert_page_words;
    void* pages = bpf_map_lookup_elem(&tables, &table);
    struct DivertPage* page = pages != NULL ? bpf_map_lookup_elem(pages, &number) : NULL;
    return page != NULL ? &page->words[place % divert_page_words] : NULL;
}

static __always_inline const __u32* record_for(const struct search* search, __u32 place) {
    return search != NULL ? record_at(search->table, place) : NULL;
}

static __always_inline int is_within(const __u32* leaf, const __be32* address) {
    const __u32* bits = leaf + divert_leaf_bits;
    const __u32* mask = leaf + divert_leaf_mask;
    return (((address[0] ^ bits[0]) & mask[0]) | ((address[1] ^ bits[1]) & mask[1]) |
            ((address[2] ^ bits[2]) & mask[2]) | ((address[3] ^ bits[3]) & mask[3])) == 0;
}

// Returns the link to a node's child.
__noinline __u32 child_of(const struct search* search, __u32 link, int is_local) {
    if (search == NULL) {
        return 0;
    }
    const __u8* key = (const __u8*)(is_local ? search->local : search->remote);
    const __u32 byte = key[link % address_size];
    const __u32* group =
        record_at(search->table, (link - divert_node_flag) / address_size + byte / 32 * 2);
    if (group == NULL) {
        return 0;
    }
    const __u32* child =
        record_at(search->table, group[1] + __builtin_popcount(group[0] << (31 - byte % 32)));
    return child != NULL ? *child : 0;
}

static __always_inline __u32 candidate(const struct search* search, __u32 link, int is_local) {
    for (__u32 step = 0; step < address_size && link >= divert_node_flag; ++step) {
        link = child_of(search, link, is_local);
    }
    return link;
}

// Returns the first rule among the `count` intervals at `place` that has the port.
__noinline __u32 rule_of_port(__u32 table, __u32 place, __u32 count, __u32 port) {
    enum { port_bits = 16 };
    for (__u32 step = 0; step < port_bits && count > 1; ++step, count -= count / 2) {
        const __u32* middle = record_at(table, place + count / 2 * 2);
        if (middle != NULL && middle[0] <= port) {
            place += count / 2 * 2;
        }
    }
    const __u32* interval = record_at(table, place);
    return interval != NULL ? interval[1] : NO_RULE;
}

// Tries one local prefix. Returns the enclosing prefix, or 0 if no earlier rule can match.
__noinline __u32 try_local(struct search* search, __u32 place) {
    const __u32* leaf = record_for(search, place);
    if (leaf == NULL || leaf[divert_leaf_least] >= search->first) {
        return 0;
    }
    const __u32* ranges =
        is_within(leaf, search->local) ? record_for(search, leaf[divert_leaf_value]) : NULL;
    if (ranges != NULL) {
        const __u32 count = ranges[divert_ranges_count];
        __u32 rule = ranges[divert_ranges_least];
        if (count != 1 && search->has_ports) {
            const __u32 intervals = leaf[divert_leaf_value] + divert_ranges_intervals;
            const __u32 one = rule_of_port(search->table, intervals, count, search->ports[0]);
            const __u32 other = rule_of_port(search->table, intervals, count, search->ports[1]);
            rule = one < other ? one : other;
        }
        if (rule < search->first) {
            search->first = rule;
        }
    }
    return leaf[divert_leaf_enclosing];
}

// Like `try_local`, for a remote prefix and all the local ones under it.
__noinline __u32 try_remote(struct search* search, __u32 place) {
    const __u32* leaf = record_for(search, place);
    if (leaf == NULL || leaf[divert_leaf_least] >= search->first) {
        return 0;
    }
    if (is_within(leaf, search->remote)) {
        __u32 local = candidate(search, leaf[divert_leaf_value], 1);
        for (__u32 step = 0; step < most_nested_prefixes && local != 0; ++step) {
            local = try_local(search, local);
        }
    }
    return leaf[divert_leaf_enclosing];
}

__noinline int try_remotes(struct search* search, __u32 root) {
    __u32 remote = candidate(search, root, 0);
    for (__u32 step = 0; step < most_nested_prefixes && remote != 0; ++step) {
        remote = try_remote(search, remote);
    }
    return 0;
}

// Returns the first matching rule under `roots`. `source_is_local` gives the packet's direction.
static __always_inline __u32 first_rule(const struct packet* packet, __u32 table,
                                        const struct DivertRoots* roots, int source_is_local) {
    const struct flow* flow = &packet->flow;
    if ((roots->any_local | roots->own_local) == 0 ||
        (source_is_local && packet->kind == udp_error)) {
        return NO_RULE;
    }
    struct search search = {
        .ports = {bpf_ntohs(flow->source_port), bpf_ntohs(flow->destination_port)},
        .has_ports = packet->has_ports,
        .table = table,
        .first = NO_RULE};
    __builtin_memcpy(search.local, source_is_local ? flow->source : flow->destination,
                     address_size);
    __builtin_memcpy(search.remote, source_is_local ? flow->destination : flow->source,
                     address_size);
    try_remotes(&search, roots->any_local);
    if (roots->own_local != 0 && bpf_map_lookup_elem(&own_addresses, search.local) != NULL) {
        try_remotes(&search, roots->own_local);
    }
    return search.first;
}
