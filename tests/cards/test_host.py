"""Host mode and offload on Debian's own kernel, which has bonds and VLANs. Before 6.6 it has no tc links."""

import os
import re
import signal
import subprocess

import pytest
from guest import Guest
from lab import Lab
from program import ROOT, wait_for

EXAMPLE = (ROOT / "packaging" / "examples" / "host.conf").read_text().splitlines()
ADDRESSES = {4: "10.0.1.1", 6: "fd00:1::1"}
SLOW = "endpoint-wait = 10s"
STATE = "ip -o link | cut -d' ' -f2; tc qdisc; tc filter show dev east ingress; tc filter show dev east egress"
# Each makes the interface east, on the card eth0.
INTERFACES = {
    "card": ("ip link set eth0 name east", "ip link set east down; ip link set east name eth0"),
    "bond": ("ip link add east type bond mode active-backup; ip link set eth0 master east", "ip link delete east"),
    "vlan": ("ip link add trunk up type veth peer far; ip link set far up;"
             "ip link add east link trunk type vlan id 5; ip link add access up link far type vlan id 5;"
             "ip link add switch up type bridge mcast_snooping 0; ip link set access master switch;"
             "ip link set eth0 up master switch", "ip link delete trunk; ip link delete switch; ip link set eth0 down")}
# It returns each datagram in segments of 1,400 bytes, by UDP_SEGMENT.
ECHO = """from socket import *
s = socket(AF_INET6, SOCK_DGRAM); s.bind(("::", 7)); s.setsockopt(IPPROTO_UDP, 103, 1400)
while True: s.sendto(*s.recvfrom(65535))"""


class Rig:
    """guest - router - b, with a black hole. The guest's second card leads to `behind`."""

    def __init__(self, lab, image):
        self.behind, (self.router, self.b) = *lab.hosts(1), lab.chain(1500)
        self.guest = Guest(lab, image, [("virtio", self.router, "west"), ("virtio", self.behind, "east")], "")
        self.router.forward()
        self.router.join("west", 1, 254)
        self.router.join("east", 2, 254)
        self.b.join("west", 2, 1, 254)
        self.router.narrow_for_gso(1357)
        self.guest.run("modprobe -a virtio_net tun bonding 8021q veth bridge sch_ingress cls_bpf cls_u32;"
                       "echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore;"  # or the VLAN's switch would answer
                       f"python3 -c '{ECHO}' >/dev/null 2>&1 &")
        wait_for(lambda: ":7 " in self.guest.run("ss -uln"), 60)

    def connect(self, kind):
        self.guest.run(f"{INTERFACES[kind][0]}; ip link set east up; ip address add {ADDRESSES[4]}/24 dev east;"
                       f"ip address add {ADDRESSES[6]}/64 dev east nodad; ip route add default via 10.0.1.254;"
                       "ip route add default via fd00:1::254")
        self.router.run("ip neighbor flush all")
        for address in ADDRESSES.values():
            wait_for(lambda: self.b.ping(address), 30)

    def disconnect(self, kind):
        self.guest.run("systemctl stop surplus; tc qdisc delete dev east parent ffff:fff1 || true;"
                       f"ip address flush dev east; {INTERFACES[kind][1]}")

    def echoes(self, version, size):
        client, data, answer = self.b.udp(version), os.urandom(size), b""
        client.settimeout(30)
        client.sendto(data, (ADDRESSES[version], 7))
        while len(answer) < size:
            answer += client.recv(1400)
        return answer == data


@pytest.fixture(scope="module")
def booted(image):
    with Lab() as lab:
        yield Rig(lab, image)


@pytest.fixture
def rig(booted, request):
    kind = getattr(request, "param", "card")
    booted.connect(kind)
    with booted.b.surplus("west", "10.0.1.0/24", "fd00:1::/64", "--endpoint-wait", "10s", command="host"):
        yield booted
        booted.disconnect(kind)


@pytest.mark.parametrize("rig", INTERFACES, indirect=True)
def test_the_unit_serves_a_host_and_leaves_nothing_behind(rig):
    found = rig.guest.run(STATE)
    rig.guest.start(*EXAMPLE, SLOW)
    assert rig.echoes(4, 20000) and rig.echoes(6, 20000)
    assert rig.guest.stop()["split"] == 28
    assert rig.guest.run(STATE) == found


def test_a_crash_loses_no_ping_and_the_next_start_clears_what_it_left(rig):
    guest = rig.guest
    found = guest.run(STATE)
    ping = rig.b.start("ping", "-i", "0.01", "-w", 300, ADDRESSES[4], stdout=subprocess.PIPE)
    guest.start(*EXAMPLE, SLOW)
    guest.run("systemctl kill -s KILL surplus; systemctl stop surplus")
    assert "surplus0" not in guest.run("ip link")
    assert rig.echoes(4, 1000) and rig.echoes(6, 1000)
    guest.start(*EXAMPLE, SLOW)
    assert rig.echoes(4, 8000)
    guest.stop()
    assert guest.run(STATE) == found
    ping.send_signal(signal.SIGINT)
    answered = sorted(map(int, re.findall(r"icmp_seq=(\d+) ttl", ping.stdout.read())))
    # Linux empties an interface's queues when it is given a qdisc, or loses one.
    assert len(answered) > 100 and max(later - earlier for earlier, later in zip(answered, answered[1:])) <= 10


def test_it_goes_ahead_of_a_filter_that_accepts_everything(rig):
    guest = rig.guest
    guest.run("tc qdisc add dev east clsact; for hook in ingress egress; do "
              "tc filter add dev east $hook priority 5 protocol all u32 match u32 0 0 classid 1:1; done")
    found = guest.run(STATE)
    guest.start(*EXAMPLE, SLOW)
    assert rig.echoes(4, 8000)
    guest.stop()
    assert guest.run(STATE) == found


def test_an_ingress_qdisc_is_either_served_or_named(rig):
    guest = rig.guest
    guest.run("tc qdisc add dev east ingress")
    found = guest.run(STATE)
    if tuple(map(int, guest.run("uname -r").split(".")[:2])) < (6, 6):
        assert "give it a clsact qdisc" in guest.run("surplus host east 10.0.2.1", 1)
    else:
        guest.start(*EXAMPLE, SLOW)
        assert rig.echoes(4, 8000)
        guest.stop()
    assert guest.run(STATE) == found


def test_a_wire_offloads_and_hands_over_to_its_bypass(rig):
    guest = rig.guest
    guest.run("ip -6 route delete default; ip address flush dev east; ip link set eth1 up")
    rig.behind.join("east", 1, 9, 254)
    found = guest.run(STATE)
    guest.start("port = wan=iface:east", "port = lan=iface:eth1", "offload = on", "bypass = on", SLOW,
                "endpoint = inside=lan,local=10.0.1.0/24,remote=10.0.2.0/24")
    wait_for(lambda: rig.b.ping("10.0.1.9"), 30)
    sender, receiver, data = rig.behind.udp(4), rig.b.udp(4), os.urandom(20000)
    receiver.settimeout(30)
    sender.sendto(data, receiver.getsockname())
    assert receiver.recv(1 << 16) == data
    assert guest.stop()["offloaded"] > 0 and rig.b.ping("10.0.1.9")
    guest.run("surplus bypass remove east eth1")
    assert guest.run(STATE) == found
