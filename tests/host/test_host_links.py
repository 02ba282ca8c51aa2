"""A host is served whatever its interfaces are, wherever its addresses are, and as both change."""

import os
import signal
import time

import pytest
from lab import silent
from machines import Machines
from program import refusal, wait_for
from sites import Flow
from tcp import connection, delivers
from tunnel import open_tunnel

each_path = pytest.mark.parametrize("path", ["control", "healthy", "black hole"])


def start(machines, path, interface):
    """The far end takes any of the near one's addresses."""
    if path == "black hole":
        machines.black_hole()
    if path != "control":
        machines.b.surplus("west", "10.0.0.0/16", "fd00::/16", command="host")
        machines.near = machines.a.surplus(interface, *machines.b.address.values(), command="host")


def failures(client, server, versions=(4, 6)):
    """There are none if large datagrams go both ways, nothing else arrives, and TCP works."""
    checks = {}
    for version in versions:
        wait_for(lambda: client.ping(server.address[version]))
        caller, called = client.udp(version), server.udp(version)
        for size in (8000, 1400, 10):
            data = os.urandom(size)
            caller.sendto(data, called.getsockname())
            arrived, sender = called.recvfrom(9000)
            called.sendto(arrived, sender)
            checks[version, f"echo of {size} bytes"] = caller.recv(9000) == data
        checks[version, "TCP"] = delivers(*connection(client, server, version))
        checks[version, "nothing else"] = silent(caller, 0.01) and silent(called, 0.01)
    return [check for check, has_passed in checks.items() if not has_passed]


@each_path
@pytest.mark.parametrize("interface", ["br0", "any"])
def test_a_container_behind_a_filtering_bridge_is_served(lab, path, interface):
    machines = Machines(lab)
    a = machines.a
    a.run("ip address flush dev east; ip link add br0 up type bridge; ip link set east master br0")
    try:
        a.sysctl("bridge/bridge-nf-call-iptables=1", "bridge/bridge-nf-call-ip6tables=1")
    except FileNotFoundError:
        pytest.skip("needs the module br_netfilter")
    a.run("ip -6 route flush default")
    a.join("br0", 1, 1, 254)
    container = machines.container(a, "br0")
    start(machines, path, interface)
    assert failures(container, machines.b) == []
    assert failures(a, machines.b, [4]) == []


@each_path
@pytest.mark.parametrize("device, interface", [("lo", "east"), ("vrrp", "east"), ("vrrp", "any")])
def test_an_address_on_another_interface_is_served(lab, path, device, interface):
    machines = Machines(lab)
    a = machines.a
    start(machines, path, interface)
    if device == "lo":
        a.run("ip link set lo up")
        a.join("lo", 5, 1)
        a.run("ip address delete 10.0.5.1/24 dev lo; ip address add 10.0.5.1/32 dev lo scope host")
        machines.router.run("ip route add 10.0.5.1 via 10.0.1.1; ip route add fd00:5::1 via fd00:1::1")
    else:
        a.run("ip link add vrrp link east address 00:00:5e:00:01:07 up type macvlan mode private")
        a.sysctl("ipv4/conf/all/arp_ignore=1", "ipv4/conf/all/rp_filter=0")
        a.join("vrrp", 1, 100)
    if path != "control":
        wait_for(lambda: all(address in str(machines.near.show("rules")) for address in a.address.values()))
    assert failures(machines.b, a) == []


class Dialled(Machines):
    """The near machine's only way out is a tunnel to the router, with PPPoE's MTU."""

    def __init__(self, lab):
        super().__init__(lab, mtu=1600)
        self.router.run("ip link set east mtu 1492")
        self.b.run("ip link set west mtu 1492")
        self.a.run("ip route delete default; ip -6 route delete default")
        open_tunnel(self.router, "dsl", "10.0.1.1")
        self.router.join("dsl", 6, 254)

    def dial(self):
        process = open_tunnel(self.a, "wan", "10.0.1.254")
        self.a.join("wan", 6, 1, 254)
        return process

    def black_hole(self):
        super().black_hole()
        self.router.filter("iifname west accept", "meta l4proto != tcp meta length > 1357 drop",
                           "ip frag-off & 0x3fff != 0 drop", "exthdr frag exists drop")
        self.router.run("ip route change 10.0.1.0/24 dev west")


