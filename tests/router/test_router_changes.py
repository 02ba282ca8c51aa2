"""A running router, when its links, neighbours and addresses change."""

import json
import socket
import time

import pytest
from lab import WIRE, hear, silent
from packets import ethernet, icmp, ip
from program import wait_for
from routers import ROUTER, addresses, routed
from sites import Flow


class TwoWays:
    """a - router = b, with two cables to b, which has 10.7.0.0/16."""

    def __init__(self, lab, *flags):
        self.a, self.box, self.b = lab.chain(1500, 1500)
        lab.cable(self.box, self.b, names=("north", "south"))
        self.a.join("east", 1, 1, 254)
        self.b.join("south", 3, 1)
        self.b.join("west", 2, 1, 254)
        self.b.sysctl("ipv4/conf/all/arp_ignore=1")
        self.router = self.box.surplus(*ROUTER, *WIRE, "--port", "north=iface:north",
                                       *addresses(west=(1, 254), east=(2, 254), north=(3, 254)), *flags)
        self.sender = self.a.udp(4)
        self.wiretaps = {name: self.b.wiretap(name) for name in ("west", "south")}
        self.all_ways()

    def all_ways(self):
        return wait_for(lambda: len(ways := self.ways()) == 40 and ways)

    def ways(self):
        """The interface by which each of 40 flows arrives."""
        for number in range(40):
            self.sender.sendto(b"flow%c" % number, (f"10.7.0.{number}", 9))
        found = {}
        for name, wiretap in self.wiretaps.items():
            try:
                while not silent(wiretap, 0.2):
                    found |= {frame[-1]: name} if (frame := hear(wiretap))[-5:-1] == b"flow" else {}
            except OSError:
                assert "DOWN" in self.b.run(f"ip -brief link show {name}")
        return found


@pytest.mark.parametrize("route", [["10.7.0.0/16=10.0.2.1,10.0.3.1"],
                                   ["10.7.0.0/16 via 10.0.3.1", "10.7.0.0/16 via 10.0.2.1 metric 5"]])
def test_flows_leave_a_dead_link_and_come_back(lab, route):
    net = TwoWays(lab, *(word for each in route for word in ("--route", each)))
    before = net.all_ways()
    assert "south" in before.values()
    net.b.run("ip link set south down")
    wait_for(lambda: net.ways() == dict.fromkeys(range(40), "west"), 2)
    assert [each["via"] for each in json.loads(net.router.ask("route", "get", "10.7.0.1", "--json").stdout)] == [
        "10.0.2.1"]
    net.b.run("ip link set south up")
    net.wiretaps["south"] = net.b.wiretap("south")
    wait_for(lambda: net.ways() == before)


def test_flows_leave_a_neighbour_that_stops_answering_and_come_back(lab):
    net = TwoWays(lab, "--route", "10.7.0.0/16=10.0.2.1,10.0.3.1")
    before = net.all_ways()
    assert set(before.values()) == {"west", "south"}
    net.b.run("ip address delete 10.0.3.1/24 dev south")
    wait_for(lambda: net.ways() == dict.fromkeys(range(40), "west"), 15)
    net.b.run("ip address add 10.0.3.1/24 dev south")
    wait_for(lambda: "south" in net.ways().values())
    assert net.all_ways() == before


@pytest.mark.parametrize("version", [4, 6])
def test_hosts_learn_a_new_mac_address_at_the_start(lab, version):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    flags = (*ROUTER, *WIRE, *addresses(west=(1, 254), east=(2, 254)))
    with box.surplus(*flags):
        wait_for(lambda: a.ping(b.address[version]))
    box.surplus(*flags, "--mac", "west=02:00:00:00:77:77")
    wait_for(lambda: "02:00:00:00:77:77" in a.run(f"ip -{version} neighbour show {a.address[version][:-1]}254"), 5)
    assert a.ping(b.address[version])


