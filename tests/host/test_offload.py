"""A wire with `--offload on` does what one without it does, and leaves the rest to the kernel."""

import signal
import socket
import time

import pytest
from corpus import captures, frames_of, needs_corpus
from lab import WIRE, hear, replay, silent
from packets import V4, V6, apc, ethernet, frag, frame, ip, ip_fragments, read_pcap, udp
from program import surplus, suspend, wait_for
from sites import Sites, rules
from tcp import connection, delivers

OFFLOAD = (*WIRE, "--offload", "on")
PACKET_SOCKET = ("--port", "west=iface:west,driver=packet", "--port", "east=iface:east,driver=packet")
UDP_SEGMENT = 103


def joined(lab):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1)
    b.join("west", 1, 2)
    return a, box, b


def test_ordinary_traffic_stays_in_the_kernel_and_is_counted(lab):
    a, box, b = joined(lab)
    wire = box.surplus(*OFFLOAD)
    for version in (4, 6):
        assert a.ping(b.address[version], "-s 20000")
        a.iperf(b, version)
    west, east = wire.show("ports")
    assert west["rx_bytes"] == east["tx_bytes"] > 20e6
    assert 1400 < west["rx_bytes"] / west["rx_packets"] <= 1514
    counters = wire.stop()
    assert counters["rx_packets"] - counters["offloaded"] < 20  # MLD has a Hop-by-Hop header


def test_segments_count_as_the_frames_of_a_cable(lab):
    a, box, b = lab.chain(1500, 1500)
    wire, receiver = box.surplus(*OFFLOAD), b.wiretap("west")
    a.run("ip address add 10.0.1.1/24 dev east; ip neighbor add 10.0.1.2 lladdr 02:00:00:00:00:02 dev east")
    sender = a.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
    sender.sendto(bytes(4500), ("10.0.1.2", 9))
    assert hear(receiver)
    assert [(port["tx_packets"], port["tx_bytes"]) for port in wire.show("ports")] == [(0, 0), (5, 4500 + 5 * 42)]


def hard_frames(directory):
    surplus("gen", directory / "sample.pcap")
    packets = []
    for hosts in (V4, V6):
        good, bad = (udp(b"data", apc(data), hosts) for data in (b"data", b"else"))
        packets += [ip(each, hosts) for each in (udp(b"plain", hosts=hosts), good, bad, good[:7], good[:11],
                                                 frag(len(packets), 8, b"piece", 13, hosts=hosts))]
        packets += [*ip_fragments(udp(bytes(2000), apc(b"else"), hosts), 1200, hosts), ip(good, hosts)[:-3],
                    ip(bytes(20), hosts, 6), ip(bytes(1380), hosts, 47), ip(bytes(1381), hosts, 6)]
    packets += [ip(udp(b"data", apc(b"else")), options=b"\1" * 8),
                ip(bytes.fromhex("110030042328" "0000") + udp(b"data", hosts=V6), V6, 0),
                ip(bytes.fromhex("1100010400000000") + udp(b"data", apc(b"else"), V6), V6, 60)]
    frames = [ethernet(each, bytes.fromhex(tags)) for each in packets
              for tags in ("", "81000005", "88a8300181000002", "81000001" * 4, "81000001" * 5)]
    wrong = ip(udp(b"data", apc(b"else")))
    frames += [frame()[:12] + bytes.fromhex(shim) + wrong
               for shim in ("8847000011ff", f"886411000001{len(wrong) + 2:04x}0021")]
    return frames + [each for each in read_pcap(directory / "sample.pcap") if len(each) <= 1514]


def outcome(lab, frames, *flags):
    """What leaves a wire, in any order, and what it counts."""
    a, box, b = lab.chain(1500, 1500)
    a.run("ip link set east mtu 1504")
    wire, sender, receiver = box.surplus(*flags), a.wiretap("east"), b.wiretap("west")
    for count, each in enumerate(frames, 1):
        sender.send(each)
        if count % 500 == 0 or count == len(frames):
            wait_for(lambda: wire.show("counters")["rx_packets"] == count)
    counters, left = wire.stop(), []
    while not silent(receiver):
        left.append(hear(receiver))
    return sorted(left), counters


