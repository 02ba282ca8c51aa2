"""The control core changes what several workers are reading: paths' sizes, rules and routes.

scripts/test also runs these under ThreadSanitizer, which sees only what really happens at the same time. So each change
is made under traffic, and each test shows that the workers have seen it.
"""

import contextlib
import socket
import threading
import time

import pytest
from lab import WIRE
from program import wait_for
from routers import ROUTER, addresses
from sites import Flow, Sites
from test_operation import reload

WORKERS = ("--workers", 3)
SECONDS = 90  # for anything to show, on a busy machine and under a sanitizer


@pytest.fixture(autouse=True)
def no_races(monkeypatch, tmp_path):
    monkeypatch.setenv("TSAN_OPTIONS", f"halt_on_error=1 log_path={tmp_path / 'report'}")
    yield
    for report in tmp_path.glob("report.*"):
        pytest.fail(report.read_text(), pytrace=False)


def flows_from(sender, receiver, destinations):
    """One to each address, which the receiver is given. Pairs of addresses are what spreads over the workers."""
    receiver.run("ip link set lo up;" + "".join(f"ip address add {each} dev lo;" for each in destinations))
    flows = []
    for address in destinations:
        listener = receiver.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
        wait_for(lambda: "tentative" not in receiver.run("ip address show dev lo"))
        listener.bind((address, 0))
        flows.append(Flow(sender.udp(6 if ":" in address else 4), listener))
    return flows


@contextlib.contextmanager
def traffic(flows, *sizes):
    """Sends each size on each flow in the background, at most 20 times a second and for at most ten minutes."""
    done = threading.Event()

    def send():
        deadline = time.monotonic() + 600
        while not done.wait(0.05) and time.monotonic() < deadline:
            for flow in flows:
                for size in sizes:
                    flow.send(size)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def await_arrivals(flows, size):
    """Until each flow has delivered another datagram of that size."""
    for flow in flows:
        flow.drain()
    for flow in flows:
        wait_for(lambda: size in map(len, flow.drain()), SECONDS)


def far_hosts(count):
    return [f"{network}{number}" for network in ("10.7.0.", "fd00:7::") for number in range(1, count + 1)]


def rules(inside, options=""):
    """The lines of a configuration file, for either end of the flows to `far_hosts`."""
    ends = [("10.0.1.0/24", "10.7.0.0/24"), ("fd00:1::/64", "fd00:7::/64")]
    return "".join(f"endpoint = inside={inside},local={local},remote={remote}{options}\n"
                   for local, remote in (each if inside == "west" else each[::-1] for each in ends))


class Pair(Sites):
    """Two appliances with rules in files, and flows across a black hole."""

    def __init__(self, lab, directory):
        super().__init__(lab)
        self.near_file, self.far_file = directory / "near.conf", directory / "far.conf"
        self.near_file.write_text(rules("west"))
        self.far_file.write_text(rules("east"))
        self.near = self.near_box.surplus(*WIRE, *WORKERS, "--config", self.near_file)
        self.far = self.far_box.surplus(*WIRE, *WORKERS, "--config", self.far_file)
        self.router.run("ip route add 10.7.0.0/24 via 10.0.2.1; ip route add fd00:7::/64 via fd00:2::1")
        self.router.narrow(1400)
        self.await_neighbours()
        self.flows = flows_from(self.a, self.b, far_hosts(4))

    def await_pmtu(self, size):
        wait_for(lambda: [path["pmtu"] for path in self.near.show("paths")] == [size] * len(self.flows), SECONDS)


def test_paths_change_their_sizes_while_workers_split(lab, tmp_path):
    pair = Pair(lab, tmp_path)
    with traffic(pair.flows, 3000):
        pair.await_pmtu(1400)
        await_arrivals(pair.flows, 3000)
        pair.router.narrow(1300)
        pair.await_pmtu(1300)
        await_arrivals(pair.flows, 3000)
        pair.router.narrow(1450)
        pair.near.ask("reprobe")
        pair.await_pmtu(1450)
        await_arrivals(pair.flows, 3000)
        assert pair.far.stop()["reassembled"] > 0  # it withdraws while pieces still come
    assert pair.near.stop()["split"] > 0


def test_rules_are_reloaded_while_workers_match_them(lab, tmp_path):
    pair = Pair(lab, tmp_path)

    def await_more(instance, counter):
        before = instance.show("counters")[counter]
        wait_for(lambda: instance.show("counters")[counter] > before + len(pair.flows), SECONDS)

    with traffic(pair.flows, 100, 3000):
        for turn in range(1, 4):
            others = "".join(f"endpoint = inside=west,local=10.0.1.0/24,remote=10.8.{number}.0/24\n"
                             for number in range(30 * turn))
            reload(pair.near, pair.near_file, others + rules("west", ",apc=on"))
            reload(pair.far, pair.far_file, rules("east", ",apc=on"))
            await_more(pair.far, "apc_ok")
            await_arrivals(pair.flows, 3000)
            assert [rule["hits"] > 0 for rule in pair.near.show("rules")] == [False] * 30 * turn + [True] * 2
            for action in ("add", "del"):
                pair.near.ask("rule", action, "inside=west,local=10.0.1.0/24,remote=10.9.0.0/16")
            for text in (others, "", rules("west")):
                reload(pair.near, pair.near_file, text)
                await_arrivals(pair.flows, 100)
            reload(pair.far, pair.far_file, rules("east"))
        await_arrivals(pair.flows, 3000)
    assert pair.near.stop()["reloaded"] == 12
    assert pair.far.stop()["reloaded"] == 6


def test_routes_change_while_workers_look_them_up(lab, tmp_path):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    file = tmp_path / "router.conf"
    covering = "route = 10.7.0.0/16=10.0.2.1\nroute = fd00:7::/32=fd00:2::1\n"
    file.write_text(covering)
    router = box.surplus(*ROUTER, *WIRE, *WORKERS, *addresses(west=(1, 254), east=(2, 254)), "--config", file)
    hosts = far_hosts(4)
    flows = flows_from(a, b, hosts)

    with traffic(flows, 100):
        await_arrivals(flows, 100)
        for turn in range(10, 13):
            # Host routes take tables of the trie, and new next hops take groups and neighbours. All are then reused.
            hops = {host: f"fd00:2::{turn}" if ":" in host else f"10.0.2.{turn}" for host in hosts}
            b.run(f"ip address add 10.0.2.{turn}/24 dev west; ip address add fd00:2::{turn}/64 dev west nodad")
            reload(router, file, covering + "".join(f"route = {host}={hop}\n" for host, hop in hops.items()))
            wait_for(lambda: set(hops.values()) <= {each["address"] for each in router.show("neighbors")}, SECONDS)
            await_arrivals(flows, 100)
            reload(router, file, covering)

            for prefix in ("10.7.0.0/28", "fd00:7::/120"):
                router.ask("route", "add", "blackhole", prefix)
                dropped = router.show("counters")["drop_blackhole"]
                wait_for(lambda: router.show("counters")["drop_blackhole"] > dropped + len(flows), SECONDS)
                router.ask("route", "del", prefix)
            router.ask("address", "add", f"east=10.9.{turn}.1/24")
            await_arrivals(flows, 100)
    assert router.stop()["reloaded"] == 6
