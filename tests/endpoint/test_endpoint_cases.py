"""Single datagrams that an endpoint must treat as a cable would, from capture files."""

import struct

import pytest
from corpus import CORPUS
from packets import V6, apc, ethernet, frag, frame, ip, ip_fragments, pseudo_header, read_pcap, udp, write_pcap
from program import inspect, wire
from test_endpoint_frames import inbound, pieces, req, rules

DF = 0x4000
VLAN = {number: struct.pack("!HH", 0x8100, number) for number in (10, 20)}
INSISTING = (*rules("a", ",peer=known,apc=require"), "--endpoint-wait", "0s")


def origin(fragment_size=0, flags=0):
    return bytes(2) + struct.pack("!BBHHH", 127, 8, 0x5355, fragment_size, flags)


def without_checksum(datagram):
    return datagram[:6] + bytes(2) + datagram[8:]


def two_vlans_one_ip_id():
    a, b = ([ethernet(each, VLAN[number]) for each in ip_fragments(without_checksum(udp(letter * 1600)), 1480)]
            for number, letter in ((10, b"A"), (20, b"B")))
    return [a[0], b[1], b[0], a[1]]


def home_address(options=None):
    home = "2001:db8:9::1"
    header = bytes.fromhex("1102 01020000 c910") + pseudo_header((home, home), 0, 0)[:16]
    return [ethernet(ip(header + udp(b"hello", options, (home, V6[1])), V6, 60))]


def pppoe_mpls():
    packet = ip(udp(b"data", apc(b"else")))
    link = ethernet(packet)[:12]
    return [link + struct.pack("!HHHHH", 0x8864, 0x1100, 1, len(packet) + 2, 0x21) + packet,
            link + struct.pack("!HI", 0x8847, 16 << 12 | 0x140) + packet]


BUILT = {
    "jumbo_wan": lambda: [frame(bytes(4000))],
    "no_df_pieces": lambda: pieces(bytes(1400), 1160, fragment=DF),
    "v6_refragmented_larger": lambda: pieces(bytes(3000), 1200, hosts=V6),
    "v6_zero_checksum": lambda: [ethernet(each) for each in (
        ip(without_checksum(udp(bytes(20), hosts=V6)), V6),
        *ip_fragments(without_checksum(udp(bytes(2000), hosts=V6)), 1448, V6))],
    "two_vlans_one_ip_id": two_vlans_one_ip_id,
    "req_in_ip_fragments": lambda: list(map(ethernet, ip_fragments(udp(bytes(2000), req(1)), 1480))),
    "host_with_own_options": lambda: [frame(b"query", apc(b"query") + bytes.fromhex("7f041234"))],
    "home_address": home_address,
    "pppoe_mpls": pppoe_mpls,
}


@pytest.fixture(params=["built", "corpus"])
def case(request):
    """The frames of a case by its name: as they are built here, and as the optional corpus has them."""
    if request.param == "built":
        return lambda name: BUILT[name]()
    if not (CORPUS / "cases").exists():
        pytest.skip("there is no corpus")
    return lambda name: read_pcap(CORPUS / "cases" / f"{name}.pcap")


def test_a_plain_datagram_over_the_inside_mtu_reaches_the_host(tmp_path, case):
    [sent] = case("jumbo_wan")
    delivered = inbound(tmp_path, [sent], "", "--mtu", "a=9000")[0]
    assert b"".join(each[34:] for each in delivered) == sent[34:]
    assert inspect(tmp_path / "out.pcap")[-1]["length"] == 4000


def test_the_df_of_pieces_is_not_the_senders(tmp_path, case):
    [delivered] = inbound(tmp_path, case("no_df_pieces"))[0]
    assert delivered[20:22] == bytes(2) and inspect(tmp_path / "out.pcap")[0]["length"] == 1400


def test_ipv6_fragments_are_the_smallest_where_the_senders_are_unknown(tmp_path, case):
    assert max(map(len, inbound(tmp_path, case("v6_refragmented_larger"))[0])) == 1294
    assert inspect(tmp_path / "out.pcap")[-1]["length"] == 3000


def test_ipv6_without_a_checksum_is_left_to_the_host(tmp_path, case):
    sent = [*case("v6_zero_checksum"), ethernet(ip(without_checksum(udp(b"x", apc(b"x"), V6)), V6))]
    assert inbound(tmp_path, sent)[0] == sent


def test_fragments_of_two_vlans_do_not_mix(tmp_path, case):
    left = wire(tmp_path, case("two_vlans_one_ip_id"), *INSISTING)[0]
    delivered = inbound(tmp_path, left, ",peer=known,apc=require")[0]
    for number, letter in ((10, b"A"), (20, b"B")):
        assert b"".join(each[38:] for each in delivered if each[12:16] == VLAN[number])[8:] == letter * 1600


def test_a_req_in_ip_fragments_is_answered(tmp_path, case):
    sent = case("req_in_ip_fragments")
    assert inbound(tmp_path, sent)[0] == sent
    assert [line["options"]["res"] for line in inspect(tmp_path / "back.pcap")] == [1]


def test_options_that_no_endpoint_adds_reach_the_host(tmp_path, case):
    sent = [*case("host_with_own_options"), frame(b"x", bytes.fromhex("6303ff")),
            frame(b"x", bytes.fromhex("080a 00000001 00000000"))]
    assert inbound(tmp_path, sent)[0] == sent
    assert inbound(tmp_path, pieces(b"data", 3, bytes.fromhex("0000 7f041234")))[0] == [
        frame(b"data", bytes.fromhex("7f041234"))]


def test_the_checksum_takes_the_home_address(tmp_path, case):
    assert [line["verdict"] for line in inspect(write_pcap(tmp_path / "in", case("home_address")))] == ["deliver"]


