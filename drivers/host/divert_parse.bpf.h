// SPDX-License-Identifier: BSD-3-Clause OR GPL-2.0-only
//
// Parses just enough of a frame to tell whether a node might act on it. In doubt it assumes so,
// which is safe, since the nodes forward unchanged whatever does not concern them.
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <linux/udp.h>

// These headers need the kernel's types, which are included above.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

enum kind {
    ordinary,  // No node acts on it.
    unusual,   // It has headers that this parser does not follow.
    plain_udp,
    other_udp,  // It has a surplus area, or a wrong length.
    first_fragment,
    later_fragment,
    tcp_syn,
    udp_error,  // An ICMP error about UDP. Its flow is the reverse of the one that it quotes.
};

struct flow {
    __be32 source[4];
    __be32 destination[4];
    __be16 source_port;
    __be16 destination_port;
    __u16 ip_version;  // 0 where the addresses are not known.
    __u16 side;        // The side by which the packet came in.
};

struct packet {
    struct flow flow;
    __u32 kind;
    __u32 has_ports;
    __u32 protocol;
    __u32 l3;
    __u32 data;  // The end of the headers, which each segment of a GSO frame repeats.
    __u32 ip_size;
    __u32 udp_length;
    __u32 fragment_id;
    __u32 is_first_fragment;
};

#define LOAD(frame, offset, object) \
    (bpf_skb_load_bytes(frame, offset, &(object), sizeof(object)) == 0)

static __always_inline int is_extension_header(__u32 protocol) {
    return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
           protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_AH || protocol == IPPROTO_DSTOPTS;
}

static __always_inline enum kind parse_udp(struct __sk_buff* frame, struct packet* packet) {
    struct udphdr udp;
    if (!LOAD(frame, packet->data, udp)) {
        return other_udp;
    }
    packet->flow.source_port = udp.source;
    packet->flow.destination_port = udp.dest;
    const __u32 payload = packet->l3 + packet->ip_size - packet->data;
    packet->data += sizeof udp;
    packet->udp_length = bpf_ntohs(udp.len);
    packet->has_ports = payload >= sizeof udp && packet->udp_length == payload;
    return packet->has_ports ? plain_udp : other_udp;
}

// Reads a first fragment's ports too, so that its flow's later datagrams do not overtake it.
static __always_inline enum kind parse_fragment(struct __sk_buff* frame, struct packet* packet,
                                                int is_first) {
    if (packet->protocol != IPPROTO_UDP) {
        return packet->flow.ip_version == 6 && is_extension_header(packet->protocol) ? unusual
                                                                                     : ordinary;
    }
    if (!is_first) {
        return later_fragment;
    }
    parse_udp(frame, packet);
    packet->has_ports = 0;
    packet->is_first_fragment = 1;
    return first_fragment;
}

static __always_inline enum kind parse_tcp(struct __sk_buff* frame, struct packet* packet) {
    struct tcphdr tcp;
    if (!LOAD(frame, packet->data, tcp)) {
        return ordinary;
    }
    packet->flow.source_port = tcp.source;
    packet->flow.destination_port = tcp.dest;
    packet->data += 4 * tcp.doff;
    return tcp.syn ? tcp_syn : ordinary;
}

static __always_inline enum kind parse_icmp(struct __sk_buff* frame, struct packet* packet) {
    enum { unreachable = 3, time_exceeded = 11, parameter_problem = 12 };
    struct {
        __u8 type;
        __u8 rest[7];
        struct iphdr quote;
    } error;
    if (!LOAD(frame, packet->data, error) || error.quote.protocol != IPPROTO_UDP ||
        (error.type != unreachable && error.type != time_exceeded &&
         error.type != parameter_problem)) {
        return ordinary;
    }
    packet->flow.source[0] = error.quote.daddr;
    packet->flow.destination[0] = error.quote.saddr;
    return udp_error;
}

static __always_inline enum kind parse_icmpv6(struct __sk_buff* frame, struct packet* packet) {
    enum { first_informational = 128 };
    struct {
        __u8 type;
        __u8 rest[7];
        struct ipv6hdr quote;
    } error;
    if (!LOAD(frame, packet->data, error) || error.type >= first_informational ||
        (error.quote.nexthdr != IPPROTO_UDP && !is_extension_header(error.quote.nexthdr))) {
        return ordinary;
    }
    __builtin_memcpy(packet->flow.source, &error.quote.daddr, sizeof error.quote.daddr);
    __builtin_memcpy(packet->flow.destination, &error.quote.saddr, sizeof error.quote.saddr);
    return udp_error;
}

