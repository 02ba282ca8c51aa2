// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// Decides whether a host's packet stays in the kernel, is sampled, or is diverted to the process.
//
// Only what needs help is diverted. The process still has to watch the paths of the other large
// datagrams, so it gets a copy of a few from each flow: the samples.
#pragma once

#include "verdict_cache.bpf.h"

enum side { inbound, outbound };

// `stay_for_now` is like `stay`, but may be cached briefly for the flow's next datagrams.
enum verdict { stay, stay_for_now, sample, divert };

enum { sample_interval = 50 * millisecond };

// The lane that a datagram's first IP fragment took, or 0 if it stayed in the kernel, so that the
// later fragments can follow it. The key has the IP ID in place of the ports.
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 1024);
    __type(key, struct flow);
    __type(value, __u32);
} fragmented SEC(".maps");

// By local and remote address: until when a peer counts as sending UDP options, in any packets and
// in small ones. Kept here, since a program may reply before the control core sees the probe.
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 8192);
    __type(key, __be32[8]);
    __type(value, __u64[2]);
} inviters SEC(".maps");

static __always_inline __u32 hash_of(const struct flow* flow, __u32 seed) {
    __u32 hash = seed;
    for (int i = 0; i < 4; ++i) {
        hash = (hash ^ flow->source[i]) * 0x9e3779b1U + flow->destination[i];
    }
    return (hash ^ hash >> 16) * 0x9e3779b1U >> 16;
}

static __always_inline __u32 lane_of(const struct flow* flow) {
    return 1 + hash_of(flow, (__u32)flow->source_port << 16 | flow->destination_port) %
                   (divert_lanes - 1);
}

static __always_inline struct flow datagram_of(const struct packet* packet) {
    struct flow key = packet->flow;
    key.source_port = (__be16)(packet->fragment_id >> 16);
    key.destination_port = (__be16)packet->fragment_id;
    return key;
}

static __always_inline void reverse_hosts(__be32* hosts, const struct flow* flow) {
    __builtin_memcpy(hosts, flow->destination, address_size);
    __builtin_memcpy(hosts + 4, flow->source, address_size);
}

// Set by the process before loading, since a kernel without IPsec lacks the BPF helper.
const volatile __u32 has_ipsec = 0;

// Such packets are not diverted: a tap loses their IPsec state, so the policy would drop them.
static __always_inline int has_passed_ipsec(struct __sk_buff* frame) {
    struct bpf_xfrm_state association;
    return has_ipsec && bpf_skb_get_xfrm_state(frame, 0, &association, sizeof association, 0) == 0;
}

// The size of the frame's largest IP packet after GSO. A tunnel's segments repeat inner headers
// that were not parsed, so allow for those, up to the link's MTU.
static __always_inline __u32 packet_size(const struct __sk_buff* frame, const struct packet* packet,
                                         __u32 mtu) {
    enum { inner_headers = 256 };
    if (frame->gso_size == 0) {
        return packet->ip_size;
    }
    const __u32 size = packet->data - packet->l3 + frame->gso_size;
    return size + inner_headers < mtu ? size + inner_headers : size < mtu ? mtu : size;
}

static __always_inline int needs_help(const struct packet* packet, __u32 size,
                                      const struct DivertPeer* peer,
                                      const struct DivertRule* rule) {
    if (size <= (packet->kind == first_fragment ? peer->fragment_size : peer->size)) {
        return 0;
    }
    if (peer->helps == divert_over_size || rule->is_trusted) {
        return 1;
    }
    const __u64* until = bpf_map_lookup_elem(&inviters, &packet->flow);
    return until != NULL &&
           bpf_ktime_get_ns() < (peer->helps == divert_if_announced ? until[1] : until[0]);
}

// Samples a flow's first few datagrams, and then twenty a second, enough to show that it is busy.
static __always_inline enum verdict sample_if_due(const struct __sk_buff* frame,
                                                  struct known_flow* known) {
    enum { burst = 3 * sample_interval };
    const __u64 now = bpf_ktime_get_ns();
    if (known == NULL || known->next_sample > now + burst) {
        return stay_for_now;
    }
    known->next_sample = (known->next_sample > now ? known->next_sample : now) + sample_interval;
    known->mark = frame->mark;
    known->priority = frame->priority;
    return sample;
}

// A greeting that no rule covers may mean that a rule is wrong. Anyone can send one, so the process
// sees only fifty a second.
static __always_inline enum verdict judge_stranger(const struct packet* packet,
                                                   struct DivertState* now) {
    enum { interval = 20 * millisecond, burst = 16 * interval };
    if (packet->kind != other_udp || packet->flow.side != inbound ||
        packet->flow.destination_port != now->peer_port) {
        return stay_for_now;
    }
    const __u64 time = bpf_ktime_get_ns();
    if (now->next_stranger > time + burst) {
        return stay;
    }
    now->next_stranger = (now->next_stranger > time ? now->next_stranger : time) + interval;
    return sample;
}

