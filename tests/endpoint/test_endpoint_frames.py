"""One appliance, with the test as both the inside host and the far end, frame by frame."""

import itertools
import os
import random
import struct
import time

import pytest
from lab import WIRE, hear, hear_traffic, is_greeting, silent
from packets import (V4, V6, apc, ethernet, frag, frame, icmp, ip, ip_fragments, read_pcap, udp,
                     write_pcap)
from program import CAPPED, SMALL_TABLES, inspect, refusal, surplus, wait_for, wire

BACK4, BACK6, BACK_PORTS = V4[::-1], V6[::-1], (5000, 4000)
MRDS = bytes.fromhex("0505 ffff ff")
TAGS = bytes.fromhex("88a8a00181000002")


def rules(inside, options=""):
    """For the hosts of `frame()`. With the inside on the port b, those frames are inbound."""
    pairs = (V4, V6) if inside != "b" else (BACK4, BACK6)
    return [word for local, remote in pairs
            for word in ("--endpoint", f"inside={inside},local={local},remote={remote}{options}")]


def inbound(tmp_path, frames, options="", *flags):
    """Returns what the host gets, what goes back, and the counters."""
    source = write_pcap(tmp_path / "in.pcap", frames)
    delivered, counters = wire(tmp_path, f"{source},tx={tmp_path}/back.pcap", *rules("b", options), *flags)
    return delivered, read_pcap(tmp_path / "back.pcap"), counters


def pieces(data, size, surplus_area=b"", hosts=V4, ports=(4000, 5000), **fields):
    whole = data + surplus_area
    return [ethernet(ip(frag(9, 8 + at, whole[at:at + size], 8 + len(data) if at + size >= len(whole) else None,
                             hosts=hosts, ports=ports), hosts, **fields))
            for at in range(0, len(whole), size)]


def req(token):
    return struct.pack("!BBI", 6, 6, token)


def test_pieces_in_every_order_give_one_plain_datagram(tmp_path):
    data = os.urandom(1000)
    sent = [piece for order in itertools.permutations(pieces(data, 250)) for piece in order]
    assert inbound(tmp_path, sent)[0] == [frame(data)] * 24


@pytest.mark.parametrize("count", [2, 17, 255, 256])
def test_a_datagram_may_have_255_pieces(tmp_path, count):
    data = os.urandom(4 * count)
    delivered, _, counters = inbound(tmp_path, pieces(data, 4))
    assert (delivered, counters["frag_too_many"]) == (([frame(data)], 0) if count <= 255 else ([], 1))


def test_options_are_stripped_at_the_ip_end_and_the_marks_survive(tmp_path):
    marks = {"tos": 0xB9, "ttl": 9, "label": 0x12345}
    congested = {**marks, "tos": 0xBB}
    sent = [ethernet(ip(udp(b"x", apc(b"x")), **marks), TAGS) + b"\xaa" * 9,
            pieces(b"abcd", 2, hosts=V6, **congested)[0], pieces(b"abcd", 2, hosts=V6, **marks)[1],
            frame(b"", apc(b""))]
    assert inbound(tmp_path, sent)[0] == [ethernet(ip(udp(b"x"), **marks), TAGS),
                                          ethernet(ip(udp(b"abcd", hosts=V6), V6, **congested)), frame()]


@pytest.mark.parametrize("hosts, count, largest", [(V4, 6, 1514), (V6, 7, 1294)])
def test_a_datagram_over_the_inside_mtu_is_ip_fragmented(tmp_path, hosts, count, largest):
    delivered = inbound(tmp_path, pieces(bytes(8000), 1400, hosts=hosts))[0]
    assert (len(delivered), max(map(len, delivered))) == (count, largest)
    assert inspect(tmp_path / "out.pcap")[-1]["length"] == 8000


