"""Runs in the guest. It holds both ends of some traffic, each in its network namespace, and prints what arrived."""

import ctypes
import json
import os
import socket
import struct
import sys

SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33
LARGE, TCP_BYTES = [1400, 8000, 30000], 200000
# For what must arrive on any path.
LONG = 10


def open_socket(namespace, address, kind):
    with open(f"/run/netns/{namespace}") as there:
        assert ctypes.CDLL(None).setns(there.fileno(), 0) == 0
    opened = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    opened.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    opened.bind((address, 0))
    return opened


def datagrams(ends, sizes, timeout):
    """Sends them on a blocking socket with the default buffer. Returns the sizes of those that arrive unchanged."""
    sender, receiver = (open_socket(*end, socket.SOCK_DGRAM) for end in ends)
    filler = os.urandom(max(sizes))
    sent = [number.to_bytes(4, "big") + filler[4:size] for number, size in enumerate(sizes)]
    destination, missing = receiver.getsockname(), set(sent)
    for data in sent:
        sender.sendto(data, destination)
    receiver.settimeout(timeout)
    try:
        while missing:
            data = receiver.recv(1 << 16)
            assert data in missing, f"{len(data)} bytes arrived that were not sent, or arrived twice"
            missing.remove(data)
    except TimeoutError:
        pass
    return [len(data) for data in sent if data not in missing]


def connection(ends, timeout):
    client, listener = (open_socket(*end, socket.SOCK_STREAM) for end in ends)
    listener.listen()
    for each in (client, listener):
        each.settimeout(LONG)
    try:
        client.connect(listener.getsockname())
        server = listener.accept()[0]
    except TimeoutError:
        return "does not open"
    for each in (client, server):
        # A stalled connection must not go on sending into the next test.
        each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    for sender, receiver in ((client, server), (server, client)):
        data = os.urandom(TCP_BYTES)
        sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 4 * TCP_BYTES)
        sender.sendall(data)
        receiver.settimeout(timeout)
        try:
            assert receiver.makefile("rb").read(len(data)) == data
        except TimeoutError:
            return "stalls"
    return "carries"


def exchange(ends, timeout):
    """Small and large datagrams in both directions, and a TCP connection."""
    directions = (ends, ends[::-1])
    return {"small": [datagrams(each, [100], LONG) for each in directions],
            "large": [datagrams(each, LARGE, timeout) for each in directions], "tcp": connection(ends, timeout)}


def bulk(ends, timeout, size, count):
    return len(datagrams(ends, [size] * count, timeout))


if __name__ == "__main__":
    print(json.dumps([{"exchange": exchange, "bulk": bulk}[name](*arguments)
                      for name, *arguments in json.loads(sys.argv[1])]))
