"""The steps of scripts/soak, in the lab that the scenario tests use."""

import contextlib
import hashlib
import itertools
import random
import select
import signal
import socket
import struct
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any

import web
from daemons import Bird
from lab import WIRE, Lab
from program import ROOT, memory_kib, wait_for
from routers import ROUTER, TWINS, addresses, forwarded_by_linux, prepare_for_twins
from sites import Sites, rules

SIZES = (8, 100, 1100, 1400, 1472, 4000, 9000, 20000, 65507)
WEIGHTS = (20, 20, 10, 15, 10, 15, 6, 3, 1)
FLAGS = ("--path-timeout", "30s", "--raise-timer", "30s", "--metrics", web.PORT)
FEED = 20_000
# Not the pages of files. Linux takes those back at any time, which would hide a leak.
OWN_MEMORY = ("RssAnon", "RssShmem", "HugetlbPages")


def datagram(number: int, size: int) -> bytes:
    start = struct.pack("!IHH", number, size, 0)
    return start + hashlib.shake_128(start).digest(size - len(start))


class Traffic:
    """Numbered datagrams between all hosts, in both IP versions, on flows that come and go."""

    def __init__(self, hosts: list[Any]) -> None:
        self.ways = [(source, version, target.udp(version)) for version in (4, 6)
                     for source, target in itertools.permutations(hosts, 2)]
        self.served: set[Any] = set()
        self.flows = [self.new_flow() for _ in range(32)]
        self.sent = 0
        self.arrived: set[int] = set()
        self.faults: Counter[str] = Counter()

    def new_flow(self) -> tuple[socket.socket, Any]:
        source, version, receiver = random.choice(self.ways)
        return source.udp(version), receiver.getsockname()

    def run(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            if random.random() < 0.01:
                self.flows.pop(0)[0].close()
                self.flows.append(self.new_flow())
            for size in random.choices(SIZES, WEIGHTS, k=3):
                sender, address = random.choice(self.flows)
                with contextlib.suppress(OSError):  # while a link is down
                    sender.sendto(datagram(self.sent, size), address)
                self.sent += 1
            self.receive(0)
            time.sleep(0.004)

    def receive(self, patience: float) -> None:
        while ready := select.select([receiver for _, _, receiver in self.ways], [], [], patience)[0]:
            data = ready[0].recv(1 << 16)
            if not data:  # a probe, while an end restarts
                continue
            if len(data) > 1500:
                self.served.add(ready[0])
            number, size = struct.unpack_from("!IH", data.ljust(6))
            if size not in SIZES or data != datagram(number, size):
                self.faults["wrong"] += 1
            elif number in self.arrived:
                self.faults["twice"] += 1
            self.arrived.add(number)


class Middle:
    """The router in the middle. It holds some eastbound packets back, and sends them on late."""

    HELD = "iifname west meta l4proto udp @th,64,4 5 drop"

    def __init__(self, sites: Sites) -> None:
        self.router = sites.router
        self.west, self.east = sites.router.wiretap("west"), sites.router.wiretap("east")
        self.link = sites.b.wiretap("west").getsockname()[4] + self.east.getsockname()[4]
        self.mtu = self.reordered = 0
        self.done = threading.Event()
        self.thread = threading.Thread(target=self.reorder, daemon=True)
        self.thread.start()

    def change(self, mtu: int, loss: int | None) -> None:
        """With no figure for the loss, nothing is reordered either."""
        self.mtu = 0
        self.router.narrow(mtu, *(() if loss is None else (self.router.loss(loss), self.HELD)))
        self.mtu = 0 if loss is None else mtu

    def reorder(self) -> None:
        while not self.done.is_set():
            with contextlib.suppress(OSError):
                mtu = self.mtu
                frame = self.west.recv(2048)
                ipv4 = frame[12:14] == b"\x08\x00"
                udp = 34 if ipv4 else 54
                whole_udp = frame[20:24:3] in (b"\x40\x11", b"\0\x11") if ipv4 else frame[20] == 17
                is_for_east = frame[30:33] == b"\x0a\0\2" if ipv4 else frame[38:42] == b"\xfd\0\0\2"
                fits = udp + 8 < len(frame) <= min(mtu, self.mtu) + 14
                if whole_udp and is_for_east and fits and frame[udp + 8] >> 4 == 5:
                    time.sleep(0.002)
                    self.east.send(self.link + frame[12:])
                    self.reordered += 1


class Ends:
    """Four sites around the router in the middle: two behind wires, one that is a host, and one behind a router."""

    def __init__(self, lab: Any, directory: Path) -> None:
        self.sites = sites = Sites(lab)
        self.host, self.router_box, self.behind = lab.hosts(3)
        for machine, name, network in ((self.host, "north", 3), (self.router_box, "south", 5)):
            lab.cable(machine, sites.router, names=("east", name))
            sites.router.join(name, network, 254)
        lab.cable(self.behind, self.router_box)
        self.host.join("east", 3, 1, 254)
        self.behind.join("east", 4, 1, 254)
        sites.router.run("ip route add 10.0.4.0/24 via 10.0.5.1; ip route add fd00:4::/64 via fd00:5::1")
        prepare_for_twins(self.router_box)
        self.hosts = [sites.a, sites.b, self.host, self.behind]
        self.boxes = {"near wire": sites.near_box, "far wire": sites.far_box, "host": self.host,
                      "router": self.router_box}
        for box in self.boxes.values():
            box.run("ip link set lo up")

        self.file = directory / "a.conf"
        self.configure_near_wire("apc=on")
        self.running = {
            "near wire": sites.near_box.surplus("--config", self.file, "--workers", 2, *FLAGS),
            "far wire": self.start_far_wire(),
            "host": self.host.surplus("east", "10.0.0.0/16", "fd00::/16", *FLAGS, command="host"),
            "router": self.router_box.surplus(*ROUTER, *WIRE, *TWINS, *addresses(west=(4, 254), east=(5, 1)),
                                              *self.rules_of("west", 4), *FLAGS)}
        self.feed = self.start_bgp()
        self.await_neighbours()

    @staticmethod
    def rules_of(inside: str, network: int) -> list[str]:
        return [word for other in {1, 2, 3, 4} - {network} for word in rules(inside, network, other, "apc=on")]

    def configure_near_wire(self, apc: str, more: str = "") -> None:
        others = "".join(f"endpoint = {rule}\n" for other in (3, 4) for rule in rules("lan", 1, other)[1::2])
        example = (ROOT / "packaging" / "examples" / "endpoint-a.conf").read_text()
        self.file.write_text(example.replace("apc=on", apc) + others + more)

    def start_far_wire(self) -> Any:
        return self.sites.far_box.surplus(*WIRE, *self.rules_of("east", 2), *FLAGS)

    def start_bgp(self) -> Any:
        """The router has no static route. The middle announces the other sites, and a feed that can be withdrawn."""
        def session(family: str, own: str, other: str, channel: str) -> str:
            return (f"protocol bgp bgp_{family} {{ local {own}; neighbor {other}; connect delay time 1;"
                    f"connect retry time 1; error wait time 1, 2; {family} {{ {channel} }}; }}\n")

        ends = {"ipv4": ("10.0.5.1 as 65001", "10.0.5.254 as 65002"),
                "ipv6": ("fd00:5::1 as 65001", "fd00:5::254 as 65002")}
        Bird(self.router_box, "router id 10.0.5.1; protocol device {}\n" + "".join(
            f"protocol kernel {{ {family} {{ export all; }}; }}"
            + session(family, ours, theirs, "import all; export none;")
            for family, (ours, theirs) in ends.items()))
        feed4 = "".join(f"route 20.{n >> 8}.{n & 255}.0/24 blackhole;" for n in range(FEED))
        feed6 = "".join(f"route 2001:db8:{n:x}::/48 blackhole;" for n in range(FEED // 5))
        return Bird(self.sites.router, f"""router id 10.0.5.254; protocol device {{}}
            protocol static {{ ipv4; route 10.0.0.0/16 blackhole; }}
            protocol static {{ ipv6; route fd00::/16 blackhole; }}
            protocol static feed4 {{ ipv4; {feed4} }}
            protocol static feed6 {{ ipv6; {feed6} }}
            """ + "".join(session(family, theirs, ours, "import none; export all;")
                          for family, (ours, theirs) in ends.items()))

    def await_neighbours(self) -> None:
        for (one, other), version in itertools.product(itertools.combinations(self.hosts, 2), (4, 6)):
            wait_for(lambda: one.ping(other.address[version]), 60)

    def has_feed(self) -> bool:
        return bool(self.running["router"].request(["route", "show", "20.0.7.0/24"])["result"])

    def routes_differ_from_linux(self) -> bool:
        in_linux = self.router_box.run("ip -4 route show proto bird; ip -6 route show proto bird").splitlines()
        ours = {route["prefix"] for route in self.running["router"].show("routes") if route["origin"] == "kernel"}
        return ours != {line.split()[0] for line in in_linux}


def soak(ends: Ends, seconds: float) -> None:
    sites, running = ends.sites, ends.running
    traffic, path = Traffic(ends.hosts), Middle(sites)
    totals = {}
    memory: dict[str, list[int]] = {name: [] for name in running}
    feed_flaps = 0

    rounds = max(int(seconds // 15), 4)
    for turn, apc in zip(range(rounds), itertools.cycle(("apc=off", "apc=on"))):
        path.change(random.randint(1280, 1500), random.choice((0, 1, 5)))
        ends.feed.ask("disable \\\"feed*\\\"")
        traffic.run(5)
        was_withdrawn = not ends.has_feed()
        ends.feed.ask("enable \\\"feed*\\\"")
        ends.configure_near_wire(apc, "mistake\n" * (turn % 5 == 4))
        running["near wire"].process.send_signal(signal.SIGHUP)
        traffic.run(5)
        feed_flaps += was_withdrawn and ends.has_feed()
        for name, box in ends.boxes.items():
            memory[name].append(memory_kib(running[name].process, *OWN_MEMORY))
            for page in ("status", "rules", "paths"):
                web.figures(box, f"/{page}.json")
        box, interface = random.choice(((sites.near_box, "east"), (sites.near_box, "west"), (sites.far_box, "west"),
                                        (ends.router_box, "east")))
        box.run(f"ip link set {interface} down")
        traffic.run(0.3)
        box.run(f"ip link set {interface} up")
        if turn == rounds // 4:
            totals["far wire, before its restart"] = running["far wire"].stop()
            running["far wire"] = ends.start_far_wire()
        traffic.run(4.7)
        print(f"{15 * (turn + 1):>5} s  {traffic.sent} sent  {len(traffic.arrived)} arrived  "
              f"{[each[-1] for each in memory.values()]} KiB  {dict(traffic.faults) or ''}", flush=True)

    path.change(1280, None)
    path.done.set()
    path.thread.join()
    ends.await_neighbours()
    traffic.receive(1)
    wait_for(lambda: ends.has_feed() and not ends.routes_differ_from_linux(), 60)
    for name, instance in running.items():
        totals[name] = instance.stop()  # which checks the balance, and that every buffer is back

    for name, counters in totals.items():
        shown = ("rx_packets", "created", "tx_packets", "consumed", "reassembled", "reloaded", "reload_refused")
        print(f"{name}:", *(f"{key} {total}" for key, total in counters.items()
                            if total and (key in shown or key.startswith("drop_"))), sep="  ")
    half = rounds // 2
    growth = {name: max(each[half:]) / max(each[:half]) - 1 for name, each in memory.items()}
    print(f"{path.reordered} packets were reordered, and the BGP feed went and came back {feed_flaps} times.")
    print("Peak memory in the second half, against the first:",
          ", ".join(f"{name} {grown:+.1%}" for name, grown in growth.items()))
    failures = {
        "a wrong or repeated datagram arrived": traffic.faults,
        "memory grew": max(growth.values()) > 0.02,
        "under half of the datagrams arrived": len(traffic.arrived) < traffic.sent // 2,
        "some pair of ends carried no large datagram": len(traffic.served) < len(traffic.ways),
        "the lab did not reorder, or its feed did not flap": not path.reordered or feed_flaps < half,
        "Linux forwarded for the router": forwarded_by_linux(ends.router_box)}
    if failed := [what for what, happened in failures.items() if happened]:
        sys.exit("failed: " + "; ".join(failed))
    print("passed")


if __name__ == "__main__":
    with Lab() as lab, tempfile.TemporaryDirectory() as scratch:
        soak(Ends(lab, Path(scratch)), float(sys.argv[1]))
