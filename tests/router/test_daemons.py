"""Unchanged daemons drive the router. Linux is allowed to forward, and must never do so."""

import json
import re
import subprocess

import pytest
from daemons import Bird, Daemon, Frr, Keepalived, program
from lab import WIRE
from program import ROOT, wait_for
from routers import (ROUTER, TWINS, Twinned, addresses, arrives, flow_to, forwarded_by_linux, kernel_routes,
                     prepare_for_twins)

FAR = ("10.7.0.1", "fd07::1")
FAR_PREFIXES = {"10.7.0.0/16", "fd07::/32"}
# The neighbour at `b`, which has those two addresses behind it.
BGP_PEER = """router id 10.0.2.1;
protocol device {}
protocol static far4 { ipv4; route 10.7.0.0/16 blackhole; }
protocol static far6 { ipv6; route fd07::/32 blackhole; }
protocol bgp { local 10.0.2.1 as 65002; neighbor 10.0.2.254 as 65001; connect delay time 1; connect retry time 1;
               error wait time 1, 2; ipv4 { import all; export all; }; }
protocol bgp { local fd00:2::1 as 65002; neighbor fd00:2::254 as 65001; connect delay time 1; connect retry time 1;
               error wait time 1, 2; ipv6 { import all; export all; }; }"""
OSPF_PEER = """router id 10.0.2.1;
protocol device {}
protocol static far4 { ipv4; route 10.7.0.0/16 blackhole; }
protocol static far6 { ipv6; route fd07::/32 blackhole; }
protocol ospf v2 { ipv4 { export all; }; area 0 { interface "west" { hello 1; dead 8; wait 2; }; }; }
protocol ospf v3 { ipv6 { export all; }; area 0 { interface "west" { hello 1; dead 8; wait 2; }; }; }"""


def learn_and_withdraw(net, peer, restarts=False):
    """Returns the prefixes that the router had from Linux while the far addresses were reached."""
    flows = [flow_to(net.a, net.b, address) for address in FAR]
    wait_for(lambda: all(map(arrives, flows)), 60)
    if restarts:
        net.router.kill()
        net.start()
        wait_for(lambda: all(map(arrives, flows)), 60)
    learnt = {prefix for prefix, _ in kernel_routes(net.router)}
    peer.ask("disable far4")
    peer.ask("disable far6")
    wait_for(lambda: not any(map(arrives, flows)), 30)
    net.await_routes()
    assert forwarded_by_linux(net.box) == 0
    return learnt


def test_frr_learns_bgp_routes(lab):
    net = Twinned(lab)
    peer = Bird(net.b, BGP_PEER)
    Frr(net.box, """router bgp 65001
        no bgp ebgp-requires-policy
        neighbor 10.0.2.1 remote-as 65002
        neighbor fd00:2::1 remote-as 65002
        address-family ipv6 unicast
        neighbor fd00:2::1 activate""", "bgpd")
    assert learn_and_withdraw(net, peer, restarts=True) == FAR_PREFIXES


def test_frr_learns_ospf_routes(lab):
    net = Twinned(lab)
    peer = Bird(net.b, OSPF_PEER)
    Frr(net.box, """interface east0
        ip ospf hello-interval 1
        ip ospf dead-interval 8
        ip ospf area 0
        ipv6 ospf6 hello-interval 1
        ipv6 ospf6 dead-interval 8
        ipv6 ospf6 area 0
        router ospf
        router ospf6
        ospf6 router-id 10.0.2.254""", "ospfd", "ospf6d")
    assert learn_and_withdraw(net, peer) == FAR_PREFIXES


def test_bird_learns_bgp_routes(lab):
    net = Twinned(lab)
    peer = Bird(net.b, BGP_PEER)
    Bird(net.box, """protocol device {}
        protocol kernel { ipv4 { export all; }; }
        protocol kernel { ipv6 { export all; }; }
        protocol bgp { local as 65001; neighbor 10.0.2.1 as 65002; ipv4 { import all; export none; }; }
        protocol bgp { local as 65001; neighbor fd00:2::1 as 65002; ipv6 { import all; export none; }; }""")
    assert learn_and_withdraw(net, peer) == FAR_PREFIXES


def test_the_bgp_router_of_getting_started(lab, tmp_path):
    page = (ROOT / "docs" / "getting-started.md").read_text()
    [ours], [frrs] = (re.findall(rf"```\w*\n({first}.*?)```", page, re.DOTALL)
                      for first in ("# /etc/surplus/bgp.conf", "! /etc/frr/frr.conf"))
    assert (ours + frrs).count("\n") < 20
    a, box, b = lab.hosts(3)
    lab.cable(a, box, names=("east", "eth1"))
    lab.cable(box, b, names=("eth2", "west"))
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    (tmp_path / "conf").write_text(ours)
    prepare_for_twins(box)
    box.surplus("--config", tmp_path / "conf")
    peer = Bird(b, BGP_PEER)
    Frr(box, frrs, "bgpd")
    flow = flow_to(a, b, FAR[0])
    wait_for(lambda: arrives(flow) and "10.0.1.0/24" in peer.ask("show route"), 60)
    assert forwarded_by_linux(box) == 0