def assert_same_outcome(lab, frames, *flags):
    """Returns the counters. The control is a packet socket, which finishes no checksum that the kernel would not."""
    flags = (*flags, "--reassembly-timeout", "2m")
    expected, all_counters = outcome(lab, frames, *PACKET_SOCKET, *flags)
    left, counters = outcome(lab, frames, *OFFLOAD, *flags)
    assert left == expected
    assert {name for name in counters if counters[name] != all_counters[name]} <= {"offloaded", "not_ip"}
    return counters


def test_every_verdict_is_the_same_as_without_offload(lab, tmp_path):
    counters = assert_same_outcome(lab, hard_frames(tmp_path), "--drop", "apc_bad", "--mtu", "east=1400")
    assert all(counters[name] > 0
               for name in ("offloaded", "drop_policy", "drop_over_mtu", "min_pmtu_rewritten", "reassembled"))


@needs_corpus
def test_so_it_is_for_ordinary_captures(lab, tmp_path):
    frames = [each for capture in captures("yes") for each in frames_of(capture, tmp_path)]
    assert assert_same_outcome(lab, frames)["offloaded"] > len(frames) / 2


def test_a_flows_plain_datagrams_stay_behind_those_with_options(lab):
    a, box, b = lab.chain(1500, 1500)
    box.surplus(*OFFLOAD)
    sender, receiver = a.wiretap("east"), b.wiretap("west")
    frames = [frame(bytes([number]), b"" if number % 3 == 0 else None) for number in range(200)]
    for each in frames:
        sender.send(each)
    assert [hear(receiver) for _ in frames] == frames
    full_sized = [ethernet(ip(udp(bytes(1470), b"")), bytes.fromhex(tag)) for tag in ("81000001", "88a80001")]
    a.run("ip link set east mtu 1504")
    assert replay(sender, receiver, full_sized) == full_sized


def test_a_pair_of_endpoints_works_with_offload(lab):
    sites = Sites(lab).start("", "--offload", "on", "--mss-clamp", "on")
    sites.router.narrow_for_gso(1357)
    for version in (4, 6):
        assert sites.flow(version).carries(20000, 10, 1400)
        assert delivers(*connection(sites.a, sites.b, version))


def test_a_rule_that_is_the_wrong_way_round_is_still_noticed(lab):
    sites = Sites(lab)
    sites.far_box.bridge()
    wire = sites.near_box.surplus(*OFFLOAD, *rules("east", 1, 2))
    sites.await_neighbours()
    assert sites.flow(4).carries(10)
    wait_for(lambda: "only in reverse" in wire.log())


@pytest.mark.parametrize("bypass", ["on", "off"])
def test_only_bypass_lets_frames_by_unverified(lab, bypass):
    a, box, b = lab.chain(1500, 1500)
    found, sender, receiver = box.settled_state(), a.wiretap("east"), b.wiretap("west")

    def hang(wire):
        suspend(wire.process)
        time.sleep(1)

    for end in (hang, lambda wire: wire.kill(), lambda wire: wire.stop()):
        wire = box.surplus(*OFFLOAD, "--bypass", bypass, "--drop", "apc_bad")
        sender.send(frame(b"data", apc(b"else")))
        assert replay(sender, receiver, [frame(b"good", apc(b"good"))]) == [frame(b"good", apc(b"good"))]
        end(wire)
        sender.send(frame(b"data", apc(b"else")))
        assert silent(receiver) if bypass == "off" else hear(receiver) and silent(receiver)
        if end is hang:
            wire.process.send_signal(signal.SIGCONT)
            wire.stop()
    if bypass == "on":
        surplus("bypass", "remove", "west", "east", prefix=box.prefix)
    assert box.state() == found


@pytest.mark.parametrize("flags", [OFFLOAD, PACKET_SOCKET])
def test_a_stop_leaves_the_filters_that_others_have_added_meanwhile(lab, flags):
    _, box, _ = lab.chain(1500, 1500)
    wire = box.surplus(*flags, "--bypass", "on")
    box.run("tc filter add dev west egress priority 1 u32 match u32 0 0")
    wire.stop()
    surplus("bypass", "remove", "west", "east", prefix=box.prefix)
    assert "u32" in box.run("tc filter show dev west egress") and "bpf" not in box.state()