def test_a_corrupt_datagram_gets_no_fresh_checksum(tmp_path):
    damaged = pieces(b"abcd", 2)
    damaged[0] = damaged[0][:-1] + b"X"
    unprotected = bytearray(pieces(b"abcd", 4, hosts=V4, ttl=5)[0])
    unprotected[40:44] = bytes(4)
    sent = [*pieces(b"abcd", 9, bytes(2) + apc(b"abcX")), frame(b"x", b"\xc0\x02"), unprotected, *damaged]
    delivered, _, counters = inbound(tmp_path, sent)
    assert [each[40:] for each in delivered] == [b"\0\0abcd"]
    assert (counters["drop_apc_bad"], counters["drop_invalid"]) == (1, 2)


@pytest.mark.parametrize("options, arriving", [("", 3), (",apc=on", 2), (",apc=require,peer=known", 1)])
def test_the_apc_setting_decides_what_is_dropped(tmp_path, options, arriving):
    sent = [frame(b"good", apc(b"good")), frame(b"none"), frame(b"bad!", apc(b"good"))]
    delivered, _, counters = inbound(tmp_path, sent, options)
    assert delivered == [frame(b"good"), frame(b"none"), frame(b"bad!")][:arriving]
    assert counters["drop_apc_bad"] + counters["drop_apc_missing"] == 3 - arriving


def test_require_also_stops_an_ip_fragmented_datagram(tmp_path):
    sent = list(map(ethernet, ip_fragments(udp(bytes(3000)), 1480)))
    assert inbound(tmp_path, sent)[0] == sent
    assert inbound(tmp_path, sent, ",apc=require,peer=known")[0] == sent[:-1]


@pytest.mark.parametrize("ports", ["5000", "1"])
def test_ip_fragments_meet_the_drop_policy_whether_or_not_the_rule_takes_their_ports(tmp_path, ports):
    first, last = map(ethernet, ip_fragments(udp(bytes(2000), apc(b"other")), 1480))
    delivered, _, counters = inbound(tmp_path, [first, first, last], f",ports={ports}",
                                     "--drop", "apc_bad,ip_fragment_bad")
    assert delivered == [first]
    assert [counters[name] for name in ("ip_fragment", "ip_reassembled", "apc_bad", "drop_policy")] == [3, 1, 1, 2]


def test_pieces_outside_a_rules_ports_meet_though_only_some_are_ip_fragmented(tmp_path):
    first, last = pieces(bytes(1000), 900, bytes(2) + apc(b"other"))
    counters = inbound(tmp_path, [*map(ethernet, ip_fragments(first[34:], 512)), last], ",ports=1")[2]
    assert (counters["reassembled"], counters["apc_bad"]) == (1, 1)


def test_a_flow_between_two_inside_ports_is_left_alone(tmp_path):
    sent = [frame(b"small"), frame(bytes(1400)), *map(ethernet, ip_fragments(udp(bytes(3000)), 1480))]
    options = ",peer=known,apc=require"
    assert wire(tmp_path, sent, *rules("a", options), *rules("b", options))[0] == sent


@pytest.mark.parametrize("burst", [1, 3, 256])
def test_interleaved_pieces_give_the_same_datagrams_wherever_bursts_end(tmp_path, burst):
    chance, datagrams, queues = random.Random(7), [], []
    for port in range(300):
        data = chance.randbytes(chance.randrange(1, 1400))
        datagrams.append(frame(data, ports=(port, 5000)))
        queues.append(pieces(data, chance.randrange(100, 1400), udp(data, apc(data))[8 + len(data):],
                             ports=(port, 5000)))
        chance.shuffle(queues[-1])
    sent = []
    while queues := [queue for queue in queues if queue]:
        sent.append(chance.choice(queues[:4]).pop())
    assert sorted(inbound(tmp_path, sent, "", "--burst", burst)[0]) == sorted(datagrams)
    left, counters = wire(tmp_path, sent, "--burst", burst)
    assert (left, counters["apc_ok"]) == (sent, 300)


