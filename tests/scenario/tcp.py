"""TCP connections between the lab's hosts."""

import socket
import time

from lab import silent


def connection(client, server, version):
    """Both ends of it."""
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    listener, caller = server.socket(family), client.socket(family)
    listener.bind((server.address[version], 0))
    listener.listen()
    caller.connect(listener.getsockname())
    return caller, server.lab.cleanup.enter_context(listener.accept()[0])


def segment_sizes(ends):
    """With the 12 bytes of timestamps that Linux takes off."""
    return [end.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) + 12 for end in ends]


def stalls(sender, receiver):
    sender.sendall(bytes(20000))
    time.sleep(0.5)
    return silent(receiver) or len(receiver.recv(20000)) < 20000
