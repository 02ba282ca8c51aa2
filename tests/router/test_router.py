"""A router between real Linux hosts."""

import json
import socket
import struct
import subprocess

import pytest
from lab import WIRE, hear
from packets import ethernet, ip, udp
from peers import PEERS, between_testpmds
from program import SURPLUS, wait_for
from routers import ROUTER, addresses, routed
from sites import Flow, Trickle, rules

both_versions = pytest.mark.parametrize("version", [4, 6])


def routes(network, via_network, via):
    return ["--route", f"10.0.{network}.0/24=10.0.{via_network}.{via}",
            "--route", f"fd00:{network}::/64=fd00:{via_network}::{via}"]


@pytest.mark.parametrize("workers", [1, 2])
def test_the_very_first_ping_crosses_even_in_fragments(lab, workers):
    a, router, b = routed(lab, "--workers", workers)
    assert a.ping(b.address[4], "-s 30000") and a.ping(b.address[6], "-s 30000")
    known = {each["address"]: each["state"] for each in router.show("neighbors")}
    assert known[b.address[4]] == known[b.address[6]] == "reachable"
    assert "router" in a.run("ip -6 neighbour show fd00:1::254")


@both_versions
def test_tracepath_names_the_hop_and_the_smaller_mtu_and_tcp_adapts(lab, version):
    a, _, b = routed(lab, mtus=(9000, 1400))
    trace = a.run(f"tracepath -n {b.address[version]}")
    assert a.address[version][:-1] + "254" in trace and "Resume: pmtu 1400 hops 2" in trace
    a.iperf(b, version)
    b.iperf(a, version)


def test_ipv4_is_fragmented_where_df_allows(lab):
    a, router, b = routed(lab, mtus=(9000, 1300))
    assert a.ping(b.address[4], "-M dont -s 20000 -R")
    assert router.show("counters")["ip_fragmented"] == 3


def test_the_router_answers_for_itself(lab):
    a, router, _ = routed(lab)
    link_local = next(route["via"] for route in router.show("routes") if route["prefix"] == "fe80::/64")
    wait_for(lambda: "fe80" in a.run("ip address show east"))
    for address in ("10.0.1.254", "10.0.2.254", "fd00:1::254", "fd00:2::254", f"{link_local}%east"):
        assert a.ping(address) and a.ping(address, "-s 5000")
    for version, address in ((4, "10.0.2.254"), (6, "fd00:1::254")):
        closed = a.udp(version)
        closed.connect((address, 9))
        closed.send(b"x")
        with pytest.raises(ConnectionRefusedError):
            closed.recv(1)


def test_senders_learn_of_missing_routes_and_hosts(lab):
    a, router, _ = routed(lab)
    said = a.run("for to in 10.9.9.9 fd09::9 10.0.2.9 fd00:2::9; do ping -c 1 -W 5 $to & done; wait",
                 check=False)
    for words in ("Net Unreachable", "No route", "Host Unreachable", "Address unreachable"):
        assert words in said
    assert router.show("counters")["drop_unresolved"] == 2


def test_duplicate_addresses_are_defended(lab):
    a, _, _ = routed(lab)
    a.sysctl("ipv6/conf/east/accept_dad=1")
    a.run("ip address add fd00:1::254/64 dev east")
    wait_for(lambda: "fd00:1::254" not in a.run("ip address show east tentative -dadfailed"))
    assert "fd00:1::254" in a.run("ip address show east dadfailed")


def test_a_neighbour_that_changes_its_mac_is_found_again(lab):
    a, router, b = routed(lab)
    assert b.ping("10.0.2.254") and b.ping("fd00:2::254")
    b.run("ip link set west address 02:00:00:00:99:99")
    for version in (4, 6):
        wait_for(lambda: a.ping(b.address[version], "-W 0.3"), 45)