def test_a_piece_that_the_policy_drops_still_counts_towards_its_datagram(tmp_path):
    too_long = bytes.fromhex("0405 000000")
    first = udp(b"", struct.pack("!BBHIH", 3, 10, 25, 9, 8) + too_long + b"ab")
    sent = [ethernet(ip(first)), *[frame(b"filler")] * 300, pieces(b"abcd", 2)[1]]
    delivered, _, counters = inbound(tmp_path, sent, "", "--drop", "option_skipped")
    assert (delivered[-1], counters["drop_policy"]) == (frame(b"abcd"), 1)


def test_pieces_that_expire_or_are_abandoned_draw_no_icmp(tmp_path):
    contradicting = [ethernet(ip(frag(1, 8, data))) for data in (b"ab", b"xy")]
    delivered, back, counters = inbound(tmp_path, [pieces(b"abcd", 2)[0], *contradicting])
    assert (delivered, back, counters["frag_expired"], counters["frag_abandoned"]) == ([], [], 1, 1)


@pytest.mark.parametrize("hosts", [V4, V6])
def test_split_datagrams_verify_at_every_length_and_differ_in_identification(tmp_path, hosts):
    sizes = [*range(1130, 1260), *range(2290, 2440), 8000, 8001]
    sent = [frame(random.Random(size).randbytes(size), hosts=hosts) for size in sizes]
    source = write_pcap(tmp_path / "in.pcap", sent, times=[1000 + n / 1000 for n in range(len(sent))])
    wire(tmp_path, source, *rules("a", ",peer=known,apc=require"), "--mtu", "a=9000", "--endpoint-wait", "0s")
    lines = [line for line in inspect(tmp_path / "out.pcap") if "req" not in line.get("options", {})
             and line["destination_port"] == 5000]
    assert [(line["length"], line["apc"]) for line in lines if line["verdict"] != "hold"] == [
        (size, "ok") for size in sizes]
    identifications = [line["frag"]["id"] for line in lines if "reassembled" in line["findings"]]
    assert len(set(identifications)) == len(identifications) > 150


def test_a_probe_is_answered_once_and_not_delivered(tmp_path):
    asking = bytes.fromhex("1100 3004 0579 0001") + udp(b"", req(2), V6)
    sent = [frame(b"", req(1) + bytes(1000)), ethernet(ip(asking, V6, 0)), frame(b"data", req(3))]
    delivered, back, _ = inbound(tmp_path, sent, "", "--mtu", "a=4000")
    assert delivered == [frame(b"data")]
    answers = inspect(tmp_path / "back.pcap")
    assert [line["options"] for line in answers] == [
        {"mds": mds, "mrds": [65535, 255], "res": token} for mds, token in ((3972, 1), (3952, 2), (3972, 3))]
    assert [answers[1][key] for key in ("min_pmtu", "rtn_pmtu", "r_flag")] == [4000, 1400, False]
    assert back[0][:12] == sent[0][6:12] + sent[0][:6] and len(back[0]) <= 60


def test_answers_are_limited_for_each_pair_and_in_all(tmp_path):
    assert len(inbound(tmp_path, [frame(b"", req(1))] * 500)[1]) == 32
    many = [frame(b"", req(1), ports=(port, 5000)) for port in range(500)]
    _, back, counters = inbound(tmp_path, many, "", "--answer-rate", 10)
    assert (len(back), counters["answer_withheld"]) == (33, 467)


def test_traffic_outside_a_rule_is_only_in_transit(tmp_path):
    sent = [frame(b"", req(1), ("192.0.2.9", V4[1])), frame(b"", req(1), ports=(1, 2)),
            ethernet(ip(udp(b"", req(1))), to="ffffffffffff")]
    assert inbound(tmp_path, sent, ",ports=5000-5001")[:2] == (sent, [])


