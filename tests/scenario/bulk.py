"""A program that sends as fast as a blocking socket lets it, and its receiver."""

import socket
import sys
import threading

SO_RCVBUFFORCE = 33
SENDER = """
import socket, sys
address, port, count, size = sys.argv[1], *map(int, sys.argv[2:])
sender = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
rest = bytes(size - 4)
for number in range(count):
    sender.sendto(number.to_bytes(4, "big") + rest, (address, port))
"""


def shape(host, interface, rate="100mbit"):
    host.run(f"tc qdisc add dev {interface} root handle 1: tbf rate {rate} burst 32k limit 2m;"
             f"tc qdisc add dev {interface} parent 1:1 pfifo limit 1000")


class Bulk:
    def __init__(self, source, receiver, count, size):
        self.count, self.numbers = count, []
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 512 << 20)
        self.process = source.start(sys.executable, "-c", SENDER, *receiver.getsockname()[:2], count, size)
        self.thread = threading.Thread(target=self.receive, args=(receiver, size))
        self.thread.start()

    def receive(self, receiver, size):
        while len(self.numbers) < self.count:
            try:
                data = receiver.recv(1 << 16)
            except TimeoutError:
                if self.process.poll() is None:
                    continue
                return
            self.numbers.append(int.from_bytes(data[:4], "big") if len(data) == size else None)

    def arrivals(self):
        """How many have arrived in the end. Each may do so once."""
        self.thread.join(120)
        assert self.process.wait(10) == 0
        assert None not in self.numbers and len(set(self.numbers)) == len(self.numbers)
        return len(self.numbers)