def test_the_mss_is_clamped_on_request(lab):
    a, router, b = routed(lab, "--mss-clamp", "on", mtus=(9000, 1500))
    b.run("ip route change default via 10.0.2.254 advmss 8000")
    server, client = b.socket(), a.socket()
    server.bind((b.address[4], 0))
    server.listen()
    client.connect(server.getsockname())
    assert client.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == 1460 - 12  # less timestamps
    assert router.show("counters")["mss_clamped"] >= 2


def test_routes_and_neighbours_change_with_no_packet_lost(lab):
    a, router, b = routed(lab, "--route", "10.0.0.0/8=10.0.2.1", "--workers", 2)
    b.run("ip address add 10.7.7.7/32 dev west")
    mac = json.loads(b.run("ip -json link show west"))[0]["address"]
    receiver = b.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.bind(("10.7.7.7", 0))
    flow = Flow(a.udp(4), receiver)
    with Trickle(flow, 10, 0.005) as trickle:
        for length in range(24, 33):
            prefix = f"10.7.7.{7 & 0xFF00 >> length - 24}/{length}"
            router.ask("route", "add", f"{prefix}=10.0.2.1")
            router.ask("neighbor", "add", "10.0.2.1", mac)
            listed = {"prefix": prefix, "kind": "static", "via": "10.0.2.1", "interface": "east"}
            assert any(listed.items() <= each.items() for each in router.show("routes"))
            router.ask("route", "del", prefix)
            router.ask("neighbor", "del", "10.0.2.1")
    assert {len(flow.receive()) for _ in range(trickle.sent)} == {10}
    assert "no route" in router.ask("route", "del", "10.7.0.0/16", status=1).stderr
    assert "no connected subnet" in router.ask("route", "add", "default", "via", "10.9.9.9", status=2).stderr


def test_floods_do_not_shut_others_out(lab):
    a, router, b = routed(lab)
    sender, mac = a.wiretap("east"), router.show("ports")[0]["mac"].replace(":", "")
    flow = Flow(a.udp(6), b.udp(6))
    assert flow.carries(10)
    flood = [[ethernet(ip(udp(hosts=("fd00:1::1", to)), ("fd00:1::1", to)), to=mac)
              for to in (f"fd00:2::1:{n:x}", "fd00:1::254")] for n in range(6000)]
    for n, frames in enumerate(flood):
        for each in frames:
            sender.send(each)
        assert n % 100 or flow.carries(10)
    counters = router.show("counters")
    assert counters["drop_rate_limited"] > 0 and counters["icmp_withheld"] > 0
    assert len(router.show("neighbors")) < 300
    assert a.ping(b.address[4])


def test_frames_for_other_stations_are_ignored(lab):
    a, router, b = routed(lab)
    before = router.show("counters")["drop_not_ours"]
    a.wiretap("east").send(ethernet(ip(udp(), ("10.0.1.1", "10.0.2.1")), to="020000000099"))
    wait_for(lambda: router.show("counters")["drop_not_ours"] > before)
    assert router.show("neighbors") == []


@pytest.mark.parametrize("last_mtu, second_is_ours, recorded", [(9000, True, 9000), (1500, True, 1500),
                                                                (1500, False, 9000)])
