"""Ordinary networks, with Linux hosts and the default timers: a pair delivers what a cable does."""

import os
import socket
import time

import pytest
from lab import WIRE, hear, silent
from packets import ethernet, ip_fragments, udp
from program import wait_for
from quic import downloads, start_quic_servers
from sites import Flow, Sites, Trickle, rules

cable_and_pair = pytest.mark.parametrize("is_pair", [False, True], ids=["cable", "pair"])
both_versions = pytest.mark.parametrize("version", [4, 6])
IP_MTU_DISCOVER, IP_RECVERR, IPV6_RECVERR = 10, 11, 25


def connect(sites, is_pair, *arguments, **options):
    return sites.start(*arguments, **options) if is_pair else sites.bridge()


def without_df(flow):
    flow.sender.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, 0)
    return flow


@cable_and_pair
def test_a_jumbo_core_between_ordinary_lans(lab, is_pair):
    sites = connect(Sites(lab, [1500, 9000, 9000, 1500]), is_pair)
    assert [sites.flow(version).stream(4000, 20, 50) for version in (4, 6)] == [20, 20]
    assert not is_pair or [path["pmtu"] for path in sites.near.show("paths")] == [9000, 9000]


@cable_and_pair
def test_a_narrow_link_behind_the_far_appliance(lab, is_pair):
    sites = connect(Sites(lab, [1500, 1500, 1500, 1500, 1400]), is_pair)
    sites.a.run("ip -6 route change default via fd00:1::254 mtu 1400")
    assert [sites.flow(6).stream(size, 20, 50) for size in (1400, 4000)] == [20, 20]
    # Where the far appliance reassembles a datagram that came whole, it must not leave DF on.
    sites.router.run("ip link set east mtu 1450")
    assert [without_df(sites.flow(4)).stream(size, 20, 50) for size in (1460, 4000)] == [20, 20]
    assert not is_pair or sites.far.show("counters")["reassembled"] >= 30


@cable_and_pair
def test_one_shot_flows_that_go_other_ways_than_a_busy_one(lab, is_pair):
    sites = Sites(lab)
    [anycast] = lab.hosts(1)
    sites.router.run(f"ip link add south type veth peer west netns {anycast.name}; ip link set south up")
    anycast.run("ip link set west up; ip link set lo up; ip address add 10.0.2.1/32 dev lo")
    sites.router.join("south", 3, 254)
    anycast.join("west", 3, 1, 254)
    anycast.address = sites.b.address
    sites.router.run("ip route add 10.0.2.0/24 dev east mtu lock 1300 table 1; ip rule add sport 1000-1999 table 1;"
                     "ip route add 10.0.2.1 via 10.0.3.1 table 2; ip rule add sport 2000-2999 table 2")
    sites.router.filter("icmp type destination-unreachable drop", hook="output priority 0")
    connect(sites, is_pair)
    receiver, elsewhere = sites.b.udp(4, 5000), anycast.udp(4, 5000)
    trunk, other_vlan = sites.a.wiretap("east"), sites.router.wiretap("west")
    tag, hosts = bytes.fromhex("81000014"), (sites.a.address[4], sites.b.address[4])

    with Trickle(Flow(sites.a.udp(4, 40000), receiver), 1450):
        time.sleep(0.5)
        narrower = [Flow(sites.a.udp(4, 1000 + n), receiver).send(3000) for n in range(20)]
        misrouted = [without_df(Flow(sites.a.udp(4, 2000 + n), receiver)).send(1472) for n in range(20)]
        tagged = [ethernet(fragment, tag) for n in range(20) for fragment in ip_fragments(
            udp(os.urandom(2000), None, hosts, (40000 + n, 5000)), 1480, hosts, identification=n)]
        for frame in tagged:
            trunk.send(frame)
        time.sleep(1)
    assert set(narrower) <= set(Flow(None, receiver).drain())
    assert Flow(None, elsewhere).count_arrivals(misrouted) == 20
    heard = set()
    while not silent(other_vlan, 0.05):
        heard.add(hear(other_vlan))
    assert set(tagged) <= heard
    assert not is_pair or {path["pmtu"] for path in sites.near.show("paths") if path["local_port"] < 2000} <= set(
        range(1200, 1301))