@each_path
@pytest.mark.parametrize("interface", ["wan", "any"])
def test_a_tunnel_that_comes_late_and_is_made_again_is_served(lab, path, interface):
    machines = Dialled(lab)
    start(machines, path, interface)
    for _ in range(2):
        tunnel = machines.dial()
        if path != "control":
            wait_for(lambda: machines.near.log().count("tc programs on wan") == _ + 1)
        assert failures(machines.a, machines.b) == []
        tunnel.kill()
        wait_for(lambda: "wan" not in machines.a.run("ip link"))
    if path == "healthy":
        assert machines.near.show("counters")["sampled"] > 0
    if path != "control" and interface == "wan":
        assert "there is no interface wan, and surplus waits for it" in machines.near.log()


@each_path
@pytest.mark.parametrize("interface", ["east,second", "any"])
def test_two_uplinks_are_served_and_a_reply_may_take_the_other(lab, path, interface):
    machines = Machines(lab)
    a, router, first = machines.a, machines.router, machines.a.address
    lab.cable(a, router, 1450, names=("second", "second"))
    router.join("second", 3, 254)
    a.join("second", 3, 1)
    second = a.address
    for host in (a, router):
        host.sysctl(*(f"ipv4/conf/{name}/rp_filter=0" for name in ("all", "second", "east")))
    a.run("ip route add default via 10.0.3.254 table 3; ip rule add from 10.0.3.1 table 3;"
          "ip route add default via fd00:3::254 table 3; ip -6 rule add from fd00:3::1 table 3")
    start(machines, path, interface)
    for a.address in (first, second):
        wait_for(lambda: a.ping(machines.b.address[6], f"-I {a.address[6]}"))
        assert machines.flow(4).carries(8000, 1400) and machines.flow(6).carries(8000, 1400)
        assert Flow(machines.b.udp(4), a.udp(4)).carries(8000, 1400)
    a.run("ip address add 10.0.1.2/24 dev east; ip rule add from 10.0.1.2 table 3")
    a.address = {4: "10.0.1.2"}
    if path != "control":
        wait_for(lambda: "10.0.1.2" in str(machines.near.show("rules")))
    assert machines.flow(4).carries(8000) and Flow(machines.b.udp(4), a.udp(4)).carries(8000)


@each_path
def test_an_ethernet_interface_that_is_made_again_is_served(lab, path):
    machines = Machines(lab)
    a, router = machines.a, machines.router
    start(machines, path, "east")
    assert machines.flow(4).carries(8000)
    a.run("ip link delete east")
    lab.cable(a, router)
    router.join("west", 1, 254)
    a.join("east", 1, 1, 254)
    if path == "black hole":
        machines.black_hole()
    if path != "control":
        wait_for(lambda: machines.near.log().count("tc programs on east") == 2)
    assert failures(a, machines.b) == []


@pytest.mark.parametrize("offset", [-20, 100000])
def test_a_time_namespace_changes_nothing(lab, offset):
    machines = Machines(lab)
    machines.start_far()
    host = machines.start_near(prefix=("unshare", "--time", f"--monotonic={offset}"))
    machines.await_peers(host, "not_needed")
    host.process.send_signal(signal.SIGSTOP)
    time.sleep(1)
    assert Flow(machines.b.udp(4), machines.a.udp(4, 9868)).carries(100), "that port is diverted while the lease lasts"
    host.process.send_signal(signal.SIGCONT)
    machines.black_hole()
    host.ask("reprobe")
    machines.await_peers(host, "helping")
    assert machines.flow(4).carries(8000)


def test_any_leaves_alone_what_another_instance_has(lab):
    machines = Machines(lab).black_hole().start()
    other = machines.a.surplus("any", "10.0.7.1", command="host")
    assert "surplus0" not in other.await_log("east is not served: east is already a port")
    assert machines.flow(4).carries(8000)
    machines.near.stop()
    wait_for(lambda: "tc programs on east" in other.log())
    other.ask("rule", "add", "10.0.2.1")
    assert machines.flow(4).carries(8000)


def test_an_interface_that_leads_nowhere_is_refused(lab):
    [host] = lab.hosts(1)
    assert "neither Ethernet" in refusal("host", "lo", "10.0.2.1", prefix=host.prefix, status=1)
