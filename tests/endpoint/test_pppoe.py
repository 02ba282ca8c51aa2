"""Appliances on both sides of a PPPoE session, whose 8 bytes count against the MTU."""

import struct

import pytest
from lab import WIRE, hear, silent
from links import MACS, pppoe
from packets import V4, V6, frag, ip, ip_fragments, read_pcap, udp, write_pcap
from program import inspect, wait_for, wire


def session(packet, tags=b""):
    return MACS + tags + b"\x88\x64" + pppoe(packet)


def rule(inside, local, remote, options=""):
    return "--endpoint", f"inside={inside},local={local},remote={remote}{options}"


@pytest.mark.parametrize("hosts, tags", [(V4, b""), (V6, b"\x81\0\0\7")])
def test_a_pair_carries_a_large_datagram_across_a_narrow_session(lab, hosts, tags):
    a, near, middle, far, b = lab.chain(*[1500] * 4)
    pair = near.surplus(*WIRE, *rule("west", *hosts, ",apc=on"))
    middle.surplus(*WIRE, "--mtu", "east=1365", "--mtu", "west=1365")
    far.surplus(*WIRE, *rule("east", *hosts[::-1], ",apc=on"))
    sender, receiver = a.wiretap("east"), b.wiretap("west")
    whole = ip(udp(bytes(1492 - len(ip(udp(hosts=hosts), hosts))), hosts=hosts), hosts)
    sender.send(session(whole, tags))
    assert hear(receiver) == session(whole, tags)
    wait_for(lambda: [path["pmtu"] for path in pair.show("paths")] == [1357])

    large = udp(bytes(range(256)) * 20, hosts=hosts)
    parts = list(ip_fragments(large, 1440, hosts))
    for part in parts:
        sender.send(session(part, tags))
    arrived = [hear(receiver) for _ in parts]
    start = len(session(parts[0], tags)) - 1440
    assert b"".join(each[start:] for each in arrived) == large and silent(receiver)
    for each in arrived:
        assert each == session(each[len(tags) + 22:], tags)


def test_probes_pieces_and_answers_have_the_right_pppoe_length(tmp_path):
    pieces, _ = wire(tmp_path, [session(ip(udp(bytes(1400))))], *rule("a", *V4, ",peer=always"))
    asking = write_pcap(tmp_path / "asking", [session(ip(udp(b"", b"\6\6abcd")))])
    wire(tmp_path, f"{asking},tx={tmp_path}/back", *rule("b", *V4[::-1]))
    [answer] = read_pcap(tmp_path / "back")
    assert answer[12:] == session(answer[22:])[12:] and inspect(tmp_path / "back")[0]["options"]["mds"] == 1492 - 28
    assert len(pieces) >= 2
    for each in pieces:
        assert each == session(each[22:])


def test_min_pmtu_and_delivery_leave_room_for_the_session(tmp_path):
    asking = ip(bytes.fromhex("1100 3004 2328 0000") + udp(hosts=V6), V6, 0)
    assert struct.unpack_from("!H", wire(tmp_path, [session(asking)])[0][0], 66) == (1492,)
    pieces = [session(ip(frag(1, 8, bytes(1000)))), session(ip(frag(1, 1008, bytes(470), 1478)))]
    left, _ = wire(tmp_path, pieces, *rule("b", *V4[::-1]))
    assert len(left) == 2 and all(each == session(each[22:]) and len(each) <= 1514 for each in left)
