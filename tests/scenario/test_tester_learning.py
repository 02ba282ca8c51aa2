"""RFC 2544 §23: `surplus bench --port` prepares Linux's bridges, firewalls and NATs, with its default settings."""

import json
import re

import pytest
from lab import hear, silent
from packets import ethernet, ip, udp, write_pcap
from program import surplus
from tester import PORTS, Bench

LOAD = ("--size", 200, "--count", 1000, "--rate", "5K")
ROUTED = {4: ("--source", "10.0.1.1", "--destination", "10.0.2.1", "--gateway", "10.0.1.254,10.0.2.254"),
          6: ("--source", "fd00:1::1", "--destination", "fd00:2::1", "--gateway", "fd00:1::254,fd00:2::254")}


def heard(wiretap):
    frames = []
    while not silent(wiretap, 0.05):
        frames.append(hear(wiretap))
    return frames


def switch(lab):
    """A bridge, and a wiretap at its third port."""
    bench, [bystander] = Bench(lab, flags=()).bridge(), lab.hosts(1)
    lab.cable(bench.box, bystander, names=("third", "west"))
    bench.box.run("ip link set third master cable")
    return bench, bystander.wiretap("west")


def flooded(wiretap):
    return sum(len(each) >= 200 for each in heard(wiretap))


def firewall(lab):
    """A router that lets in from the east only what answers the west."""
    bench = Bench(lab, flags=())
    bench.box.forward()
    bench.box.join("west", 1, 254)
    bench.box.join("east", 2, 254)
    bench.box.filter('iifname "west" accept', "ct state established accept", "counter drop", hook="forward priority 0")
    return bench


def received(result):
    return [each["received"] for each in result["directions"]]


def test_over_a_cable_the_flows_are_mirrored_and_learning_frames_are_not_counted(lab):
    [tester] = lab.hosts(1)
    lab.cable(tester, tester)
    wiretaps = [tester.wiretap(name) for name in ("west", "east")]
    result = json.loads(surplus("bench", *(word + ",driver=packet" * (":" in word) for word in PORTS), *LOAD,
                                "--bidirectional", "--json", prefix=tester.prefix).stdout)
    assert (received(result), result["duplicated"], result["other_frames"]) == ([1000, 1000], 0, 0)
    out, back = ([each[26:38] for each in heard(wiretap) if len(each) == 200] for wiretap in wiretaps)
    assert len(set(out)) == 1000 and [each[4:8] + each[:4] + each[10:] + each[8:10] for each in out] == back
    assert [result["learning"][name] for name in ("flows", "opened", "translated")] == [1000, 1000, 0]


def test_a_switch_does_not_flood_a_one_way_test(lab):
    bench, third = switch(lab)
    assert (received(bench.run(*LOAD)), flooded(third)) == ([1000], 0)


def test_without_learning_it_floods(lab):
    bench, third = switch(lab)
    assert (received(bench.run(*LOAD, "--no-learning")), flooded(third)) == ([1000], 1000)


def test_a_switch_does_not_flood_a_replay(lab, tmp_path):
    bench, third = switch(lab)
    frames = [ethernet(ip(udp(bytes([n]) * 200)), to=f"0200000001{n:02x}") for n in range(100)]
    assert (received(bench.run("--replay", write_pcap(tmp_path / "in", frames))), flooded(third)) == ([100], 0)


def test_a_switch_does_not_forget_during_a_long_trial(lab):
    bench, third = switch(lab)
    bench.box.run("ip link set cable type bridge ageing_time 250")
    assert (received(bench.run("--size", 200, "--count", 300, "--rate", 100)), flooded(third)) == ([300], 0)


def test_a_switch_that_floods_nothing_loses_nothing(lab):
    bench = Bench(lab, flags=()).bridge()
    bench.box.run("bridge link set dev west flood off; bridge link set dev east flood off")
    assert received(bench.run(*LOAD)) == [1000]


@pytest.mark.parametrize("forward_delay", [2, pytest.param(15, marks=pytest.mark.long)])
def test_it_waits_for_spanning_tree(lab, forward_delay):
    bench = Bench(lab, flags=())
    bench.box.run(f"ip link add cable type bridge stp_state 1 forward_delay {forward_delay * 100};"
                  "ip link set west master cable; ip link set east master cable; ip link set cable up")
    assert "forwarding" not in bench.box.run("bridge link")
    assert received(bench.run(*LOAD)) == [1000]


@pytest.mark.parametrize("version", [4, 6])
def test_a_stateful_firewall_passes_the_return_traffic(lab, version):
    bench = firewall(lab)
    assert received(bench.run(*ROUTED[version], *LOAD, "--bidirectional")) == [1000, 1000]
    assert re.findall(r"packets (\d+)", bench.box.run("nft list table inet lab")) == ["0"]


@pytest.mark.parametrize("workload, version, service", [("apc", 4, 7000), ("frag", 6, 8000)])
def test_the_return_traffic_goes_to_what_a_nat_made_of_each_flow(lab, workload, version, service):
    bench = firewall(lab)
    bench.box.run("nft -f -", input=f"""table inet nat {{
        chain in {{ type nat hook prerouting priority -100; udp dport 7000 dnat to :{service}; }}
        chain out {{ type nat hook postrouting priority 100; oifname "east" masquerade fully-random; }}
        }}""")
    result = bench.run(workload, *ROUTED[version], *LOAD, "--bidirectional")
    assert received(result) == [1000, 1000] and result["options"] == "kept"
    assert result["learning"]["translated"] == result["learning"]["flows"] > 300


def test_lost_learning_frames_are_repeated_and_closed_flows_are_reported(lab):
    bench = firewall(lab)
    bench.box.run("nft insert rule inet lab first udp length 26 numgen inc mod 10 == 0 drop;"
                  "nft insert rule inet lab first udp sport 10000-10009 drop")
    result = bench.run(*ROUTED[4], *LOAD, "--bidirectional", "--flows", 100, "--wait", "300ms", status=1)
    assert received(result) == [900, 900] and result["learning"]["opened"] == 90