def test_a_flood_of_first_pieces_harms_no_other_flow(tmp_path):
    flood = [ethernet(ip(frag(n, 8, bytes(999), ports=(1, 2)))) for n in range(2000)]
    first, last = pieces(b"abcd", 2)
    delivered, _, counters = inbound(tmp_path, [first, *flood, last], "", "--reassembly-memory", "1536K",
                                     "--reassembly-per-pair", "768K")
    assert (delivered, counters["frag_evicted"]) == ([frame(b"abcd")], 2000 - 512)


def test_the_apc_goes_at_the_ip_end_whatever_the_headers(tmp_path):
    route = bytes.fromhex("1102 0001 00000000 20010db8000100000000000000000002")
    via = (V6[0], "2001:db8::99")

    def packets(options):
        return [ip(udp(b"x", options)), ip(udp(b"x", options), options=b"\1" * 40),
                ip(route + udp(b"x", options, V6), via, 43)]
    sent = [ethernet(each, TAGS) + b"\xaa" * 20 for each in packets(None)]
    left = wire(tmp_path, sent, *rules("a", ",peer=known,apc=on"))[0]
    assert [each for each in left if each.endswith(apc(b"x"))] == [
        ethernet(each, TAGS) for each in packets(apc(b"x"))]


def test_what_cannot_be_improved_leaves_as_it_came(tmp_path):
    authenticated = ip(bytes.fromhex("1101") + bytes(10) + udp(b"x", hosts=V6), V6, 51)
    own = [frame(b"x", req(1), ports=(7, 8)), frame(b"x", ports=(7, 8))]
    lone = ethernet(next(ip_fragments(udp(bytes(3000)), 1480)))
    sent = [frame(b"data")[:-1] + b"X", ethernet(authenticated), *own,
            ethernet(ip(udp(b"x")), to="01005e000001"), lone]
    left, counters = wire(tmp_path, sent, *rules("a", ",peer=known,apc=on"))
    assert [each for each in left if len(each) not in (1214, 590)] == sent  # all but the probes
    assert counters["passed_corrupt"] == 1


def test_full_tables_make_a_plain_wire(tmp_path):
    sent = [frame(n.to_bytes(1400, "big"), ports=(n % 3 + 1, 5000)) for n in range(600)]
    left, counters = wire(tmp_path, sent, *rules("a"), "--paths", 2, "--endpoint-wait", "10s",
                          "--endpoint-buffers", 100)
    for port in (1, 2, 3):
        assert [each for each in left if len(each) == 1442 and each[35] == port] == sent[port - 1::3]
    assert 0 < counters["path_table_full"] <= 200 and counters["wait_room_full"] > 0


class Script:
    """The two sides of a live appliance. The far end is another stack, which answers no greeting."""

    def __init__(self, lab, *flags, options=",peer=known"):
        host, box, far = lab.chain(1500, 1500)
        self.box = box.surplus(*WIRE, *rules("west", options), *SMALL_TABLES, *flags, prefix=CAPPED)
        self.inside, self.outside = host.wiretap("east"), far.wiretap("west")

    def hear(self):
        """The next frame that leaves, greetings aside."""
        return hear_traffic(self.outside)

    def hear_probe(self):
        return wait_for(lambda: (heard := self.hear())[44:46] == b"\6\6" and heard)

    def answer(self, probe, options=b"", token_error=0):
        token = int.from_bytes(probe[46:50], "big") ^ token_error
        self.outside.send(frame(b"", options + struct.pack("!BBI", 7, 6, token), BACK4, BACK_PORTS))

    def too_big(self, quote, mtu):
        hosts = ("203.0.113.1", V4[0])
        message = ethernet(ip(icmp(3, 4, struct.pack("!I", mtu) + quote, hosts), hosts, 1))
        self.outside.send(message)
        return message

    def await_counter(self, name, total):
        wait_for(lambda: self.box.show("counters")[name] == total)