static __always_inline enum kind parse_transport(struct __sk_buff* frame, struct packet* packet) {
    switch (packet->protocol) {
    case IPPROTO_TCP: return parse_tcp(frame, packet);
    case IPPROTO_UDP: return parse_udp(frame, packet);
    case IPPROTO_ICMP: return parse_icmp(frame, packet);
    case IPPROTO_ICMPV6: return parse_icmpv6(frame, packet);
    default: return ordinary;
    }
}

// Sets the IP size, and returns false if the frame is too short. A GSO frame's length is not used,
// since the frame may exceed any IP length.
static __always_inline int take_length(struct __sk_buff* frame, struct packet* packet,
                                       __u32 length) {
    if (frame->gso_size == 0) {
        packet->ip_size = length;
    }
    return packet->l3 + packet->ip_size <= frame->len &&
           packet->l3 + packet->ip_size >= packet->data;
}

static __always_inline enum kind parse_ipv4(struct __sk_buff* frame, struct packet* packet) {
    enum { more_fragments = 0x2000, offset_mask = 0x1fff };
    struct iphdr ip;
    if (!LOAD(frame, packet->l3, ip) || ip.version != 4 || ip.ihl < 5) {
        return unusual;
    }
    packet->data += 4 * ip.ihl;
    if (!take_length(frame, packet, bpf_ntohs(ip.tot_len))) {
        return unusual;
    }
    packet->flow.ip_version = 4;
    packet->flow.source[0] = ip.saddr;
    packet->flow.destination[0] = ip.daddr;
    packet->protocol = ip.protocol;
    packet->fragment_id = ip.id;
    const __u32 fragment = bpf_ntohs(ip.frag_off) & (more_fragments | offset_mask);
    return fragment != 0 ? parse_fragment(frame, packet, fragment == more_fragments)
                         : parse_transport(frame, packet);
}

static __always_inline enum kind parse_ipv6(struct __sk_buff* frame, struct packet* packet) {
    enum { offset_mask = 0xfff8 };
    struct ipv6hdr ip;
    packet->data += sizeof ip;
    if (!LOAD(frame, packet->l3, ip) || ip.version != 6 ||
        !take_length(frame, packet, sizeof ip + bpf_ntohs(ip.payload_len))) {
        return unusual;
    }
    packet->flow.ip_version = 6;
    __builtin_memcpy(packet->flow.source, &ip.saddr, sizeof ip.saddr);
    __builtin_memcpy(packet->flow.destination, &ip.daddr, sizeof ip.daddr);
    packet->protocol = ip.nexthdr;

    struct {
        __u8 next_header;
        __u8 reserved;
        __be16 offset;
        __be32 id;
    } fragment;
    if (ip.nexthdr == IPPROTO_FRAGMENT && LOAD(frame, packet->data, fragment)) {
        packet->protocol = fragment.next_header;
        packet->fragment_id = fragment.id;
        packet->data += sizeof fragment;
        return parse_fragment(frame, packet, (bpf_ntohs(fragment.offset) & offset_mask) == 0);
    }
    return is_extension_header(ip.nexthdr) ? unusual : parse_transport(frame, packet);
}

// `packet` must be zeroed. The kernel may already have stripped one more VLAN tag.
static __always_inline enum kind parse(struct __sk_buff* frame, struct packet* packet) {
    enum { max_tags = 3, tag_size = 4 };
    for (__u32 l3 = ETH_HLEN; l3 <= ETH_HLEN + max_tags * tag_size; l3 += tag_size) {
        __be16 type = 0;
        if (!LOAD(frame, l3 - sizeof type, type)) {
            break;
        }
        packet->l3 = packet->data = l3;
        packet->ip_size = frame->len - l3;
        switch (bpf_ntohs(type)) {
        case ETH_P_IP: return parse_ipv4(frame, packet);
        case ETH_P_IPV6: return parse_ipv6(frame, packet);
        case ETH_P_8021Q:
        case ETH_P_8021AD:
        case ETH_P_QINQ1: continue;
        case ETH_P_PPP_SES:
        case ETH_P_MPLS_UC:
        case ETH_P_MPLS_MC: return unusual;
        default: return ordinary;
        }
    }
    return unusual;
}

