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

// Which datagrams a rule has diverted, whatever their peer needs.
enum { divert_none, divert_large, divert_any_size };

// It begins at an even word, and is read and written only in the page where it begins.
struct DivertRule {
    __u64 stayed[2];  // How many plain datagrams stayed in the kernel: outbound, and inbound.
    __u32 wants;
    __u32 is_trusted;  // It helps peers that do not answer greetings.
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

// Which outbound datagrams to a peer need help, and so are diverted.
enum {
    divert_over_size,
    divert_if_invited,    // The same, but only while the peer sends UDP options, or if its rule
                          // trusts it.
    divert_if_announced,  // The same, but its large probes do not count, since they are samples.
};

struct DivertPeer {
    // Packets of up to these sizes need no help: whole ones, and IP fragments.
    __u16 size;
    __u16 fragment_size;
    __u16 tcp_size;  // A SYN is diverted if its link's MTU is larger.
    __u16 helps;
};

// One of a host's interfaces.
struct DivertLink {
    __u32 interface;
    __u16 mtu;
    __u16 is_ethernet;  // Otherwise its packets have no link header.
};

// A host's frames cross its taps under a VLAN tag. The ID is the link's number, which is never 0.
// Outbound frames are spread over the lanes, which are one tap's queues. Lane 0 is for samples, and
// for the process's own packets.
enum { divert_links = 1024, divert_lanes = 8, divert_sample_flag = 0x1000 };

// What is diverted although no rule covers it, while peers are told that their rules have gone.
enum { divert_extra_nothing, divert_extra_options, divert_extra_all_udp };

struct DivertState {
    // These times are in nanoseconds of the kernel's own clock, which no time namespace shifts.
    __u64 lease_end;   // Nothing is diverted from then on.
    __u64 clock;       // As `surplus_clock` has last read it.
    __u64 linger;      // How long the process may hold a datagram.
    __u64 generation;  // It grows with each change that a host's cached verdicts may depend on.
    __u64 seed;
    __u64 next_stranger;  // When a greeting that no rule covers may next be sampled.
    // For each side: the tap for the frames that come in by it, and the largest packet that may
    // leave by it.
    __u32 taps[2];
    __u32 mtus[2];
    __u32 interfaces[2];  // A wire's.
    __u32 wants_syns;
    __u32 peer_port;  // In network order.
    __u32 extra;
    // There are two tables of rules, of which this one is in use, so that one store replaces them
    // all.
    __u32 table;
    struct DivertTable tables[2];
    struct DivertLink links[divert_links];
};

struct DivertTraffic {
    __u64 packets;
    __u64 bytes;
};
