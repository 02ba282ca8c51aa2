"""Peers that are slow, late, hidden or gone, and strangers, with default settings."""

import signal
import socket
import struct
import time

import pytest
from dns import start_dns_server
from ends import Ends, control_and_pairs, for_both_versions, pairs
from lab import WIRE, hear, silent
from machines import MTU
from packets import ethernet, ip, udp
from program import wait_for
from quic import client_initial
from sites import Flow, Sites, Trickle
from tcp import connection, segment_sizes

CLAMP = ("--mss-clamp", "on")


def large_answer(client, server, version):
    """The size of what dig gets, if anything."""
    return client.run(f"dig @{server.address[version]} big.test txt +bufsize=4096 +ignore +tries=1",
                      check=False).partition("rcvd: ")[2].strip()


def tcp_crosses(ends, version):
    caller, called = connection(ends.a, ends.b, version)
    for sender, receiver in ((caller, called), (called, caller)):
        sender.sendall(bytes(10000))
        receiver.settimeout(10)
        assert receiver.makefile("rb").read(10000) == bytes(10000)
    return max(segment_sizes((caller, called))) <= MTU - 40


@control_and_pairs
@pytest.mark.parametrize("is_healthy", [True, False], ids=["healthy", "black hole"])
def test_two_clients_behind_one_nat_of_which_one_has_no_surplus(lab, kind, is_healthy):
    ends = Ends(lab, kind, nat=True)
    if not is_healthy:
        ends.black_hole()
    ends.far.start()
    ends.near.start()

    def ask_in_turns(version):
        for _ in range(5):
            if is_healthy or kind != "control":
                ends.exchange(version, 3000)
            asker, server = ends.neighbor.udp(version), ends.b.udp(version)
            asker.sendto(b"?", server.getsockname())
            server.sendto(bytes(3000), server.recvfrom(1)[1])
            assert not is_healthy or asker.recv(4000) == bytes(3000)
            assert silent(asker, 0.5) and silent(server, 0.01)

    for_both_versions(ask_in_turns)


@pairs
@pytest.mark.parametrize("round_trip", [0.3, 0.6])
@pytest.mark.parametrize("first", ["dns", "tcp"])
def test_a_distant_black_hole_is_crossed_from_the_first_exchange(lab, kind, round_trip, first):
    ends = Ends(lab, kind, round_trip).black_hole()
    start_dns_server(ends.b)
    ends.start(*CLAMP)

    def cross(version):
        assert first == "dns" or tcp_crosses(ends, version)
        assert [large_answer(ends.a, ends.b, version) for _ in range(3)] == ["4001"] * 3
        assert tcp_crosses(ends, version)

    for_both_versions(cross)


@pairs
def test_a_new_flow_waits_one_round_trip_in_a_black_hole(lab, kind):
    round_trip = 0.5  # so long that a busy machine adds little to it
    ends = Ends(lab, kind, round_trip).black_hole().start()
    for_both_versions(lambda version: ends.exchange(version, 4000))
    ends.far.await_state("helping")
    medians = for_both_versions(lambda version: sorted(ends.exchange(version, 4000) for _ in range(5))[2])
    assert max(medians) < 2.15 * round_trip
    wait_for(lambda: [peer["pmtu"] for peer in ends.far.peers()] == [MTU] * 2)
    wait_for(lambda: f"drops packets over {MTU} bytes, and IP fragments" in ends.far.peers()[0]["hint"])


@pairs
def test_stray_packets_on_a_flow_do_not_stop_its_help(lab, kind):
    ends = Ends(lab, kind).black_hole().start()

    def stream_among_strays(version):
        flow = ends.flow(version)
        assert flow.carries(3000)
        forger = ends.router.socket(flow.sender.family, socket.SOCK_RAW, socket.IPPROTO_RAW)

        def forge(source, destination, data=b"", options=None):
            hosts, ports = zip(source.getsockname()[:2], destination.getsockname()[:2])
            forger.sendto(ip(udp(data, options, hosts, ports), hosts), (hosts[1], 0))

        def send_strays():
            forge(flow.receiver, flow.sender, client_initial())
            forge(flow.receiver, flow.sender, b"x", bytes.fromhex("0505 0000 00"))
            for number in range(400):
                forge(flow.sender, flow.receiver, options=struct.pack("!BBI", 6, 6, number))
                time.sleep(0.005)

        return flow.stream(3000, 150, 50, send_strays)

    assert for_both_versions(stream_among_strays) == [150, 150]
    assert ends.near.count("passed_quic") == 0 and ends.far.count("answer_withheld") > 0


@pairs
def test_one_shot_flows_beyond_the_table_of_paths_are_all_helped(lab, kind):
    ends = Ends(lab, kind).black_hole().start("--paths", 64)
    for version in (4, 6):
        receiver = ends.b.udp(version)
        assert all(Flow(ends.a.udp(version), receiver).carries(3000) for _ in range(200))
    assert (ends.near.count("path_evicted"), ends.near.count("path_table_full")) == (400 - 64, 0)