def test_probes_follow_the_flow(lab):
    script = Script(lab)
    script.inside.send(ethernet(ip(udp(bytes(1400), hosts=V6), V6, tos=0xB9, label=0xABCDE), TAGS))
    probe = script.hear()
    assert probe[72:74] == b"\6\6"
    assert probe == ethernet(ip(udp(b"", probe[72:78] + bytes(1224), V6), V6, tos=0xB8, label=0xABCDE), TAGS)


def test_an_ipv4_probe_is_one_packet_with_df_and_zeros_after_its_req(lab):
    script = Script(lab)
    script.inside.send(frame(bytes(1400)))
    probe = script.hear()
    assert probe[44:46] == b"\6\6"
    assert probe == ethernet(ip(udp(b"", probe[44:50] + bytes(1164)), fragment=0x4000, identification=0))


def test_a_flow_is_probed_only_once_it_has_brought_options(lab):
    script = Script(lab, "--endpoint-wait", "0s", options="")
    script.inside.send(frame(bytes(1400)))
    assert script.hear() == frame(bytes(1400))
    assert script.box.show("counters")["probe_sent"] == 0
    script.outside.send(frame(b"", req(1), BACK4, BACK_PORTS))
    script.answer(script.hear_probe(), MRDS)
    wait_for(lambda: [path["sending"] for path in script.box.show("paths")] == ["frag"])


def test_an_mrds_counts_only_beside_a_token_of_ours(lab):
    script = Script(lab, "--endpoint-wait", "10s")
    script.inside.send(frame(bytes(1400)))
    script.answer(script.hear(), MRDS)
    script.await_counter("split", 1)
    script.outside.send(frame(b"data", bytes.fromhex("0505 0100 01"), BACK4, BACK_PORTS))
    assert hear(script.inside) == frame(b"data", None, BACK4, BACK_PORTS)
    script.inside.send(frame(bytes(1400)))
    script.await_counter("split", 2)
    assert script.box.show("paths")[0]["peer_mrds"] == [65535, 255]


def test_a_withdrawal_needs_a_token_of_ours(lab):
    script = Script(lab, "--endpoint-wait", "10s", "--log-level", "debug")
    script.inside.send(frame(bytes(1400)))
    probe = script.hear()
    script.answer(probe, bytes.fromhex("0505 0000 00"), token_error=1)
    script.await_counter("answer_unexpected", 1)
    assert "peer_stopped" not in script.box.log()
    script.answer(probe, bytes.fromhex("0505 0000 00"))
    wait_for(lambda: "peer_stopped" in script.box.log())


def test_the_wait_for_a_slow_answer_is_no_pause_of_the_flow(lab):
    script = Script(lab, "--endpoint-wait", "10s", "--confirm-timer", "50ms")
    script.inside.send(frame(bytes(1400)))
    probe = script.hear()
    time.sleep(0.15)
    script.answer(probe, MRDS)
    counters = script.box.await_count("split", 5)
    assert (counters["split"], counters["wait_expired"]) == (1, 0)


def test_a_short_quote_tells_a_piece_from_a_probe(lab):
    script = Script(lab, "--endpoint-wait", "10s")
    script.inside.send(ethernet(ip(udp(bytes(1400)), fragment=0x4000, identification=0)))
    probe = script.hear()
    script.answer(probe, MRDS)
    piece = wait_for(lambda: (heard := script.hear())[44] == 3 and heard)
    hosts = ("203.0.113.1", V4[0])
    for quoted in (probe, piece):
        script.outside.send(ethernet(ip(icmp(3, 13, bytes(4) + quoted[14:42], hosts), hosts, 1)))
    assert hear(script.inside)[42:66] == piece[14:38] and silent(script.inside)


def test_no_two_starts_begin_with_the_same_token(lab):
    def first_token():
        script = Script(lab)
        script.inside.send(frame(bytes(1400)))
        return script.hear()[46:50]

    assert first_token() != first_token()