// For a plain datagram, or its first IP fragment.
static __always_inline enum verdict judge_data(const struct __sk_buff* frame,
                                               const struct packet* packet, struct DivertRule* rule,
                                               const struct DivertState* now, __u32 mtu) {
    const __u32 side = packet->flow.side % 2;
    const __u32 size = packet_size(frame, packet, mtu);
    const struct DivertPeer* peer =
        side == outbound ? bpf_map_lookup_elem(&peers, &packet->flow) : NULL;
    const int is_new = side == outbound && peer == NULL;
    const int is_large = size > small_packet || packet->kind == first_fragment;
    if (rule->wants == divert_any_size || (is_large && is_new) ||
        (is_large && side == outbound && rule->wants == divert_large) ||
        (peer != NULL && needs_help(packet, size, peer, rule))) {
        remember(frame, &packet->flow, now->linger);
        return divert;
    }
    struct known_flow* known =
        is_large ? open_flow(&packet->flow) : bpf_map_lookup_elem(&flows, &packet->flow);
    if (would_overtake(known, size)) {
        return divert;
    }
    if (is_new) {
        remember(frame, &packet->flow, 0);
        return divert;
    }
    const __u32 segment = frame->gso_size;
    __sync_fetch_and_add(&rule->stayed[!side],
                         segment != 0 ? (frame->len - packet->data + segment - 1) / segment : 1);
    return is_large ? sample_if_due(frame, known) : stay_for_now;
}

static __always_inline enum verdict judge_syn(const struct __sk_buff* frame,
                                              const struct packet* packet, __u32 mtu) {
    __be32 hosts[8];
    reverse_hosts(hosts, &packet->flow);
    const struct DivertPeer* peer = packet->flow.side == outbound
                                        ? bpf_map_lookup_elem(&peers, &packet->flow)
                                        : bpf_map_lookup_elem(&peers, hosts);
    if (peer != NULL && peer->tcp_size >= mtu) {
        return sample;
    }
    remember(frame, &packet->flow, 0);
    return divert;
}

// Diverts a packet with options. Later datagrams of its flow queue behind data, a piece, or an
// announcement, which must be known before a program replies, but not behind a probe or an answer.
static __always_inline enum verdict judge_options(struct __sk_buff* frame,
                                                  const struct packet* packet,
                                                  struct DivertState* now) {
    enum { ocs_size = 2, frag_kind = 3, mrds_kind = 5 };
    const struct flow* flow = &packet->flow;
    const int is_small = packet->ip_size <= small_packet;
    if (flow->side == inbound && flow->source_port != now->peer_port &&
        flow->destination_port != now->peer_port && flow->source_port != 0 &&
        flow->destination_port != 0) {
        const __u64 time = bpf_ktime_get_ns();
        const __u64 end = time + 35000ULL * millisecond;
        __be32 hosts[8];
        reverse_hosts(hosts, flow);
        __u64* known = bpf_map_lookup_elem(&inviters, hosts);
        if (known != NULL && time < (is_small ? known[1] : known[0])) {
            known[0] = end;
            known[1] = is_small ? end : known[1];
        } else {
            const __u64 until[2] = {end, is_small ? end : 0};
            bpf_map_update_elem(&inviters, hosts, until, BPF_ANY);
            __sync_fetch_and_add(&now->generation, 1);
        }
    }
    __u8 kind = 0;  // of the first option; an MRDS there means an announcement
    bpf_skb_load_bytes(frame, packet->data + ocs_size, &kind, sizeof kind);
    const int is_followed =
        packet->udp_length != sizeof(struct udphdr) || kind == frag_kind || kind == mrds_kind;
    remember(frame, flow, is_followed ? now->linger : 0);
    return divert;
}

// Global, so that the verifier checks it only once. Returns `verdict | lane << 2`.
__noinline int judge(struct __sk_buff* frame, const struct packet* given,
                     const struct coverage* found, __u32 mtu) {
    struct DivertState* now = current_state();
    if (now == NULL || given == NULL || found == NULL) {
        return stay;
    }
    // Linux 6.1 takes no argument of a global function as a map's key.
    const struct packet copy = *given;
    const struct packet* packet = &copy;
    const enum kind kind = packet->kind;
    struct DivertRule* rule = found->is_covered ? rule_of(found) : NULL;
    const int extra = is_extra(packet, now);
    // A first fragment has `has_ports` if a rule covers its hosts. Even if none covers its ports,
    // its verdict must then be recorded for the later fragments.
    const int is_ignored = !found->is_covered && !extra;
    if (is_ignored && !(kind == first_fragment && packet->has_ports)) {
        return (int)judge_stranger(packet, now);
    }
    if (has_passed_ipsec(frame) || (frame->gso_size == 0 && packet->ip_size > now->mtus[0])) {
        return stay;
    }

    const struct flow datagram = datagram_of(packet);
    __u32 lane = lane_of(&packet->flow);
    enum verdict verdict = divert;
    // The surplus area may begin in a first fragment.
    const __u32 udp_size = packet->l3 + packet->ip_size - packet->data + sizeof(struct udphdr);
    const int is_data =
        kind == plain_udp || (kind == first_fragment && packet->udp_length > udp_size);
    if (is_ignored) {
        verdict = stay;
    } else if (kind == later_fragment) {
        const __u32* first = bpf_map_lookup_elem(&fragmented, &datagram);
        if (first != NULL && *first == 0) {
            return stay;
        }
        lane = first != NULL ? *first : lane;
        remember(frame, &packet->flow, 0);
    } else if (kind == tcp_syn) {
        verdict = judge_syn(frame, packet, mtu);
    } else if (is_data && rule != NULL && now->extra != divert_extra_all_udp) {
        verdict = judge_data(frame, packet, rule, now, mtu);
    } else if (is_udp(packet)) {
        verdict = judge_options(frame, packet, now);
    } else {
        remember(frame, &packet->flow, 0);
    }
    if (packet->is_first_fragment) {
        const __u32 followed = verdict == divert ? lane : 0;
        bpf_map_update_elem(&fragmented, &datagram, &followed, BPF_ANY);
    }
    return (int)(verdict | lane << 2);
}
