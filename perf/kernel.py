"""One TCP stream through a host pair and an offloaded wire, beside the kernel alone. It needs root."""

import json
import os
import statistics
import subprocess
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from lab import WIRE, Lab
from machines import MTU, Machines
from program import wait_for

HEADER = "| One TCP stream | Gbit/s | Peer | Gbit/s | Ratio | Range | Target |\n|---|--:|---|--:|--:|--:|--:|\n"
WIREGUARD_OVERHEAD = 60  # over IPv4

# The client, the server, and the server's address.
Ends = tuple[Any, Any, str]
Setup = Callable[[], AbstractContextManager[Ends]]


def hosts(has_surplus: bool) -> Setup:
    @contextmanager
    def setup() -> Iterator[Ends]:
        with Lab() as lab:
            machines = Machines(lab)
            if has_surplus:
                machines.start()
            yield machines.a, machines.b, machines.b.address[4]
    return setup


def wire(*flags: str) -> Setup:
    """With no flags, a Linux bridge."""
    @contextmanager
    def setup() -> Iterator[Ends]:
        with Lab() as lab:
            a, box, b = lab.chain(1500, 1500)
            box.surplus(*WIRE, *flags) if flags else box.bridge()
            a.join("east", 1, 1)
            b.join("west", 1, 2)
            wait_for(lambda: a.ping(b.address[4]))
            yield a, b, b.address[4]
    return setup


def wireguard(has_surplus: bool) -> Setup:
    @contextmanager
    def setup() -> Iterator[Ends]:
        with Lab() as lab:
            machines = Machines(lab).black_hole()
            if has_surplus:
                machines.start()
            for host, name in zip((machines.a, machines.b), machines.wireguard()):
                if not has_surplus:
                    host.run(f"ip link set {name} mtu {MTU - WIREGUARD_OVERHEAD}")
            yield machines.a, machines.b, "10.7.0.2"
    return setup


ROWS = [("Between two hosts that run `surplus host`", hosts(True), "without it", hosts(False), 0.95),
        ("Through a wire with `--offload on`", wire("--offload", "on"), "Linux bridge", wire(), 0.9),
        ("Through a wire without it", wire("--offload", "off"), "Linux bridge", wire(), None),
        ("In wireguard-go, by a host pair across a black hole", wireguard(True),
         "a lowered MTU", wireguard(False), 0.9)]


def rate(setup: Setup, seconds: int) -> float:
    with setup() as (client, server, address):
        server.start("iperf3", "-s", "-1", stdout=subprocess.DEVNULL)
        wait_for(lambda: ":5201" in server.run("ss -tln"))
        report = json.loads(client.run(f"iperf3 --json -c {address} --omit 1 -t {seconds}"))
        return float(report["end"]["sum_received"]["bits_per_second"]) / 1e9


def kernel_lines(pairs: int, seconds: int, is_wanted: Callable[[str], bool]) -> list[str]:
    lines = []
    for work, ours, peer_name, peer, target in ROWS:
        if not is_wanted(f"TCP {work}"):
            continue
        if os.geteuid() != 0:
            print(f"Left out, since network namespaces need root: {work}")
            continue
        rates = [(rate(ours, seconds), rate(peer, seconds)) for _ in range(pairs)]
        ratios = [mine / theirs for mine, theirs in rates]
        mine, theirs = (statistics.median(each) for each in zip(*rates))
        ratio = statistics.median(ratios)
        goal = "" if target is None else f"{target:g}{'' if ratio >= target else ', missed'}"
        lines.append(f"| {work} | {mine:.2f} | {peer_name} | {theirs:.2f} | {ratio:.2f} | "
                     f"{min(ratios):.2f}-{max(ratios):.2f} | {goal} |\n")
    return lines
