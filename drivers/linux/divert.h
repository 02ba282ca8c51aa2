// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// The maps that `Diverter` and its BPF programs share.
#pragma once

#include <linux/types.h>

enum { divert_max_rules = 512 };

// Traffic between two sets of hosts, which is for the process. IPv4 is in the first word.
struct DivertRule {
    __be32 local[4];
    __be32 local_mask[4];
    __be32 remote[4];
    __be32 remote_mask[4];
    __u16 first_port;
    __u16 last_port;
    __u8 ip_version;
    __u8 inside;         // The side behind which the local hosts are.
    __u8 own_addresses;  // A local address must also be in the map of that name.
    __u8 any_size;       // Or small plain datagrams stay in the kernel.
    __u64 stayed[2];     // How many of those did: outbound, and inbound.
};

struct DivertSide {
    __u32 interface;
    __u32 tap;
    __u32 mtu;
    __u32 leaves_by_ingress;  // It is the host's own stack.
};

struct DivertState {
    __u64 lease_end;  // CLOCK_MONOTONIC, in nanoseconds. Nothing is diverted from then on.
    __u64 linger;     // How long the process may hold a datagram.
    struct DivertSide sides[2];
    __u32 is_host;
    __u32 wants_syns;
    // There are two tables of rules in one map, so that one store replaces them all.
    __u32 table;
    __u32 rule_counts[2];
};

struct DivertTraffic {
    __u64 packets;
    __u64 bytes;
};