def test_a_link_that_comes_up_gets_announcements(lab):
    a, _, _ = routed(lab)
    time.sleep(2.5)  # those of the start
    a.run("ip link set east down; sleep 1.2")
    wiretap, kinds = a.wiretap("east"), set()
    wiretap.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)  # clears "network is down"
    a.run("ip link set east up")
    while len(kinds) < 3 and not silent(wiretap, 3):
        frame = hear(wiretap)
        kinds |= {"arp"} if frame[12:14] == b"\x08\x06" and frame[28:32] == frame[38:42] else set()
        kinds |= {"advertisement"} if frame[:6] == b"\x33\x33\0\0\0\1" and frame[54] == 136 else set()
        kinds |= {"report"} if frame[:6] == b"\x33\x33\0\0\0\x16" and frame[62] == 143 else set()
    assert kinds == {"arp", "advertisement", "report"}


@pytest.mark.parametrize("mld_version", [1, 2])
def test_a_snooping_bridge_keeps_the_routers_groups(lab, mld_version):
    switch, box = lab.chain(1500)
    switch.sysctl("ipv6/conf/default/disable_ipv6=0")
    switch.run(f"ip link add lan type bridge mcast_querier 1 mcast_mld_version {mld_version} mcast_query_interval 100 "
               "mcast_startup_query_interval 100 mcast_query_response_interval 50 mcast_membership_interval 300;"
               "ip link set east master lan; ip link set lan up")
    box.surplus(*ROUTER, "--port", "west=iface:west", "--address", "west=fd00:1::254/64")
    wait_for(lambda: "port east grp ff02::1:ff00:254" in switch.run("bridge mdb"))
    time.sleep(6)  # only answers to queries keep it this long
    assert "port east grp ff02::1:ff00:254" in switch.run("bridge mdb")


def test_a_query_that_is_not_from_the_link_is_dropped(lab):
    a, router, _ = routed(lab)
    hosts = ("fd00:1::1", "ff02::1")
    a.wiretap("east").send(ethernet(ip(icmp(130, 0, bytes(20), hosts), hosts, 58, ttl=1), to="333300000001"))
    assert router.await_count("drop_bad_header")["drop_bad_header"] == 1


def test_addresses_come_and_go_while_it_runs(lab, tmp_path):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    (tmp_path / "conf").write_text("address = west=10.0.1.254/24")
    router = box.surplus(*ROUTER, *WIRE, "--config", tmp_path / "conf")
    assert not b.ping("10.0.2.254", "-W 0.3")
    router.ask("address", "add", "east=10.0.2.254/24")
    router.ask("address", "add", "fd00:2::254/64", "dev", "east")
    assert "overlaps" in router.ask("address", "add", "west=10.0.2.9/25", status=2).stderr
    (tmp_path / "conf").write_text("address = west=10.0.1.254/24\naddress = west=fd00:1::254/64")
    router.process.send_signal(1)
    for version in (4, 6):
        wait_for(lambda: a.ping(b.address[version], "-W 0.5"))
    assert Flow(a.udp(4), b.udp(4)).carries(10)
    assert [each["origin"] for each in json.loads(router.ask("address", "show", "--json").stdout)] == [
        "static", "static", "automatic", "command", "command", "automatic"]
    router.ask("address", "del", "east=10.0.2.254/24")
    assert "Net Unreachable" in a.run("ping -c 1 -W 1 10.0.2.1", check=False)
    assert "no address" in router.ask("address", "del", "east=10.0.2.254/24", status=1).stderr


def test_the_route_command_speaks_like_ip(lab):
    _, router, _ = routed(lab)
    route = "10.7.0.0/16 metric 5 nexthop via 10.0.2.1 dev east weight 2 nexthop via 10.0.1.1"
    router.ask("route", "add", *route.split())
    router.ask("route", "replace", "blackhole", "10.7.7.0/24")
    assert "10.0.2.1" in router.ask("route", "get", "10.7.0.1").stdout
    assert "blackhole" in router.ask("route", "get", "10.7.7.1").stdout
    assert len(json.loads(router.ask("route", "show", "10.7.0.0/16", "--json").stdout)) == 2
    assert router.ask("route", "list").stdout == router.ask("show", "routes").stdout
    router.ask("route", "delete", "10.7.0.0/16", "dev", "east")
    assert "10.0.2.1" not in router.ask("route", "get", "10.7.0.1").stdout
    assert "no route to 10.8.0.1" in router.ask("route", "get", "10.8.0.1", status=1).stderr