def test_pppoe_and_mpls_are_judged(tmp_path, case):
    sent = case("pppoe_mpls")
    assert [line["apc"] for line in inspect(write_pcap(tmp_path / "in", sent))] == ["bad", "bad"]
    assert wire(tmp_path, sent)[0] == sent
    assert wire(tmp_path, sent, "--drop", "apc_bad")[0] == []


def test_what_only_looks_like_ip_under_mpls_or_is_not_the_endpoints_passes(tmp_path):
    label, packet = pppoe_mpls()[1][:18], ip(udp(b"data"))
    sent = [label + b"\x45" + bytes(59), label + b"\x60" + b"\x11" * 59, label + packet]
    left, counters = wire(tmp_path, sent, "--drop", "ip_malformed,ip_checksum_bad", *INSISTING)
    assert (left, counters["not_ip"]) == (sent, 2)


def test_pieces_of_two_vlans_do_not_mix(tmp_path):
    a, b = ([each[:12] + VLAN[number] + each[12:] for each in pieces(data, 2)]
            for number, data in ((10, b"aaaa"), (20, b"bbbb")))
    assert inbound(tmp_path, [a[0], b[1], b[0], a[1]])[0] == [
        ethernet(ip(udp(b"bbbb")), VLAN[20]), ethernet(ip(udp(b"aaaa")), VLAN[10])]


@pytest.mark.parametrize("sent", [
    [ip(udp(bytes(1400)), fragment=DF)], [ip(udp(bytes(1400)))], [ip(udp(bytes(1400), hosts=V6), V6)],
    list(ip_fragments(udp(bytes(3000)), 976)), list(ip_fragments(udp(bytes(1000)), 552))],
    ids=["DF", "no DF", "IPv6", "fragments", "fragments that fit the path"])
def test_a_host_gets_the_very_packets_that_were_sent(tmp_path, sent):
    sent = list(map(ethernet, sent))
    left = wire(tmp_path, sent, *INSISTING)[0]
    assert not set(left) & set(sent)
    assert inbound(tmp_path, left)[0] == sent


def test_an_origin_cannot_ask_for_a_flood_of_fragments(tmp_path):
    assert 200 < len(inbound(tmp_path, pieces(bytes(60000), 1400, origin(1)))[0]) <= 255


def test_ids_made_here_keep_away_from_the_senders(tmp_path):
    sent = []
    for own in (5, 0x8005, 0xFFFF):
        sent += [ethernet(next(ip_fragments(udp(bytes(2000)), 1480, identification=own))),
                 *pieces(bytes(2000), 1200, origin(0, 0x8000), fragment=DF, identification=own) * 2]
    ids = [int.from_bytes(each[18:20], "big") for each in inbound(tmp_path, sent)[0] if each[20] == 0x20]
    assert ids[::3] == [5, 0x8005, 0xFFFF] and len(set(ids[1:3])) == 2
    assert all(0x4000 <= (made - ids[at - at % 3]) % 0x10000 < 0xC000 for at, made in enumerate(ids) if at % 3)


@pytest.mark.parametrize("gap, count, arrives", [(1.5, 30, True), (2.5, 2, False), (1.5, 50, False)])
def test_each_piece_has_two_seconds_and_a_datagram_a_minute(tmp_path, gap, count, arrives):
    sent = pieces(bytes(4 * count), 4)
    source = write_pcap(tmp_path / "slow.pcap", sent, times=[n * gap for n in range(count)])
    assert wire(tmp_path, source, *rules("b"))[0] == ([frame(bytes(4 * count))] if arrives else [])


def test_nothing_is_learnt_from_what_is_dropped_or_from_a_probe_in_fragments(tmp_path):
    sent = [frame(b"bad!", apc(b"good") + req(1)), *map(ethernet, ip_fragments(udp(b"", req(2) + bytes(2000)), 1480)),
            ethernet(ip(frag(1, 8, b"none" + bytes(2) + req(3), 12)))]
    assert inbound(tmp_path, sent, ",peer=known,apc=require")[1] == []


@pytest.mark.parametrize("port, flags, is_carried", [
    (4789, (), True), (8472, (), True), (6081, (), True), (5000, (), False),
    (5000, ("--zero-checksum-ports", 5000), True)])
def test_ipv6_tunnels_need_no_checksum_and_other_ports_a_key(tmp_path, port, flags, is_carried):
    datagrams = [udp(bytes(size), hosts=V6, ports=(4000, port)) for size in (100, 1400)]
    sent = [ethernet(ip(without_checksum(each), V6)) for each in datagrams]
    left, counters = wire(tmp_path, sent, *INSISTING, *flags)
    assert counters["passed_zero_checksum"] == (0 if is_carried else 2)
    assert inbound(tmp_path, left)[0] == ([ethernet(ip(each, V6)) for each in datagrams] if is_carried else sent)


@pytest.mark.parametrize("first_byte, version, is_quic", [
    (0xC3, 1, True), (0x83, 1, True), (0xD3, 0x6B3343CF, True), (0xC3, 0xFF00001D, True), (0xC3, 2, False),
    (0x43, 1, False)])
def test_a_flow_that_begins_with_a_quic_initial_is_left_alone(tmp_path, first_byte, version, is_quic):
    initial = struct.pack("!BI", first_byte, version) + b"\x08" + bytes(8) + b"\0\0" + b"\x44\x00" + bytes(1024)
    sent = [frame(initial), frame(b"\x40" + bytes(1400))]
    for options, passes in (("", is_quic), (",quic=carry", False), (",apc=require", False)):
        counters = wire(tmp_path, sent, *rules("a", ",peer=always" + options))[1]
        assert (counters["passed_quic"], counters["split"]) == ((2, 0) if passes else (0, 1))
