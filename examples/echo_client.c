// Sends one datagram of any size, under a CRC32c, and waits for it to come back.
//
//     cc echo_client.c $(pkg-config --cflags --libs libsurplus) -o echo_client
//     sudo ./echo_client 192.0.2.7 7 20000
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <surplus/socket.h>

static char data[65535];
static char reply[65535];

static int fail(const char* what) {
    perror(what);
    return 1;
}

int main(int argc, char** argv) {
    const struct addrinfo udp = {.ai_socktype = SOCK_DGRAM};
    struct addrinfo* server = NULL;
    const size_t size = argc == 4 ? strtoul(argv[3], NULL, 10) : 0;
    if (size == 0 || size > sizeof data || getaddrinfo(argv[1], argv[2], &udp, &server) != 0) {
        fputs("usage: echo_client ADDRESS PORT BYTES\n", stderr);
        return 2;
    }
    memset(data, 'x', size);

    const struct sockaddr_storage any = {.ss_family = (sa_family_t)server->ai_family};
    struct surplus_socket* socket = surplus_open((const struct sockaddr*)&any, sizeof any,
                                                 SURPLUS_FIND_PATH_MTU | SURPLUS_ANSWER_PROBES);
    if (socket == NULL) {
        return fail("cannot open a socket");
    }

    // The answer to the first probe says how much the peer can reassemble.
    struct surplus_path path;
    do {
        surplus_recvfrom(socket, reply, sizeof reply, 10, NULL, NULL, NULL);
        if (surplus_get_path(socket, server->ai_addr, server->ai_addrlen, &path) != 0) {
            return fail("cannot reach the server");
        }
    } while (path.state == SURPLUS_BASE);

    const struct surplus_options options = {.present = SURPLUS_APC};
    if (surplus_sendto(socket, data, size, &options, server->ai_addr, server->ai_addrlen) < 0) {
        return fail("cannot send");
    }
    const ssize_t got = surplus_recvfrom(socket, reply, sizeof reply, 3000, NULL, NULL, NULL);
    if (got != (ssize_t)size || memcmp(data, reply, size) != 0) {
        fputs("it did not come back\n", stderr);
        return 1;
    }
    printf("%zu bytes came back\n", size);
    surplus_close(socket);
    freeaddrinfo(server);
    return 0;
}
