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

// A table is an array of words: the index, and then the rules. Its map stores it in pages. Each
// page ends with a copy of the start of the next, so that one lookup reaches a whole record.
enum { divert_page_words = 64, divert_longest_record = 12 };

struct DivertPage {
    __u32 words[divert_page_words + divert_longest_record];
};

// Which datagrams a rule always diverts, whether or not their peer needs help.
enum { divert_none, divert_large, divert_any_size };

// A rule begins at an even word, and is accessed only through the page where it begins.
struct DivertRule {
    __u64 stayed[2];  // How many plain datagrams stayed in the kernel: outbound, and inbound.
    __u32 wants;
    __u32 is_trusted;  // The rule helps peers that do not answer greetings.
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
    __u32 rules;  // The word at which the rules begin.
};

// Which outbound datagrams to a peer need help, and so are diverted.
enum {
    divert_over_size,
    divert_if_invited,    // Only while the peer sends UDP options, or if the rule `is_trusted`.
    divert_if_announced,  // As above, but large probes are samples, and do not count.
};

struct DivertPeer {
    // The largest unfragmented packet, and the largest IP fragment, that need no help.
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

// A host's frames cross its taps with a VLAN tag, whose ID is the link's number and never 0.
// Outbound frames are spread over *lanes*, which are the queues of one tap. Lane 0 is for samples,
// and for the process's own packets.
enum { divert_links = 1024, divert_lanes = 8, divert_sample_flag = 0x1000 };

// What is diverted without a rule, while peers are being notified that their rules are gone.
enum { divert_extra_nothing, divert_extra_options, divert_extra_all_udp };

struct DivertState {
    // These times are in nanoseconds of the kernel's own clock, which no time namespace shifts.
    __u64 lease_end;   // Nothing is diverted after this time, unless the process renews it.
    __u64 clock;       // As `surplus_clock` has last read it.
    __u64 linger;      // How long the process may hold a datagram.
    __u64 generation;  // Incremented by each change that may invalidate a host's cached verdicts.
    __u64 seed;
    __u64 next_stranger;  // When a greeting that no rule covers may next be sampled.
    // For each side: the tap for the frames that come in by it, and the largest packet that may
    // leave by it.
    __u32 taps[2];
    __u32 mtus[2];
    __u32 interfaces[2];  // Used only by a wire.
    __u32 wants_syns;
    __u32 peer_port;  // In network order.
    __u32 extra;
    // Which of the two `tables` is in use, so that a single store replaces all rules.
    __u32 table;
    struct DivertTable tables[2];
    struct DivertLink links[divert_links];
};

struct DivertTraffic {
    __u64 packets;
    __u64 bytes;
};