// Like `parse`, for a packet that has no link header.
static __always_inline enum kind parse_bare(struct __sk_buff* frame, struct packet* packet) {
    packet->ip_size = frame->len;
    return frame->protocol == bpf_htons(ETH_P_IP)     ? parse_ipv4(frame, packet)
           : frame->protocol == bpf_htons(ETH_P_IPV6) ? parse_ipv6(frame, packet)
                                                      : ordinary;
}

static __always_inline int is_udp(const struct packet* packet) {
    return packet->kind >= plain_udp && packet->kind <= later_fragment;
}

// A fast test for TCP without SYN, which most of a host's frames are. It calls no BPF helper, and
// so returns false for IP options, extension headers, or headers outside the linear data.
static __always_inline int is_common_tcp(const struct __sk_buff* frame) {
    const struct ethhdr* ethernet = (const void*)(long)frame->data;
    const void* end = (const void*)(long)frame->data_end;
    const struct iphdr* ipv4 = (const void*)(ethernet + 1);
    const struct ipv6hdr* ipv6 = (const void*)(ethernet + 1);
    const struct tcphdr* over_ipv4 = (const void*)(ipv4 + 1);
    const struct tcphdr* over_ipv6 = (const void*)(ipv6 + 1);
    if ((const void*)(over_ipv4 + 1) > end) {
        return 0;
    }
    if (ethernet->h_proto == bpf_htons(ETH_P_IP)) {
        return ipv4->ihl == 5 && ipv4->protocol == IPPROTO_TCP && !over_ipv4->syn;
    }
    return ethernet->h_proto == bpf_htons(ETH_P_IPV6) && (const void*)(over_ipv6 + 1) <= end &&
           ipv6->nexthdr == IPPROTO_TCP && !over_ipv6->syn;
}

// A fast parser for unfragmented plain UDP. Returns the IP size, or 0 for anything else.
static __always_inline __u32 read_common_udp(const struct __sk_buff* frame, int is_ethernet,
                                             struct flow* flow) {
    enum { fragment_mask = 0x3fff };
    const __u32 l3 = is_ethernet ? ETH_HLEN : 0;
    const struct ethhdr* ethernet = (const void*)(long)frame->data;
    const void* end = (const void*)(long)frame->data_end;
    const struct iphdr* ipv4 = (const void*)ethernet + l3;
    const struct ipv6hdr* ipv6 = (const void*)ipv4;
    const struct udphdr* udp = (const void*)(ipv4 + 1);
    if ((const void*)(udp + 1) > end || frame->gso_size != 0) {
        return 0;
    }
    const __be16 type = is_ethernet ? ethernet->h_proto : (__be16)frame->protocol;
    if (type == bpf_htons(ETH_P_IP)) {
        const __u32 size = bpf_ntohs(ipv4->tot_len);
        flow->ip_version = 4;
        flow->source[0] = ipv4->saddr;
        flow->destination[0] = ipv4->daddr;
        flow->source_port = udp->source;
        flow->destination_port = udp->dest;
        return ipv4->ihl == 5 && ipv4->protocol == IPPROTO_UDP &&
                       (ipv4->frag_off & bpf_htons(fragment_mask)) == 0 &&
                       bpf_ntohs(udp->len) + sizeof *ipv4 == size
                   ? size
                   : 0;
    }
    udp = (const void*)(ipv6 + 1);
    if (type != bpf_htons(ETH_P_IPV6) || (const void*)(udp + 1) > end ||
        ipv6->nexthdr != IPPROTO_UDP || udp->len != ipv6->payload_len) {
        return 0;
    }
    flow->ip_version = 6;
    __builtin_memcpy(flow->source, &ipv6->saddr, sizeof ipv6->saddr);
    __builtin_memcpy(flow->destination, &ipv6->daddr, sizeof ipv6->daddr);
    flow->source_port = udp->source;
    flow->destination_port = udp->dest;
    return sizeof *ipv6 + bpf_ntohs(udp->len);
}