@pairs
@pytest.mark.parametrize("delay", [5, pytest.param(150, marks=pytest.mark.long)])
def test_a_far_end_that_starts_late_is_used_within_seconds(lab, kind, delay):
    ends = Ends(lab, kind).black_hole()
    ends.near.start()
    flows = [ends.flow(4), ends.flow(6)]
    for _ in range(delay * 10):
        for flow in flows:
            flow.send(3000)
        time.sleep(0.1)
    assert [flow.drain() for flow in flows] == [[], []]
    ends.far.start()
    for flow in flows:
        flow.receiver.settimeout(5)  # a wire is found by the next greeting, and those are 4 s apart
    with Trickle(flows[0], 3000, 0.1), Trickle(flows[1], 3000, 0.1):
        assert for_both_versions(lambda version: len(flows[version // 6].receive())) == [3000, 3000]


@pairs
def test_a_clean_restart_loses_only_what_is_sent_while_the_far_end_is_down(lab, kind):
    ends = Ends(lab, kind).black_hole().start()
    flows = [ends.flow(4), ends.flow(6)]
    for _ in range(3):
        assert all(flow.carries(3000) for flow in flows)
        ends.far.instance.stop()
        ends.near.await_state("stopped")
        for flow in flows:
            flow.send(3000)
        ends.far.start()
        ends.near.await_state("helping", 3)
    assert all(flow.carries(3000) and silent(flow.receiver) for flow in flows)


@pairs
@pytest.mark.parametrize("keys", ["", ",apc=on"])
def test_a_reload_that_removes_the_peers_rule_loses_nothing(lab, kind, keys):
    ends = Ends(lab, kind, round_trip=0.1).start(keys=keys)
    flows = [ends.flow(4), ends.flow(6)]
    assert all(flow.carries(3000) for flow in flows)

    def remove_rule():
        ends.far.remote = ["10.0.7.1", "fd00:7::1"]
        ends.far.configure(keys)
        for _ in range(2):  # the second comes before the peer can have heard of the first
            ends.far.instance.process.send_signal(signal.SIGHUP)
            time.sleep(0.03)

    assert for_both_versions(lambda version: flows[version // 6].stream(
        3000, 600, 200, remove_rule if version == 4 else None)) == [600, 600]
    ends.near.await_state("stopped")
    assert all(silent(flow.receiver) for flow in flows)
    assert (ends.near.count("split") > 300) == (keys != "")


@pairs
def test_a_firewall_that_rejects_hop_by_hop_options_does_not_stop_a_peer(lab, kind):
    ends = Ends(lab, kind).black_hole()
    ends.router.run("nft 'table ip6 wall { chain passing { type filter hook forward priority 0;"
                    "exthdr hbh exists reject; }; }'")
    assert ends.start().flow(6).stream(3000, 50, 50) == 50
    wait_for(lambda: ends.near.peers()[-1]["pmtu"] == MTU)
    assert "stopped" not in ends.near.instance.log()


def behind_a_firewall(lab, kind, *open_ports):
    """It passes TCP, and UDP only for the service on port 5000."""
    ends = Ends(lab, kind).black_hole()
    ports = ", ".join(map(str, (5000, *open_ports)))
    ends.router.run("nft -f -", input="table inet wall { chain passing { type filter hook forward priority 0;"
                    f"udp dport {{ {ports} }} accept; udp sport {{ {ports} }} accept; meta l4proto udp drop; }}; }}")
    return ends


@pairs
@pytest.mark.parametrize("port, flags", [(9868, ()), (500, ("--peer-port", 500))])
def test_one_open_port_in_a_firewall_is_enough(lab, kind, port, flags):
    ends = behind_a_firewall(lab, kind, port).start(*CLAMP, *flags)
    assert for_both_versions(lambda version: tcp_crosses(ends, version) and ends.flow(version, 5000).carries(3000)) == [
        True, True]


@pairs
def test_a_closed_firewall_is_named_with_both_remedies(lab, kind):
    ends = behind_a_firewall(lab, kind).start()
    flows = [ends.flow(version, 5000) for version in (4, 6)]
    for flow in flows:
        flow.send(3000)
    ends.near.await_state("absent")
    wait_for(lambda: ends.near.peers()[0]["cause"] != "greeting")
    for text in (ends.near.peers()[0]["hint"], ends.near.instance.await_log(": absent: ")):
        assert "open UDP port 9868" in text and "peer=known" in text
    assert all(silent(flow.receiver) for flow in flows)
    for end in (ends.near, ends.far):
        end.instance.stop()
    ends.start(keys=",peer=known")
    assert all(flow.carries(3000, 10, 20000) for flow in flows)


def test_forged_traffic_from_100000_addresses_draws_few_greetings_and_evicts_no_peer(lab):
    sites = Sites(lab)
    sites.router.narrow(MTU)
    sites.near = sites.near_box.surplus(*WIRE, "--endpoint", "inside=west,local=10.0.1.0/24,remote=10.0.0.0/8",
                                        "--peers", 1000)
    sites.far_box.surplus(*WIRE, "--endpoint", "inside=east,local=10.0.2.0/24,remote=10.0.1.0/24")
    sites.await_neighbours()
    flow = sites.flow(4)
    assert flow.carries(3000)
    victims = [(socket.inet_ntoa(struct.pack("!I", 0x0A800000 + number)), "10.0.1.1") for number in range(100_000)]
    forged = [ethernet(ip(udp(b"x", None, hosts), hosts)) for hosts in victims]
    outside, start = sites.router.wiretap("west"), time.monotonic()
    for at in range(0, len(forged), 200):
        for frame in forged[at:at + 200]:
            outside.send(frame)
        time.sleep(0.004)
    drawn = []
    while not silent(outside, 0.05) and len(drawn) < len(forged):
        if (frame := hear(outside))[12:14] == b"\x08\0" and frame[30] == 10 and frame[31] >= 128:
            drawn.append(frame)
    # Each greeting has a probe to port 0 beside it.
    assert 200 < len(drawn) <= 2 * (200 + 100 * (time.monotonic() - start))
    assert max(map(len, drawn)) == 14 + 140
    counters = sites.near.show("counters")
    assert counters["rx_packets"] > 90_000 and counters["peers_open"] == 1000
    assert [peer["address"] for peer in sites.near.show("peers") if peer["state"] == "helping"] == ["10.0.2.1"]
    assert flow.carries(3000) and sites.flow(4).carries(3000)
