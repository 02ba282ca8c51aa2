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

from lab import Lab
from program import ROOT
from sites import Sites

SIZES = (8, 100, 1100, 1400, 1472, 4000, 9000, 20000, 65507)
WEIGHTS = (20, 20, 10, 15, 10, 15, 6, 3, 1)
FLAGS = ("--path-timeout", "30s", "--raise-timer", "30s")


def datagram(number: int, size: int) -> bytes:
    start = struct.pack("!IHH", number, size, 0)
    return start + hashlib.shake_128(start).digest(size - len(start))


class Traffic:
    """Numbered datagrams in both directions and both IP versions, on flows that come and go."""

    def __init__(self, sites: Sites) -> None:
        self.ways = [(source, version, target.udp(version)) for version in (4, 6)
                     for source, target in ((sites.a, sites.b), (sites.b, sites.a))]
        self.flows = [self.new_flow() for _ in range(16)]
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
                if whole_udp and udp + 8 < len(frame) <= min(mtu, self.mtu) + 14 and frame[udp + 8] >> 4 == 5:
                    time.sleep(0.002)
                    self.east.send(self.link + frame[12:])
                    self.reordered += 1


def resident_kib(instance: Any) -> int:
    return int(Path(f"/proc/{instance.process.pid}/statm").read_text().split()[1]) * 4


def soak(sites: Sites, directory: Path, seconds: float) -> None:
    examples = ROOT / "packaging" / "examples"
    rules = (examples / "endpoint-a.conf").read_text()
    (directory / "a.conf").write_text(rules)
    near = sites.near_box.surplus("--config", directory / "a.conf", "--workers", 2, *FLAGS)
    far = sites.far_box.surplus("--config", examples / "endpoint-b.conf", *FLAGS)
    sites.await_neighbours()
    traffic, path = Traffic(sites), Middle(sites)
    totals, memory = [], []

    rounds = max(int(seconds // 15), 4)
    for turn, apc in zip(range(rounds), itertools.cycle(("apc=off", "apc=on"))):
        path.change(random.randint(1280, 1500), random.choice((0, 1, 5)))
        traffic.run(5)
        (directory / "a.conf").write_text(rules.replace("apc=on", apc) + "mistake\n" * (turn % 5 == 4))
        near.process.send_signal(signal.SIGHUP)
        traffic.run(5)
        box, interface = random.choice(((sites.near_box, "east"), (sites.near_box, "west"), (sites.far_box, "west")))
        box.run(f"ip link set {interface} down")
        traffic.run(0.3)
        box.run(f"ip link set {interface} up")
        if turn == rounds // 2:
            totals.append(far.stop())
            far = sites.far_box.surplus("--config", examples / "endpoint-b.conf", *FLAGS)
        traffic.run(4.7)
        memory.append(resident_kib(near))
        print(f"{15 * (turn + 1):>5} s  {traffic.sent} sent  {len(traffic.arrived)} arrived  "
              f"{memory[-1]} KiB  {dict(traffic.faults) or ''}", flush=True)

    path.change(1280, None)
    path.done.set()
    path.thread.join()
    sites.await_neighbours()
    traffic.receive(1)
    totals += [near.stop(), far.stop()]  # each checks the balance, and that every buffer is back

    for name, counters in zip(("far, before its restart", "near", "far"), totals):
        shown = ("rx_packets", "created", "tx_packets", "consumed", "reassembled", "reloaded", "reload_refused")
        print(f"{name}:", *(f"{key} {total}" for key, total in counters.items()
                            if total and (key in shown or key.startswith("drop_"))), sep="  ")
    growth = memory[-1] / memory[len(memory) // 2] - 1
    print(f"{path.reordered} packets reordered; memory grew by {growth:.1%} in the second half")
    if traffic.faults or growth > 0.02 or len(traffic.arrived) < traffic.sent // 2 or not path.reordered:
        sys.exit("failed")
    print("passed")


if __name__ == "__main__":
    with Lab() as lab, tempfile.TemporaryDirectory() as scratch:
        soak(Sites(lab), Path(scratch), float(sys.argv[1]))
