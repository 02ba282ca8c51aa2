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


def delivers(sender, receiver, seconds=3):
    """Whether 20,000 bytes cross within that time."""
    missing, deadline = 20000, time.monotonic() + seconds
    sender.sendall(bytes(missing))
    while missing and not silent(receiver, max(deadline - time.monotonic(), 0.001)):
        if not (data := receiver.recv(missing)):
            break
        missing -= len(data)
    return missing == 0


def stalls(sender, receiver):
    """For where that is expected. A busy machine needs the longer wait of `delivers`."""
    return not delivers(sender, receiver, 0.8)