@pytest.mark.parametrize("virtual_mac", ["", "use_vmac"])
def test_keepalived_fails_over_between_two_routers(lab, virtual_mac):
    a, b, *boxes = lab.hosts(4)
    for host, network, side in ((a, 1, "west"), (b, 2, "east")):
        host.run("ip link add lan type bridge mcast_snooping 0; ip link set lan up")
        for number, box in enumerate(boxes):
            lab.cable(host, box, names=(f"to{number}", side))
            host.run(f"ip link set to{number} master lan")
        host.join("lan", network, 1, 254)
    routers, daemons = [], []
    for number, box in enumerate(boxes):
        prepare_for_twins(box)
        routers.append(box.surplus(*ROUTER, *WIRE, *TWINS, *addresses(west=(1, 10 + number), east=(2, 10 + number))))
        daemons.append(Keepalived(box, "global_defs {\nvrrp_version 3\n}\n" + "".join(
            f"vrrp_instance {twin}{index} {{\ninterface {twin}\nvirtual_router_id {network}\npriority {200 - number}\n"
            f"advert_int 0.5\n{virtual_mac}\nvirtual_ipaddress {{\n{shared}\n}}\n}}\n"
            for twin, network in (("west0", 1), ("east0", 2))
            for index, shared in enumerate((f"10.0.{network}.254/24", f"fe80::254/64\nfd00:{network}::254/64")))))

    def shared_addresses(router):
        return sum(each["address"].split("/")[0].endswith("254") for each in router.show("addresses"))

    def crosses_once():
        said = a.run("ping -c 3 -i 0.1 -W 0.5 10.0.2.1; ping -c 3 -i 0.1 -W 0.5 fd00:2::1", check=False)
        return said.count(" 3 received") == 2 and "DUP" not in said

    wait_for(lambda: list(map(shared_addresses, routers)) == [6, 0] and crosses_once(), 40)
    assert ("00:00:5e:00:0" in a.run("ip neighbour show 10.0.1.254")) == bool(virtual_mac)
    # A switch that has forgotten the address floods, and the backup must not forward that.
    a.run("for to in to0 to1; do bridge link set dev $to learning off; done; ip link set lan type bridge fdb_flush")
    assert crosses_once()
    routers[0].kill()
    wait_for(lambda: shared_addresses(routers[1]) == 6 and crosses_once(), 20)
    routers[0] = boxes[0].surplus(*ROUTER, *WIRE, *TWINS, *addresses(west=(1, 10), east=(2, 10)))
    wait_for(lambda: list(map(shared_addresses, routers)) == [6, 0] and crosses_once(), 40)
    assert list(map(forwarded_by_linux, boxes)) == [0, 0]


def test_a_host_gets_its_addresses_by_slaac_and_by_relayed_dhcp(lab):
    net = Twinned(lab)
    net.a.run("ip address flush dev east; ip route flush all; ip -6 route flush all; ip link set east down")
    net.a.sysctl("ipv6/conf/east/router_solicitations=3")
    advertiser = Daemon(net.box, "interface west0 { AdvSendAdvert on; prefix fd00:1::/64 {}; };")
    advertiser.start("radvd", "--nodaemon", "--logmethod", "stderr", "--config", advertiser.file)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    dnsmasq = ("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro")
    net.b.start(*dnsmasq, "--no-ping", "--dhcp-range=10.0.1.77,10.0.1.77,255.255.255.0", **quiet)
    net.box.start(*dnsmasq, "--dhcp-relay=10.0.1.254,10.0.2.1", **quiet)
    net.a.run("ip link set east up")

    said = net.a.run(f"{program('busybox')} udhcpc -f -q -n -t 20 -T 1 -i east -s /bin/true 2>&1")
    assert "lease of 10.0.1.77" in said
    net.a.run("ip address add 10.0.1.77/24 dev east; ip route add default via 10.0.1.254")
    wait_for(lambda: net.a.ping("10.0.2.1", "-W 0.5") and net.a.ping("fd00:2::1", "-W 0.5"), 30)
    [address] = json.loads(net.a.run("ip -6 -json address show dev east scope global"))[0]["addr_info"][:1]
    assert address["local"].startswith("fd00:1::") and address["dynamic"]
    assert forwarded_by_linux(net.box) == 0


def test_the_forwarding_counter_counts_when_linux_does_forward(lab):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    prepare_for_twins(box)
    box.join("west", 1, 254)
    box.join("east", 2, 254)
    wait_for(lambda: a.ping("10.0.2.1") and a.ping("fd00:2::1"))
    assert forwarded_by_linux(box) >= 4