def test_wrong_tokens_and_quotes_change_nothing(lab):
    script = Script(lab, "--endpoint-wait", "10s", "--probe-timer", "30s")
    script.inside.send(frame(bytes(1400)))
    probe = script.hear()
    script.answer(probe, token_error=1)
    script.await_counter("answer_unexpected", 1)
    script.too_big(probe[14:49] + bytes([probe[49] ^ 1]), 1000)
    script.too_big(probe[14:100], 1300)
    script.await_counter("ptb_rejected", 2)
    foreign = script.too_big(ip(udp(bytes(9), ports=(1, 2))), 1000)
    assert hear(script.inside) == foreign and silent(script.inside)
    later_fragment = script.too_big(ip(probe[34:], fragment=9)[:100], 1000)
    assert hear(script.inside) == later_fragment
    assert script.box.show("paths")[0]["peer"] == "unknown"
    script.answer(probe, MRDS)
    script.await_counter("split", 1)


@pytest.mark.parametrize("options, mrds, size, is_split", [
    ("", b"", 2300, False), (",peer=known", b"", 2300, True), (",peer=known", b"", 2400, False),
    (",peer=known", b"\5\5\x0f\xa8\x09", 4000, True), ("", b"\5\5\x0f\xa8\x09", 4001, False)])
def test_a_datagram_beyond_the_peers_mrds_leaves_as_it_came(lab, options, mrds, size, is_split):
    script = Script(lab, "--endpoint-wait", "10s", options=options)
    sent = list(map(ethernet, ip_fragments(udp(bytes(size)), 1480)))
    script.outside.send(frame(b"", req(1), BACK4, BACK_PORTS))
    script.await_counter("answer_sent", 1)
    for each in sent:
        script.inside.send(each)
    script.answer(script.hear_probe(), mrds)
    script.await_counter("split" if is_split else "passed_over_mrds", 1)
    left = []
    while (not is_split and sent[-1] not in left) or not silent(script.outside, 0.1):
        left.append(hear(script.outside))
    assert [each for each in left if each in sent] == ([] if is_split else sent)
    assert all(each[20] == 0x40 for each in left if each not in sent and not is_greeting(each))  # DF


def test_the_bandwidth_of_probes_is_capped_and_idle_paths_expire(lab):
    script = Script(lab, "--probe-bandwidth", "1K", "--path-timeout", "1s", "--endpoint-wait", "0s")
    for port in range(50):
        script.inside.send(frame(bytes(1400), ports=(port + 1, port + 100)))
    wait_for(lambda: script.box.show("counters")["probe_deferred"] >= 49)
    assert script.box.show("counters")["probe_sent"] <= 1  # a greeting may have had the first turn

    script = Script(lab, "--path-timeout", "1s", "--paths", 1)
    for port in (1, 2):
        script.inside.send(frame(bytes(1400), ports=(port, port)))
        wait_for(lambda: [path["local_port"] for path in script.box.show("paths")] == [port])
        script.await_counter("paths_open", 0)
        silent(script.inside, 0.05)


@pytest.mark.parametrize("rule, cause", [
    ("inside=a,local=::/0", "no remote="), ("inside=c,local=::/0,remote=::/0", "no port named 'c'"),
    ("inside=a,local=::/0,remote=10.0.0.0/8", "different IP versions"),
    ("inside=a,local=10.0.0.0/33,remote=::/0", "not a prefix"), ("inside=a,pear=known", "'peer'?"),
    ("inside=a,local=::/0,remote=::/0,apc=require", "needs peer=known")])
def test_a_wrong_rule_is_refused(rule, cause):
    flags = ("run", "--check", "--port", "a=pcap:", "--port", "b=pcap:", "--endpoint")
    assert cause in refusal(*flags, rule, status=2)
    surplus(*flags, "inside=a,local=::/0,remote=::/0")