def test_the_scenarios_of_rfc_9268(lab, last_mtu, second_is_ours, recorded):
    a, near, first, second, far, b = lab.chain(9000, 9000, 9000, last_mtu, last_mtu)
    a.join("east", 1, 1, 254)
    b.join("west", 3, 1, 254)
    first.surplus(*ROUTER, *WIRE, *addresses(west=(1, 254), east=(2, 1)), *routes(3, 2, 2))
    if second_is_ours:
        second.surplus(*ROUTER, *WIRE, *addresses(west=(2, 2), east=(3, 254)), *routes(1, 2, 1))
    else:
        second.sysctl("ipv6/conf/all/forwarding=1")
        second.join("west", 2, 2, 1)
        second.join("east", 3, 254)
    pair = near.surplus(*WIRE, *rules("west", 1, 3), "--min-pmtu", "off")
    far.surplus(*WIRE, *rules("east", 3, 1), "--min-pmtu", "off")
    wait_for(lambda: a.ping(b.address[6]))

    asking, wiretap = Flow(a.udp(6), b.udp(6)), b.wiretap("west")
    asking.sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, bytes.fromhex("0000 3004 2328 0001"))
    assert asking.carries(5)
    seen = wait_for(lambda: (frame := hear(wiretap))[54:58] == b"\x11\0\x30\4" and frame)
    assert struct.unpack_from("!H", seen, 58) == (recorded,)

    assert Flow(a.udp(6), b.udp(6)).carries(20000)
    wait_for(lambda: [path["pmtu"] for path in pair.show("paths")] == [last_mtu])


@pytest.mark.parametrize("options", ["apc=on", "oversize=ptb"])
def test_two_routers_are_an_endpoint_pair(lab, options):
    a, near, middle, far, b = lab.chain(*[1500] * 4)
    a.join("east", 1, 1, 254)
    b.join("west", 4, 1, 254)
    middle.sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1")
    middle.join("west", 2, 2, 1)
    middle.join("east", 3, 2)
    middle.run("ip route add 10.0.4.0/24 via 10.0.3.1; ip route add fd00:4::/64 via fd00:3::1")
    middle.narrow(1357)
    router = near.surplus(*ROUTER, *WIRE, *addresses(west=(1, 254), east=(2, 1)), *routes(4, 2, 2),
                          *rules("west", 1, 4, options))
    far.surplus(*ROUTER, *WIRE, *addresses(west=(3, 1), east=(4, 254)), *routes(1, 3, 2),
                *rules("east", 4, 1, options))
    for version in (4, 6):
        wait_for(lambda: a.ping(b.address[version]))
        assert Flow(a.udp(version), b.udp(version)).carries(65507, 0, 3000, 1000)
        assert Flow(b.udp(version), a.udp(version)).carries(9000)
    wait_for(lambda: [path["pmtu"] for path in router.show("paths")] == [1357, 1357])


@pytest.mark.parametrize("kind", PEERS)
def test_the_router_forwards_between_two_testpmds(tmp_path, kind):
    sent = [ethernet(ip(udp(bytes([n]) * 30, hosts=hosts), hosts)) for n in range(10)
            for hosts in (("10.0.1.1", "10.0.2.1"), ("fd00:1::1", "fd00:2::1"))]
    arrived = between_testpmds(tmp_path, kind, sent, *ROUTER, *addresses(a=(1, 254), b=(2, 254)),
                               "--neighbor", "10.0.2.1=02:00:00:00:00:07",
                               "--neighbor", "fd00:2::1=02:00:00:00:00:07")
    assert [(each[5], each[-38:]) for each in arrived] == [(7, each[-38:]) for each in sent]


def test_traced_packets_go_along_the_edges_and_count_only_where_they_are_worked_on(lab):
    a, router, b = routed(lab)
    trace = a.start(SURPLUS, "trace", 12, "--json", "--duration", "3s", "--control", router.control,
                    stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert "waiting" in trace.stderr.readline()
    assert a.ping("10.0.1.254") and a.ping(b.address[4]) and not a.ping(b.address[4], "-t 1")
    ways = [[step["node"] for step in json.loads(line)["steps"] if "node" in step]
            for line in trace.communicate(timeout=10)[0].splitlines()]
    nodes = {node["name"]: node for node in router.show("nodes")}
    assert {"echo", "punt_neighbor", "icmp_error"} <= {node for way in ways for node in way}
    for way in ways:
        for node, later in zip(way, way[1:]):
            # A source shows in no trace.
            assert later in nodes["handoff" if node.startswith("punt") else node]["next"], way
    assert nodes["icmp_error"]["packets"] == router.show("counters")["drop_hop_limit"] > 0