@cable_and_pair
def test_a_known_peer_behind_a_path_that_drops_options(lab, is_pair):
    sites = connect(Sites(lab), is_pair, "peer=known,apc=on")
    sites.router.filter("udp length 8 meta length > 28 drop", "udp length 108 meta length > 128 drop")
    first = sites.flow(4)
    first.send(100)
    wait_for(lambda: not is_pair or [path["state"] for path in sites.near.show("paths")] == ["disabled"])
    first.drain()
    assert first.count_arrivals([Flow(sites.a.udp(4), first.receiver).send(100) for _ in range(50)]) == 50


@pytest.mark.parametrize("mtu", [None, 1500, 9000], ids=["cable", "af_xdp", "packet socket"])
def test_a_planned_stop_into_bypass(lab, mtu):
    sites = connect(Sites(lab, [mtu or 1500] * 4), mtu, "apc=on", "--bypass", "on")
    assert sites.flow(4).stream(10000, 240, 20, mtu and sites.far.stop) == 240
    if mtu:
        assert 70 < sites.near.show("counters")["split"] < 120
        assert "10.0.2.1: stopped" in sites.near.log()


def test_a_crash_into_bypass_costs_under_a_second(lab):
    sites = Sites(lab).start("apc=on", "--bypass", "on")
    assert 100 <= sites.flow(4).stream(4000, 120, 20, sites.far.kill) < 120


@cable_and_pair
def test_a_path_that_shrinks_fragments_and_filters_icmp(lab, is_pair):
    sites = connect(Sites(lab), is_pair)
    sites.router.filter("icmp type destination-unreachable drop", hook="output priority 0")
    arrived = sites.flow(4).stream(4000, 240, 20, lambda: sites.router.run("ip link set east mtu 1300"))
    assert arrived >= (220 if is_pair else 240)
    assert not is_pair or sites.pmtu() == 1300


@cable_and_pair
def test_quic_downloads_from_behind_a_lone_appliance(lab, tmp_path, is_pair):
    sites = Sites(lab)
    lone = sites.near_box.surplus(*WIRE, *rules("west", 1, 2, "apc=on")) if is_pair else sites.near_box.bridge()
    sites.far_box.bridge()
    sites.await_neighbours()
    start_quic_servers(sites.a, tmp_path)
    assert sum(downloads(sites.b, sites.a, version, tmp_path) for version in (4, 6) * 8) == 16
    if is_pair:
        counters = lone.show("counters")
        assert counters["probe_sent"] == 0 and counters["passed_quic"] > 10000


@cable_and_pair
@both_versions
def test_icmp_errors_about_split_datagrams(lab, is_pair, version):
    sites = connect(Sites(lab), is_pair, "apc=on")
    flow = sites.flow(version)
    level, errors, hops = ((socket.IPPROTO_IP, IP_RECVERR, socket.IP_TTL) if version == 4 else
                           (socket.IPPROTO_IPV6, IPV6_RECVERR, socket.IPV6_UNICAST_HOPS))
    sites.router.sysctl("ipv4/icmp_ratemask=0", "ipv6/icmp/ratelimit=0")
    assert flow.carries(4000)
    flow.sender.setsockopt(level, errors, 1)
    flow.sender.setsockopt(level, hops, 1)
    for _ in range(10):
        sent = flow.send(4000)
        # Linux sets the socket's error after it queues the quote. If that is left set, the next send fails.
        wait_for(lambda: flow.sender.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        quote = flow.sender.recv(1 << 16, socket.MSG_ERRQUEUE)
        assert len(quote) > 400 and sent.startswith(quote)
    assert silent(flow.sender)
    assert not is_pair or sites.near.show("counters")["icmp_translated"] == 10
