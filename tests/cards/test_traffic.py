"""Full-sized frames through each emulated card under vfio-pci, with Linux hosts on both sides.

One instance drives two of every card at once, since it takes the emulator seconds to start one.
"""

import itertools
import os

import pytest
from guest import CARDS, Guest
from lab import WIRE, Lab, hear, silent
from packets import apc, frame
from program import wait_for
from sites import Flow, rules

SENDERS = range(10, 18)  # addresses enough for every queue and worker
CARRIED = "ports=7000,apc=on"


class Row:
    """a - card, guest, card - box - b. The box is a native appliance, and the far end of a pair."""

    def __init__(self, lab, number):
        [self.a] = lab.hosts(1)
        self.box, self.b = lab.chain(9000)
        self.networks = (10 * number + 11, 10 * number + 12)

    def finish(self):
        self.box.run("ip link set west mtu 9000")
        self.a.join("east", self.networks[0], 1)
        self.b.join("west", self.networks[1], 1)
        self.a.run("".join(f"ip address add 10.0.{self.networks[0]}.{number}/24 dev east;" for number in SENDERS))
        self.far = self.box.surplus(*WIRE, *rules("east", *self.networks[::-1], CARRIED), "--endpoint-wait", "10s")

    def prepare(self, mtu, is_routed):
        for host, interface, network in zip((self.a, self.b), ("east", "west"), self.networks):
            ipv4, ipv6 = (f"via 10.0.{network}.254", f"via fd00:{network}::254") if is_routed else ("", "")
            host.run(f"ip link set {interface} mtu {mtu}; ip neighbor flush all; ip route flush cache;"
                     f"ip route replace default {ipv4} dev {interface};"
                     f"ip -6 route replace default {ipv6} dev {interface}")

    def await_link(self):
        for version in (4, 6):
            wait_for(lambda: self.a.ping(self.b.address[version]), 40)

    def flows(self, port=0):
        receivers = {version: self.b.udp(version, port) for version in (4, 6)}
        senders = [(4, f"10.0.{self.networks[0]}.{number}") for number in SENDERS] + [(6, self.a.address[6])]
        for version, address in senders:
            sender = self.a.socket(receivers[version].family, receivers[version].type)
            sender.bind((address, 0))
            for end in (sender, receivers[version]):
                end.settimeout(20)
            yield version, Flow(sender, receivers[version])
            sender.close()
        for receiver in receivers.values():
            receiver.close()

    def carries_full_frames(self, mtu):
        for version, flow in self.flows():
            sizes = (mtu - (28 if version == 4 else 48), 18, 1000)
            for way in (flow, Flow(flow.receiver, flow.sender)):
                # Packets that wait for a router's neighbour may be overtaken, so one goes ahead.
                if not (way.carries(sizes[0]) and way.carries(*sizes)):
                    return False
        return True


@pytest.fixture(scope="module")
def rig(image):
    with Lab() as lab:
        rows = {kind: Row(lab, number) for number, kind in enumerate(CARDS)}
        cards = [card for kind, row in rows.items() for card in ((kind, row.a, "east"), (kind, row.box, "west"))]
        guest = Guest(lab, image, cards, "hugepages=1400")
        guest.bind("vfio-pci", *guest.addresses)
        for number, row in enumerate(rows.values()):
            row.cards = guest.addresses[2 * number:2 * number + 2]
            row.finish()
        yield guest, rows


def configuration(rows, role, mtu, workers):
    lines = [f"workers = {workers}", "drop = apc_bad"]
    lines += {"router": ["mode = router"], "endpoint": ["endpoint-wait = 10s"]}.get(role, [])
    for kind, row in rows.items():
        for side, address, network in zip("ab", row.cards, row.networks):
            lines += [f"port = {kind}-{side}=pci:{address}", f"mtu = {kind}-{side}={mtu}"]
            if role == "router":
                lines += [f"address = {kind}-{side}={each}"
                          for each in (f"10.0.{network}.254/24", f"fd00:{network}::254/64")]
        if role == "endpoint":
            lines += [f"endpoint = {rule}" for rule in rules(f"{kind}-a", *row.networks, CARRIED)[1::2]]
    return lines


@pytest.fixture(scope="module", params=itertools.product(("wire", "router", "endpoint"), (1500, 9000), (1, 2)),
                ids=lambda case: "-".join(map(str, case)))
def running(request, rig):
    (guest, rows), (role, mtu, workers) = rig, request.param
    guest.start(*configuration(rows, role, mtu, workers))
    for row in rows.values():
        row.prepare(mtu, role == "router")
    yield request.param
    counters = guest.stop()
    faults = {"ip_malformed", "rx_chains_joined", "drop_rx_too_long", "drop_tx_full", "rx_no_buffer"}
    if (role, mtu) == ("endpoint", 1500):
        faults.remove("drop_rx_too_long")  # the far end probes for 9000
    assert counters["rx_packets"] > 50 and not counters.keys() & faults, counters


@pytest.mark.parametrize("kind", CARDS)
def test_full_sized_frames_cross(rig, running, kind):
    (guest, rows), (role, mtu, _) = rig, running
    row = rows[kind]
    row.await_link()
    assert row.carries_full_frames(mtu)
    if role == "wire":
        sender, receiver = row.a.wiretap("east"), row.b.wiretap("west")
        data = os.urandom(mtu - 36)
        for options in (apc(b"other"), apc(data)):
            sender.send(frame(data, options))
        heard = []
        while frame(data, apc(data)) not in heard or not silent(receiver, 0.1):
            heard.append(hear(receiver))
        assert frame(data, apc(b"other")) not in heard
    if role == "endpoint":
        before = row.far.show("counters")
        for _, flow in row.flows(7000):
            assert flow.carries(20000) and Flow(flow.receiver, flow.sender).carries(20000)
        after = row.far.show("counters")
        assert after["reassembled"] - before["reassembled"] == 9 == after["split"] - before["split"]
        wait_for(lambda: mtu in {path["pmtu"] for path in guest.show("paths")
                                 if path["remote"] == row.b.address[4]}, 60)


@pytest.mark.parametrize("mtu", [1500, 9000])
def test_testpmd_carries_the_same(rig, mtu):
    """The control. Where this fails too, the fault is the emulator's."""
    guest, rows = rig
    guest.run("systemd-run --collect --unit testpmd dpdk-testpmd -l 0-1 --in-memory "
              + "".join(f"-a {address} " for address in guest.addresses)
              + f"-- --stats-period 100 --total-num-mbufs 12288 --mbuf-size 25728 --max-pkt-len {mtu + 18}")
    try:
        for row in rows.values():
            row.prepare(mtu, False)
            row.await_link()
            assert row.carries_full_frames(mtu)
    finally:
        guest.run("systemctl stop testpmd")
