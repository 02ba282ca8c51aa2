// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The maps that `Diverter` and its BPF programs share.
#pragma once

#include <linux/types.h>

// The layout of util/prefix_trie.hpp and util/range_table.hpp, in 32-bit words.
enum { divert_node_flag = 0x80000000U };
enum {
    divert_leaf_bits = 0,
    divert_leaf_mask = 4,
    divert_leaf_enclosing = 8,
    divert_leaf_least = 9,
    divert_leaf_value = 10,
    divert_ranges_least = 0,
    divert_ranges_count = 1,
    divert_ranges_intervals = 2,
};

// A table is a sequence of words: the index, and then the rules. Its map has them in pages. Each
// page repeats the start of the next, so that one lookup reaches all of a record.
enum { divert_page_words = 64, divert_longest_record = 12 };

struct DivertPage {
    __u32 words[divert_page_words + divert_longest_record];
};

// It begins at an even word, and is read and written only in the page where it begins.
struct DivertRule {
    __u64 stayed[2];  // How many small plain datagrams stayed in the kernel: outbound, and inbound.
    __u64 any_size;   // They do not stay.
};

enum { divert_rule_words = sizeof(struct DivertRule) / sizeof(__u32) };

// The tries of the rules that have one side as inside, for one IP version.
struct DivertRoots {
    __u32 any_local;
    __u32 own_local;  // The local address must also be in the map `own_addresses`.
};

struct DivertTable {
    struct DivertRoots ipv4[2];  // For each side.
    struct DivertRoots ipv6[2];
    __u32 rules;  // The word at which they begin.
};

struct DivertSide {
    __u32 interface;
    __u32 tap;
    __u32 mtu;
    __u32 leaves_by_ingress;  // It is the host's own stack.
};

// What is diverted although no rule covers it, while peers are told that their rules have gone.
enum { divert_extra_nothing, divert_extra_options, divert_extra_all_udp };

struct DivertState {
    __u64 lease_end;  // CLOCK_MONOTONIC, in nanoseconds. Nothing is diverted from then on.
    __u64 linger;     // How long the process may hold a datagram.
    struct DivertSide sides[2];
    __u32 is_host;
    __u32 wants_syns;
    __u32 peer_port;  // In network order.
    __u32 extra;
    // There are two tables of rules, of which this one is in use, so that one store replaces them
    // all.
    __u32 table;
    struct DivertTable tables[2];
};

struct DivertTraffic {
    __u64 packets;
    __u64 bytes;
};
