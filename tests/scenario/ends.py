"""One network for a pair of hosts, a pair of wires, and the control that has neither."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from delay import lengthen
from lab import WIRE
from machines import MTU
from program import wait_for
from sites import Flow

pairs = pytest.mark.parametrize("kind", ["hosts", "wires"])
control_and_pairs = pytest.mark.parametrize("kind", ["control", "hosts", "wires"])


def for_both_versions(action):
    """The results of `action(4)` and `action(6)`, which run side by side."""
    with ThreadPoolExecutor() as pool:
        return list(pool.map(action, (4, 6)))


class End:
    """Where surplus runs for one host. A wire has its bypass on, so that it is a cable while surplus is
    not running, as a host is."""

    def __init__(self, kind, host, box, outward, local, remote):
        self.kind, self.host, self.box, self.outward, self.local, self.remote = kind, host, box, outward, local, remote
        self.file = Path(host.lab.cleanup.enter_context(tempfile.TemporaryDirectory())) / "surplus.conf"
        self.machine, self.instance = box or host, None
        if box:
            box.surplus(*WIRE, "--bypass", "on").stop()

    def configure(self, keys=""):
        inward = "west" if self.outward == "east" else "east"
        lines = [f"endpoint = inside={inward},local={local},remote={remote}{keys}" if self.box else
                 f"endpoint = remote={remote}{keys}" for local, remote in zip(self.local, self.remote)]
        if not self.box:  # as docs/host.md has it for the service
            lines += ["mode = host", f"port = link=iface:{self.outward}", "mss-clamp = on"]
        self.file.write_text("\n".join(lines) + "\n")

    def start(self, *flags, keys="", **options):
        self.configure(keys)
        if self.box:
            self.instance = self.box.surplus(*WIRE, "--bypass", "on", "--config", self.file, *flags, **options)
        elif self.kind == "hosts":
            self.instance = self.host.surplus("--config", self.file, *flags, **options)
        return self.instance

    def peers(self):
        """For IPv4, and then for IPv6."""
        return sorted(self.instance.show("peers"), key=lambda peer: ":" in peer["address"])

    def await_state(self, state, seconds=10):
        wait_for(lambda: [peer["state"] for peer in self.peers()] == [state] * 2, seconds)

    def count(self, name):
        return self.instance.show("counters")[name]


class Ends:
    """a - router - b, with a box beside each host for the kind `wires`. Nothing runs yet.

    With `nat`, a is on the network 9, and shares the addresses of a NAT with the host `neighbor`."""

    def __init__(self, lab, kind, round_trip=0, nat=False):
        has_boxes = kind == "wires"
        row = lab.chain(*[1500] * (2 + 2 * has_boxes + nat))
        self.kind, self.a, self.router, self.b = kind, row[0], row[-2 - has_boxes], row[-1]
        self.router.forward()
        self.router.join("west", 1, 254)
        self.router.join("east", 2, 254)
        self.a.join("east", 9 if nat else 1, 1, 254)
        self.b.join("west", 2, 1, 254)
        if nat:
            self.add_nat(lab, row[1 + has_boxes])

        def covering(network):
            return ([f"10.0.{network}.0/24", f"fd00:{network}::/64"] if has_boxes else
                    [f"10.0.{network}.1", f"fd00:{network}::1"])

        self.near = End(kind, self.a, has_boxes and row[1], "east", covering(9 if nat else 1), covering(2))
        self.far = End(kind, self.b, has_boxes and row[-2], "west", covering(2), covering(1))
        for version in (4, 6):
            wait_for(lambda: self.a.ping(self.b.address[version]))
        if round_trip:
            lengthen(self.router, round_trip)

    def add_nat(self, lab, nat):
        [self.neighbor] = lab.hosts(1)
        lab.cable(self.neighbor, nat, names=("east", "south"))
        nat.forward()
        nat.join("west", 9, 254)
        nat.join("south", 8, 254)
        nat.join("east", 1, 1, 254)
        self.neighbor.join("east", 8, 1, 254)
        nat.run("nft 'table inet nat { chain out { type nat hook postrouting priority 100; oif east masquerade; }; }'")

    def black_hole(self):
        self.router.narrow_for_gso(MTU)
        return self

    def start(self, *flags, keys=""):
        self.near.start(*flags, keys=keys)
        self.far.start(*flags, keys=keys)
        return self

    def flow(self, version, port=0):
        return Flow(self.a.udp(version), self.b.udp(version, port))

    def exchange(self, version, size, client=None):
        """Asks from a new port for an answer of `size` bytes. Returns how long that took."""
        asker, server = (client or self.a).udp(version), self.b.udp(version)
        asker.settimeout(10)
        start = time.monotonic()
        asker.sendto(b"?", server.getsockname())
        question, address = server.recvfrom(1 << 16)
        server.sendto(bytes(size), address)
        assert (question, asker.recv(1 << 16)) == (b"?", bytes(size))
        return time.monotonic() - start
