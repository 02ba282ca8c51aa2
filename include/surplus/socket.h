/* A UDP socket with options (RFC 9868) for C programs. It needs CAP_NET_RAW.
 *
 * It is used like a datagram socket: a call that fails returns -1, or NULL, and sets errno. One
 * socket serves one IP version, and one thread at a time. Zero each structure before filling it in:
 * later releases give a meaning to `reserved`. */
#ifndef SURPLUS_SOCKET_H
#define SURPLUS_SOCKET_H

/* NOLINTBEGIN(modernize-*, readability-identifier-naming) */
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

struct surplus_socket;

/* Flags of surplus_open. */
enum {
    SURPLUS_FIND_PATH_MTU = 1 << 0, /* Run DPLPMTUD towards each peer that is sent to. */
    SURPLUS_ANSWER_PROBES = 1 << 1, /* Answer REQ with RES, and do not deliver probes. */
    SURPLUS_REQUIRE_APC = 1 << 2    /* Drop datagrams that lack a right APC. */
};

/* Bits of surplus_options.present. */
enum {
    SURPLUS_APC = 1 << 0, /* Sending computes it. Received, it was right. */
    SURPLUS_MDS = 1 << 1,
    SURPLUS_MRDS = 1 << 2,
    SURPLUS_REQ = 1 << 3,
    SURPLUS_RES = 1 << 4,
    SURPLUS_TIME = 1 << 5, /* Sending fills it in if time_value is 0. */
    SURPLUS_EXP = 1 << 6,
    SURPLUS_MIN_PMTU = 1 << 7 /* IPv6's Hop-by-Hop option (RFC 9268). */
};

/* Bits of surplus_options.flags. */
enum {
    /* For sending. By default, FRAG is used for what exceeds the path. */
    SURPLUS_NEVER_FRAGMENT = 1 << 0,
    SURPLUS_ALWAYS_FRAGMENT = 1 << 1,
    /* Both ways: the R flag of MinPMTU. */
    SURPLUS_RETURN_PMTU = 1 << 2,
    /* On receipt. Sending ignores them. */
    SURPLUS_REASSEMBLED = 1 << 8,
    SURPLUS_APC_BAD = 1 << 9,
    SURPLUS_OPTIONS_DISCARDED = 1 << 10, /* The surplus area was damaged. */
    SURPLUS_TRUNCATED = 1 << 11          /* The data did not fit the buffer. */
};

struct surplus_options {
    uint32_t present;
    uint32_t flags;
    uint32_t req;
    uint32_t res; /* Must be a token that the peer has sent. */
    uint32_t time_value;
    uint32_t time_echo;
    uint16_t mds;
    uint16_t mrds_size;
    uint16_t mrds_segments; /* At most 255. */
    uint16_t min_pmtu;      /* 0 is sent as the link's MTU. */
    uint16_t returned_pmtu;
    uint16_t min_length; /* For sending: pad the IP packet to this. */
    /* One EXP option. On receipt it is the first, and lasts until the next surplus_recvfrom. */
    uint16_t exp_id;
    uint16_t exp_size;
    const void* exp_data;
    uint64_t reserved[8];
};

/* The states of RFC 8899, section 5.2. */
enum { SURPLUS_DISABLED, SURPLUS_BASE, SURPLUS_SEARCHING, SURPLUS_SEARCH_COMPLETE, SURPLUS_ERROR };

struct surplus_path {
    uint32_t max_packet_size; /* The largest IP packet that is sent whole. */
    uint32_t max_data_size;   /* The user data that fits it, with no options. */
    uint32_t state;
    uint32_t peer_answers;
    uint32_t mrds_size; /* What the peer reassembles, or the least that the RFC allows. */
    uint32_t mrds_segments;
    uint64_t rtt_ns; /* 0 until it is measured. */
    uint64_t reserved[8];
};

/* Opens a socket and binds it. The address may be unspecified, and the port 0. */
struct surplus_socket* surplus_open(const struct sockaddr* local, socklen_t local_size,
                                    unsigned flags);
void surplus_close(struct surplus_socket* socket);

/* For poll or epoll. Whenever it is readable, call surplus_recvfrom with a timeout of 0 until that
 * fails with EAGAIN, which also runs the timers. */
int surplus_fd(const struct surplus_socket* socket);
/* The local port, in the machine's byte order. */
uint16_t surplus_port(const struct surplus_socket* socket);

/* Returns `size`. `options` may be NULL. EMSGSIZE says that the datagram is more than the peer can
 * reassemble, or than can be sent whole, and EINVAL that the RFCs forbid the options. */
ssize_t surplus_sendto(struct surplus_socket* socket, const void* data, size_t size,
                       const struct surplus_options* options, const struct sockaddr* to,
                       socklen_t to_size);

/* Returns the bytes that it put into `buffer`, or fails with EAGAIN after `timeout_ms`. A negative
 * timeout is for ever, or until a signal (EINTR). `options` and `from` may be NULL. */
ssize_t surplus_recvfrom(struct surplus_socket* socket, void* buffer, size_t size, int timeout_ms,
                         struct surplus_options* options, struct sockaddr* from,
                         socklen_t* from_size);

/* What is known of the path to a peer. With SURPLUS_FIND_PATH_MTU, this starts the search too. */
int surplus_get_path(struct surplus_socket* socket, const struct sockaddr* to, socklen_t to_size,
                     struct surplus_path* path);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*, readability-identifier-naming) */

#endif
