"""A router with twins beside what only the guest's kernel has: VRFs, WireGuard and ESP. Linux alone is the control."""

import contextlib
import re

import pytest
from guest import Guest
from lab import WIRE, Lab
from namespaces import GuestLab
from program import wait_for
from routers import ROUTER, TWINS


@pytest.fixture(scope="module")
def inner(image):
    with Lab() as lab:
        guest = Guest(lab, image, [], "cryptomgr.notests", iommu=False)
        guest.run("modprobe -a tun veth sch_ingress cls_bpf esp4 xfrm_user wireguard vrf")
        yield GuestLab(guest)


@pytest.fixture(params=["surplus", "control"])
def net(inner, request):
    """a - box - b. b is the default route, and has the address 203.0.113.1 too."""
    a, box, b = inner.chain(1500, 1500)
    with contextlib.ExitStack() as cleanup:
        if request.param == "surplus":
            router = cleanup.enter_context(box.start(f"surplus run {' '.join((*ROUTER, *WIRE, *TWINS))} "
                                                     "--control /run/control"))
            router.await_file("control")
        else:
            box.run("for i in west east; do ip link set $i down; ip link set $i name ${i}0 up; done")
        box.forward()
        a.join("east", 1, 1, 254)
        b.join("west", 2, 1, 254)
        box.join("west0", 1, 254)
        box.join("east0", 2, 254)
        box.run("ip route add default via 10.0.2.1")
        b.run("ip address add 203.0.113.1 dev lo")
        wait_for(lambda: a.ping("203.0.113.1"), 30)
        yield a, box, b


def test_a_vrf_keeps_its_packets_to_itself(net):
    a, box, b = net
    box.run("ip link add red up type vrf table 7; ip route add unreachable default table 7 metric 4278198272;"
            "ip link set west0 master red")
    wait_for(lambda: "Unreachable" in a.run("ping -c 1 -W 1 203.0.113.1", check=False), 30)
    assert not a.ping("203.0.113.1") and not a.ping("10.0.2.1")
    box.run("ip link set east0 master red; ip route add default via 10.0.2.1 vrf red")
    wait_for(lambda: a.ping("203.0.113.1"), 30)


def test_wireguard_carries_its_prefix(net):
    a, box, b = net
    keys = [box.run(f"umask 77; wg genkey | tee /tmp/key{number} | wg pubkey").strip() for number in (0, 1)]
    ends = ((box, "10.0.2.1", "203.0.113.0/24"), (b, "10.0.2.254", "10.0.1.0/24"))
    for number, (host, far, prefix) in enumerate(ends):
        host.run(f"ip link add wg0 type wireguard; wg set wg0 listen-port 51820 private-key /tmp/key{number} "
                 f"peer {keys[1 - number]} endpoint {far}:51820 allowed-ips {prefix};"
                 f"ip link set wg0 up; ip route add {prefix} dev wg0")
    b.sysctl("ipv4/conf/west/rp_filter=1")  # so it takes a's packets only from the tunnel
    wait_for(lambda: a.ping("203.0.113.1", "-s 1300"), 30)
    _, received, sent = b.run("wg show wg0 transfer").split()
    assert min(int(received), int(sent)) > 1300


def test_an_ipsec_policy_encrypts_its_prefix(net):
    a, box, b = net
    ends = {"10.0.2.254": "10.0.1.0/24", "10.0.2.1": "203.0.113.0/24"}
    for host, own in zip((box, b), ends):
        for spi, (source, destination) in enumerate((ends, reversed(ends)), 256):
            tunnel = f"src {source} dst {destination} proto esp spi {spi} mode tunnel"
            host.run(f"ip xfrm state add {tunnel} enc aes 0x{'11' * 16} auth sha256 0x{'22' * 32}")
            for direction in ["out"] if source == own else ["in", "fwd"]:
                host.run(f"ip xfrm policy add src {ends[source]} dst {ends[destination]} dir {direction} tmpl {tunnel}")
    wait_for(lambda: a.ping("203.0.113.1", "-s 1300"), 30)  # b's policy refuses it in clear
    carried = re.findall(r"lifetime current:\s+(\d+)\(bytes\)", b.run("ip -s xfrm state"))
    assert [int(size) > 1300 for size in carried] == [True, True]
