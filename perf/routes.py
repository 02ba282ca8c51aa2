#!/usr/bin/python3
"""Feeds a router 1,000,000 IPv4 and 200,000 IPv6 routes through Linux, and times it. Needs root.

The prefixes are random, with lengths like those of the Internet's table, and in no order. Meanwhile 200 flows cross
the router under an endpoint rule, so that there are packets to lose and timers to be late.
"""

import random
import socket
import struct
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))
from lab import WIRE, Lab, hear  # noqa: E402
from program import Instance, memory_kib, wait_for  # noqa: E402
from routers import ROUTER, TWINS, addresses, prepare_for_twins  # noqa: E402
from sites import rules  # noqa: E402

IPV4_LENGTHS = {24: 60, 23: 10, 22: 12, 21: 5, 20: 5, 19: 3, 18: 2, 17: 1, 16: 2}
IPV6_LENGTHS = {48: 50, 44: 10, 40: 10, 36: 5, 32: 20, 29: 5}


def prefixes(count: int, lengths: dict[int, int], first: int, last: int, size: int) -> list[str]:
    """Between two values of the first 16 bits."""
    chance, bits = random.Random(count), size * 8
    found: dict[str, None] = {}
    while len(found) < count:
        for length in chance.choices(list(lengths), list(lengths.values()), k=count - len(found)):
            value = chance.randrange(first << bits - 16, last << bits - 16) >> bits - length << bits - length
            text = socket.inet_ntop(socket.AF_INET if size == 4 else socket.AF_INET6, value.to_bytes(size, "big"))
            if not text.startswith(("10.", "127.", "169.254.")):
                found[f"{text}/{length}"] = None
    return list(found)


def netlink_request(prefix: str, gateway: str) -> bytes:
    """RTM_NEWROUTE, with no acknowledgement."""
    address, length = prefix.split("/")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    body = struct.pack("8BI", family, int(length), 0, 0, 254, 186, 0, 1, 0)
    for kind, text in ((1, address), (5, gateway)):
        octets = socket.inet_pton(family, text)
        body += struct.pack("HH", 4 + len(octets), kind) + octets
    return struct.pack("IHHII", 16 + len(body), 24, 0x601, 0, 0) + body


class Traffic:
    """1,000 datagrams a second, for at most two minutes."""

    def __init__(self, a: Any, b: Any) -> None:
        self.senders, self.receiver = [a.udp(4) for _ in range(200)], b.udp(4)
        self.sent = self.received = 0
        self.is_done = False

    def run(self) -> None:
        self.receiver.setblocking(False)
        start = time.monotonic()
        while not self.is_done and self.sent < 120_000:
            time.sleep(max(0, start + self.sent / 1000 - time.monotonic()))
            self.senders[self.sent % len(self.senders)].sendto(bytes(1400), self.receiver.getsockname())
            self.sent += 1
            self.collect()
        time.sleep(1)
        self.collect()

    def collect(self) -> None:
        try:
            while True:
                self.received += len(self.receiver.recv(2000)) == 1400
        except BlockingIOError:
            pass


