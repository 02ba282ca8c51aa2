"""Hosts and offloaded wires in network namespaces, beside the kernel alone. It needs root."""

import json
import re
import signal
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from lab import WIRE, Lab
from machines import MTU, Machines
from program import memory_kib, wait_for

HEADER = "| One stream | Gbit/s | Peer | Gbit/s | Ratio | Range | Target |\n|---|--:|---|--:|--:|--:|--:|\n"
HOST_HEADER = "| A host | Measured | Target |\n|---|--:|--:|\n"
WIREGUARD_OVERHEAD = 60  # over IPv4
PEERS = 1000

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


def wireguard(has_surplus: bool, is_black_hole: bool) -> Setup:
    @contextmanager
    def setup() -> Iterator[Ends]:
        with Lab() as lab:
            machines = Machines(lab).black_hole() if is_black_hole else Machines(lab)
            if has_surplus:
                machines.start()
            for host, name in zip((machines.a, machines.b), machines.wireguard()):
                if is_black_hole and not has_surplus:
                    host.run(f"ip link set {name} mtu {MTU - WIREGUARD_OVERHEAD}")
            yield machines.a, machines.b, "10.7.0.2"
    return setup


# What is sent, with surplus and with a peer; the least ratio; and iperf3's flags.
ROWS = [("TCP between two hosts that run `surplus host`", hosts(True), "without it", hosts(False), 0.95, ""),
        ("UDP of 1,400 bytes between them", hosts(True), "without it", hosts(False), 0.98, "-u -b 0 -l 1400"),
        ("TCP in wireguard-go between them", wireguard(True, False), "without it", wireguard(False, False), 0.98, ""),
        ("The same across a black hole", wireguard(True, True), "a lowered MTU", wireguard(False, True), 0.9, ""),
        ("TCP through a wire with `--offload on`", wire("--offload", "on"), "Linux bridge", wire(), 0.9, ""),
        ("TCP through a wire without it", wire("--offload", "off"), "Linux bridge", wire(), None, "")]


def rate(ends: Ends, flags: str) -> float:
    client, server, address = ends
    listener = server.start("iperf3", "-s", "-1", stdout=subprocess.DEVNULL)
    wait_for(lambda: ":5201" in server.run("ss -tln"))
    report = json.loads(client.run(f"iperf3 --json -c {address} -t 1 {flags}"))
    listener.wait(10)
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e9


def rates_in_turns(ours: Setup, peer: Setup, pairs: int, flags: str) -> list[tuple[float, float]]:
    """A first pair is left out, in which neighbours and the path's MTU are found."""
    with ours() as our_ends, peer() as peers_ends:
        return [(rate(our_ends, flags), rate(peers_ends, flags)) for _ in range(1 + pairs)][1:]


def processor_time(pid: int) -> float:
    return sum(int(each.read_text().split()[0]) for each in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def longest_gap(ping: Any) -> float:
    ping.send_signal(signal.SIGINT)
    times = [float(each) for each in re.findall(r"\[([\d.]+)\] 64 bytes", ping.stdout.read())]
    return max(later - earlier for earlier, later in zip(times, times[1:]))


def idle_cost(host: Any, seconds: int = 10) -> tuple[float, float]:
    """The share of a core, and resident MiB."""
    before = processor_time(host.process.pid)
    time.sleep(seconds)
    return (processor_time(host.process.pid) - before) / seconds, memory_kib(host.process, "VmRSS") / 1024


def cost_of_many_peers() -> tuple[float, float, float, float]:
    """Each has a rule of its own, answers, and is behind a black hole. Returns the time to start,
    the share of a core just after that, and the idle cost once the peers are greeted as rarely as they will be."""
    addresses = [f"10.8.{number // 250}.{number % 250 + 1}" for number in range(PEERS)]
    with Lab() as lab:
        machines = Machines(lab)
        machines.b.run("ip -batch -", input="".join(f"address add {each} dev lo\n" for each in addresses))
        machines.router.run("ip route add 10.8.0.0/16 via 10.0.2.1")
        machines.black_hole().start_far()
        before = time.monotonic()
        host = machines.a.surplus("east", *addresses, command="host")
        start = time.monotonic() - before
        wait_for(lambda: [peer["state"] for peer in host.show("peers")].count("helping") == PEERS, 120)
        early, _ = idle_cost(host)
        time.sleep(160)
        return start, early, *idle_cost(host, 60)


def host_lines() -> list[str]:
    """What it costs a machine to run `surplus host`, and to start and end it."""
    with Lab() as lab:
        machines = Machines(lab)
        machines.start_far()

        def start_ping() -> Any:
            return machines.a.start("ping", "-D", "-i", 0.01, "-w", 60, machines.b.address[4], stdout=subprocess.PIPE)

        ping = start_ping()
        time.sleep(5)
        control, ping, starts = longest_gap(ping), start_ping(), []
        for end in ("stop", "kill") * 3 + ("",):
            before = time.monotonic()
            host = machines.start_near()
            starts.append(time.monotonic() - before)
            machines.flow(4).carries(8000)
            if end:
                getattr(host, end)()
        gap = longest_gap(ping)
        share, resident = idle_cost(host)
    start_of_many, early_share, share_of_many, resident_of_many = cost_of_many_peers()
    return [f"| The slowest of seven starts, until `ready` | {max(starts):.2f} s | 1 s |\n",
            f"| Resident memory, idle | {resident:.0f} MiB | 64 MiB |\n",
            f"| Share of a core, idle | {share:.2%} | 1% |\n",
            f"| The same three with {PEERS:,} peers | {start_of_many:.2f} s; {resident_of_many:.0f} MiB; "
            f"{share_of_many:.2%} | The same |\n",
            f"| Their share of a core just after the start | {early_share:.2%} |  |\n",
            "| Longest gap in a ping every 10 ms, over those starts, three stops and three `kill -9` | "
            f"{gap * 1000:.0f} ms; {control * 1000:.0f} ms without surplus | 100 ms |\n"]


def kernel_lines(pairs: int) -> list[str]:
    lines = []
    for work, ours, peer_name, peer, target, flags in ROWS:
        rates = rates_in_turns(ours, peer, pairs, flags)
        ratios = [mine / theirs for mine, theirs in rates]
        mine, theirs = (statistics.median(each) for each in zip(*rates))
        ratio = statistics.median(ratios)
        goal = "" if target is None else f"{target:g}{'' if ratio >= target else ', missed'}"
        lines.append(f"| {work} | {mine:.2f} | {peer_name} | {theirs:.2f} | {ratio:.2f} | "
                     f"{min(ratios):.2f}-{max(ratios):.2f} | {goal} |\n")
    return lines