def through_linux(routes: list[tuple[str, str]], by_ip: bool) -> None:
    batch = "".join(f"route add {prefix} via {gateway}\n" for prefix, gateway in routes)
    requests = [b"".join(netlink_request(*route) for route in routes[at:at + 1000])
                for at in range(0, len(routes), 1000) if not by_ip]
    with Lab() as lab, ThreadPoolExecutor() as background, tempfile.NamedTemporaryFile("w") as file:
        print(batch, file=file, flush=True)
        a, box, far, b = lab.chain(1500, 1500, 1500)
        a.join("east", 1, 1, 254)
        b.join("west", 2, 1, 254)
        b.run("for n in $(seq 2 16); do ip address add 10.0.2.$n/24 dev west; ip address add fd00:2::$n/64 dev west;"
              "done")
        prepare_for_twins(box)
        flags = (*ROUTER, *WIRE, *TWINS, *addresses(west=(1, 254), east=(2, 254)), *rules("west", 1, 2, "apc=on"))
        router = box.surplus(*flags)
        far.surplus(*WIRE, *rules("east", 2, 1, "apc=on"))
        wait_for(lambda: a.ping(b.address[4]) and a.ping(b.address[6]))
        traffic = Traffic(a, b)
        running = background.submit(traffic.run)
        time.sleep(3)

        before, start = router.show("counters"), time.monotonic()
        if by_ip:
            box.run(f"ip -batch {file.name}")
        kernel = box.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        for each in requests:
            kernel.send(each)
        fed = time.monotonic()
        # After an overrun the routes come in another order, so the last one alone proves nothing.
        for prefix, _ in [routes[-1], max(routes), *routes[::len(routes) // 100]]:
            wait_for(lambda: router.request(["route", "show", prefix])["result"], 60)
        followed, after = time.monotonic(), router.show("counters")
        traffic.is_done = True
        running.result()

        wiretap, last = b.wiretap("west"), routes[-1][0].split("/")[0]
        a.udp(6).sendto(b"the last route", (last, 9))
        wait_for(lambda: hear(wiretap).endswith(b"the last route"))
        grown = {name: after[name] - before[name] for name in after}
        print(f"From {'ip -batch' if by_ip else 'a bare netlink socket'}: Linux took {fed - start:.1f} s, and "
              f"the router {followed - fed:.2f} s more, with {grown['netlink_overruns']} overruns, "
              f"in {memory_kib(router.process, 'VmRSS') >> 10} MiB. "
              f"{traffic.sent - traffic.received} of {traffic.sent} datagrams were lost. {grown['probe_sent']} probes "
              f"were sent, and {grown['timer_late']} timers were over 10 ms late.")
        if not by_ip:
            print(f"{count_routes(router, 'kernel')} routes are listed.")
            router.stop()
            start = time.monotonic()
            box.surplus(*flags)
            print(f"A restart with them is ready after {time.monotonic() - start:.1f} s.")


def count_routes(router: Any, origin: str) -> int:
    count, page = 0, {"next": ""}
    while "next" in page:
        page = router.request(["show", "routes", page["next"]])["result"]
        rows: Any = page["rows"]
        count += sum(row["origin"] == origin for row in rows)
    return count


def from_a_file(routes: list[tuple[str, str]]) -> None:
    with tempfile.NamedTemporaryFile("w") as file:
        print("".join(f"{prefix} via {gateway}\n" for prefix, gateway in routes), file=file, flush=True)
        start = time.monotonic()
        with Instance(*ROUTER, "--port", "a=dpdk:net_null0,no-rx=1", *addresses(a=(2, 254)),
                      "--route-file", file.name) as router:
            ready = time.monotonic()
            router.request(["route", "add", "198.51.100.128/25=10.0.2.1"])
            print(f"From a file: ready after {ready - start:.1f} s, "
                  f"in {memory_kib(router.process, 'VmRSS') >> 10} MiB. "
                  f"One more route took {(time.monotonic() - ready) * 1000:.1f} ms.")


def longest_gap_at_a_dead_link() -> None:
    """A datagram each millisecond, by a route that has another with a higher metric."""
    with Lab() as lab, ThreadPoolExecutor() as background:
        a, box, b = lab.chain(1500, 1500)
        lab.cable(box, b, names=("north", "south"))
        a.join("east", 1, 1, 254)
        b.join("south", 3, 1)
        b.join("west", 2, 1, 254)
        b.run("ip address add 10.7.0.1 dev west")
        b.address[4] = "10.7.0.1"
        box.surplus(*ROUTER, *WIRE, "--port", "north=iface:north", "--route", "10.7.0.0/16 via 10.0.3.1", "--route",
                    "10.7.0.0/16 via 10.0.2.1 metric 1", *addresses(west=(1, 254), east=(2, 254), north=(3, 254)))
        losses = []
        for _ in range(10):
            time.sleep(1.5)
            traffic = Traffic(a, b)
            running = background.submit(traffic.run)
            b.run("sleep 0.2; ip link set south down; sleep 0.5")
            traffic.is_done = True
            running.result()
            b.run("ip link set south up")
            losses.append(traffic.sent - traffic.received)
        print(f"A link that died ten times cost {min(losses)} to {max(losses)} ms of traffic.")


def main() -> None:
    routes = [(prefix, f"10.0.2.{1 + number % 16}")
              for number, prefix in enumerate(prefixes(1_000_000, IPV4_LENGTHS, 0x0100, 0xE000, 4))]
    routes += [(prefix, f"fd00:2::{1 + number % 16}")
               for number, prefix in enumerate(prefixes(200_000, IPV6_LENGTHS, 0x2001, 0x2C10, 16))]
    through_linux(routes, by_ip=True)
    through_linux(routes, by_ip=False)
    from_a_file(routes)
    longest_gap_at_a_dead_link()


if __name__ == "__main__":
    main()
