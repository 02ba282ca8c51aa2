"""Traffic beyond the limits of docs/limits.md, under a cap on memory. Every run also balances."""

import signal
import statistics
import struct
import time

import pytest
from lab import WIRE, hear
from packets import (V4, V6, ethernet, frag, frame, icmp, ip, ip_fragments, many_hosts, packed, read_pcap, udp,
                     write_pcap)
from program import CAPPED, SMALL_TABLES, Instance, suspend, wait_for, wire

OUTBOUND = ("--endpoint", "inside=a,local=0.0.0.0/0,remote=0.0.0.0/0,peer=known,apc=on")
INBOUND = ("--endpoint", "inside=b,local=0.0.0.0/0,remote=0.0.0.0/0")
ROUTER = ("--mode", "router", "--address", "a=192.0.2.254/24", "--address", "b=10.255.255.254/8",
          "--neighbor", "192.0.2.1=02:00:00:00:00:01")
TO_ROUTER = (V4[0], "192.0.2.254")
BLOCKS = 1024  # in each of the small tables


def capped(tmp_path, frames, *flags, times=None):
    """Sends frames, by default all at one time. Returns what leaves, and the counters."""
    source = write_pcap(tmp_path / "in.pcap", frames, times=times or [1] * len(frames))
    return wire(tmp_path, f"{source},tx={tmp_path}/back.pcap", *SMALL_TABLES, *flags, prefix=CAPPED)


def halves(hosts):
    """The two IP fragments of a datagram."""
    return list(map(ethernet, ip_fragments(udp(bytes(8), hosts=hosts), 8, hosts)))


def arp(asker, target):
    addresses = bytes.fromhex("020000000001") + packed(asker) + bytes(6) + packed(target)
    return b"\xff" * 6 + addresses[:6] + struct.pack("!HHHBBH", 0x806, 1, 0x800, 6, 4, 1) + addresses


@pytest.mark.parametrize("sent, counter", [
    (frame(bytes(1473)), "drop_over_mtu"),
    (frame(bytes(60000)), "drop_rx_too_long"),
    (ethernet(ip(udp()), b"\x81\0\0\1" * 5), "unparsed"),
    (ethernet(ip(bytes.fromhex("3c00 0000 00000000") * 14, V6, 60)), "unparsed"),
    (frame(b"", b"\x09\2" * 33), "option_limit"),
    (frame(b"", b"\1" * 65), "option_limit"),
    (ethernet(ip(frag(1, 65530, bytes(6)))), "frag_out_of_range"),
    (ethernet(ip(bytes(16), fragment=8190)), "ip_fragment_bad")], ids=lambda value: value[:20] * isinstance(value, str))
def test_a_frame_beyond_a_limit_is_counted(tmp_path, sent, counter):
    assert capped(tmp_path, [sent] * 5000)[1][counter] == 5000


def test_too_many_pieces_or_fragments_abandon_their_datagram(tmp_path):
    sent = [ethernet(each) for at in range(1, 257) for each in (
        ip(frag(1, 8 * at, bytes(8))), ip(bytes(8), fragment=1 << 13 | at))]
    counters = capped(tmp_path, sent)[1]
    assert (counters["frag_too_many"], counters["ip_fragment_bad"]) == (1, 1)


@pytest.mark.parametrize("flags", [(), INBOUND], ids=["transit", "endpoint"])
def test_full_reassembly_tables_give_up_their_oldest(tmp_path, flags):
    sent = [each for host in many_hosts(10000) for each in (
        ethernet(ip(frag(1, 8, b"data", hosts=(host, V4[1])), (host, V4[1]))), halves((host, V4[1]))[0])]
    too_late, in_time = (halves((host, V4[1]))[1] for host in many_hosts(10000)[-BLOCKS - 1:-BLOCKS + 1])
    counters = capped(tmp_path, [*sent, in_time, too_late], *flags)[1]
    assert (counters["frag_evicted"], counters["frag_expired"]) == (10000 - BLOCKS, BLOCKS)
    assert (counters["ip_reassembled"], counters["ip_reassembly_failed"]) == (1, 10000)


def test_a_datagram_has_so_long_and_a_pair_so_much(tmp_path):
    first, last = ([ethernet(ip(frag(1, *piece))), half]
                   for piece, half in zip([(8, b"ab"), (10, b"cd", 12)], halves(V4)))
    for end, completed in ((2.9, 1), (3.1, 0)):
        counters = capped(tmp_path, first + last, times=[1, 1, end, end])[1]
        assert counters["reassembled"] == counters["ip_reassembled"] == completed
    flood = [ethernet(ip(frag(n, 8, b"ab"))) for n in range(1000)]
    assert capped(tmp_path, flood, "--reassembly-per-pair", "768K")[1]["frag_evicted"] == 1000 - BLOCKS // 2


def test_held_fragments_leave_when_there_are_too_many(tmp_path):
    sent = [halves((host, V4[1]))[0] for host in many_hosts(10000)]
    left, counters = wire(tmp_path, sent, "--reassembly-memory", "8M", *OUTBOUND, prefix=CAPPED)
    assert (left, counters["wait_room_full"]) == (sent, 10000 - 2048)


def test_a_full_waiting_room_lets_its_oldest_go(tmp_path):
    sent = [frame(bytes(1400), hosts=(host, V4[1])) for host in many_hosts(5000)]
    left, counters = capped(tmp_path, sent, *OUTBOUND, "--endpoint-wait", "10s", "--probe-timer", "1h")
    assert sorted(each for each in left if len(each) == 1442) == sorted(sent) and counters["wait_room_full"] > 0


@pytest.mark.parametrize("size, counter", [(4, "path_evicted"), (1400, "path_table_full")])
def test_a_full_path_table_gives_up_idle_paths_but_none_with_held_datagrams(tmp_path, size, counter):
    sent = [frame(bytes(size), hosts=(host, V4[1])) for host in many_hosts(2000)]
    assert capped(tmp_path, sent, *OUTBOUND, "--paths", 100)[1][counter] == 1900


def test_the_oldest_flow_with_its_own_options_is_forgotten(tmp_path):
    flows = [(host, V4[1]) for host in many_hosts(16384 + 100)]
    sent = [frame(b"", b"", hosts) for hosts in flows] + [frame(b"plain", hosts=hosts) for hosts in flows[:200]]
    assert capped(tmp_path, sent, *OUTBOUND)[1]["apc_added"] == 100


@pytest.mark.parametrize("buffers, each_burst", [(1024, 0), (30000, 13)])
def test_what_the_pool_or_a_burst_has_no_room_for_is_counted(tmp_path, buffers, each_burst):
    # The last pieces come in one burst, and each datagram becomes 1,251 fragments.
    pieces = [[ethernet(ip(frag(n, 8 + at, bytes(1200)))) for at in range(0, 60000, 1200)] for n in range(16)]
    last = [ethernet(ip(frag(n, 60008, b"", 60008))) for n in range(16)]
    left, counters = capped(tmp_path, sum(pieces, []) + last, *INBOUND, "--mtu", "b=68", "--buffers", buffers,
                            "--burst", 16)
    assert (len(left), counters["no_buffer"], counters["drop_no_buffer"]) == (
        1251 * each_burst, 16 - each_burst, 16 - each_burst)


def test_a_port_that_finds_the_pool_empty_counts_that(lab):
    host, box, _ = lab.chain(1500, 1500)
    endpoint = box.surplus(*WIRE, "--endpoint", "inside=west,local=0.0.0.0/0,remote=0.0.0.0/0", "--buffers", 1024,
                           "--endpoint-wait", "10s", "--probe-timer", "1h", *SMALL_TABLES, prefix=CAPPED)
    sender, large = host.wiretap("east"), frame(bytes(1400))
    for _ in range(1500):
        sender.send(large)
    counters = endpoint.await_count("rx_no_buffer")
    assert 0 < counters["rx_packets"] <= 1024, "the frames that it holds have emptied the pool"


def test_reports_that_the_control_core_cannot_take_are_counted(tmp_path):
    # The worker reports each of these PTBs, and has the control core's processor half of the time.
    errors = (V4[1], V4[0])
    ptb = ethernet(ip(icmp(3, 4, struct.pack("!I", 1000) + ip(udp()), errors), errors, 1))
    flow, ptbs = write_pcap(tmp_path / "flow", [frame()]), write_pcap(tmp_path / "ptbs", [ptb] * 64)
    with Instance("--port", f"a=pcap:rx={flow}", "--port", f"b=dpdk:net_pcap0,rx_pcap={ptbs},infinite_rx=1",
                  *OUTBOUND, *SMALL_TABLES, "--", "--lcores=(0-1)@0", prefix=CAPPED) as box:
        box.await_count("control_ring_full", 30)
        counters = box.stop()
    assert 0 < counters["control_ring_full"] < counters["rx_packets"]


def with_silent_paths(tmp_path, *flags):
    source = write_pcap(tmp_path / "in", [frame(hosts=(host, V4[1])) for host in many_hosts(2000)])
    return Instance("--port", f"a=pcap:rx={source}", "--port", "b=dpdk:net_null0,no-rx=1", *OUTBOUND, *SMALL_TABLES,
                    *flags, prefix=CAPPED)


def test_probes_and_log_lines_beyond_their_rates_are_counted(tmp_path):
    with with_silent_paths(tmp_path, "--probe-bandwidth", "100M", "--log-level", "debug") as box:
        wait_for(lambda: all(map(box.show("counters").get, ["probe_deferred", "log_suppressed"])))
        counters = box.stop()
        assert 0 < box.log().count("surplus: path") < 2000 and counters["log_suppressed"] > 0


def test_idle_paths_are_forgotten_and_late_timers_counted(tmp_path):
    with with_silent_paths(tmp_path, "--path-timeout", "2s") as box:
        wait_for(lambda: box.show("counters")["paths_open"] == 2000)
        suspend(box.process)
        time.sleep(2.1)
        box.process.send_signal(signal.SIGCONT)
        wait_for(lambda: box.show("counters")["paths_open"] == 0)
        assert box.show("counters")["timer_late"] > 0


def test_answers_are_limited(tmp_path):
    probes = [frame(b"", b"\6\6\0\0\0\1", ports=(port % 100, 5000)) for port in range(10000)]
    counters = capped(tmp_path, probes, *INBOUND, "--answer-rate", 10000)[1]
    assert (counters["answer_sent"], counters["answer_withheld"]) == (1032, 10000 - 1032)
    assert capped(tmp_path, probes[:1] * 100, *INBOUND)[1]["answer_sent"] == 32


def test_a_flow_waits_only_so_long(tmp_path):
    source = write_pcap(tmp_path / "in", [frame(bytes(1400))])
    with Instance("--port", f"a=pcap:rx={source}", "--port", "b=dpdk:net_null0,no-rx=1", *OUTBOUND, *SMALL_TABLES,
                  prefix=CAPPED) as box:
        box.await_count("wait_expired")
        counters = box.stop()
    assert (counters["wait_expired"], counters["tx_packets"] - counters["created"]) == (1, 1), "it leaves as it came"


def test_datagrams_beyond_the_rate_of_ptbs_or_the_peers_mrds_still_leave(lab):
    host, box, far = lab.chain(9000, 1200)
    endpoint = box.surplus(*WIRE, "--endpoint", "inside=west,local=0.0.0.0/0,remote=0.0.0.0/0,oversize=ptb,peer=known",
                           "--endpoint-wait", "10s", *SMALL_TABLES, prefix=CAPPED)
    inside, outside = host.wiretap("east"), far.wiretap("west")
    inside.send(frame(bytes(8000)))
    outside.send(frame(b"", b"\7\6" + hear(outside)[46:50], V4[::-1], (5000, 4000)))
    wait_for(lambda: endpoint.show("counters")["passed_over_mrds"] == 1)
    suspend(endpoint.process)
    forbidding = ethernet(ip(udp(bytes(1400)), fragment=0x4000))
    for _ in range(2000):
        inside.send(forbidding)
    endpoint.process.send_signal(signal.SIGCONT)
    wait_for(lambda: sum(map(endpoint.show("counters").get, ["drop_told_sender", "split"])) == 2000)
    counters = endpoint.stop()
    assert counters["drop_told_sender"] >= 100 and counters["split"] > 0


@pytest.mark.parametrize("destinations, waiting", [
    (["10.9.9.9"] * 100, 64), (many_hosts(600), 256), (many_hosts(20) * 64, 1024)], ids=["each", "hosts", "all"])
def test_packets_for_silent_hosts_wait_within_bounds_and_then_are_dropped(lab, destinations, waiting):
    host, box, _ = lab.chain(1500, 1500)
    router = box.surplus("--port", "a=iface:west", "--port", "b=iface:east", *ROUTER, *SMALL_TABLES, prefix=CAPPED)
    sender, mac = host.wiretap("east"), router.show("ports")[0]["mac"].replace(":", "")
    held = []

    def all_are_dropped():
        counters = router.request(["show", "counters"])["result"]
        held.append(len(destinations) - counters["drop_unresolved"] - counters["drop_rate_limited"])
        return held[-1] == 0

    for n, each in enumerate([ethernet(ip(udp(hosts=(V4[0], to)), (V4[0], to)), to=mac) for to in destinations]):
        if n == 1000:
            time.sleep(0.3)  # to stay within the rate of such packets
        sender.send(each)
    wait_for(all_are_dropped)
    assert waiting - 64 < statistics.median(held) <= waiting


def test_the_routers_rates_are_limited(tmp_path):
    ping = ethernet(ip(icmp(8, 0, b"ping", TO_ROUTER), TO_ROUTER, 1))
    for sent, passed in ((ping, 1000), (arp("192.0.2.9", TO_ROUTER[1]), 1000),
                         (frame(hosts=(V4[0], "10.9.9.9")), 1024)):
        counters = capped(tmp_path, [sent] * 5000, *ROUTER)[1]
        assert counters["drop_rate_limited"] == 5000 - passed
        assert counters["echo_answered"] == (1000 if sent == ping else 0)
    counters = capped(tmp_path, [ethernet(ip(udp(), ttl=1))] * 5000, *ROUTER)[1]
    assert (len(read_pcap(tmp_path / "back.pcap")), counters["icmp_withheld"]) == (110, 4890)


def test_fragmented_echo_requests_have_so_much_room_and_time(tmp_path):
    def request(host, identification=77):
        hosts = (host, TO_ROUTER[1])
        message = icmp(8, 0, bytes(12), hosts)
        return [ethernet(ip(message[at:at + 8], hosts, 1, field, identification=identification))
                for at, field in ((0, 1 << 13), (8, 1))]

    for requests, room in (([request(host) for host in many_hosts(3000)], (4 << 20) // 1536),
                           ([request(V4[0], n) for n in range(400)], (512 << 10) // 1536)):
        sent = [first for first, _ in requests] + [requests[-room][1], requests[-room - 1][1]]
        assert capped(tmp_path, sent, *ROUTER)[1]["echo_answered"] == 1
    assert capped(tmp_path, request(V4[0]), *ROUTER, times=[1, 3.1])[1]["echo_answered"] == 0


def test_a_router_has_no_interface_for_two_tags_and_no_wait_without_a_neighbours_place(tmp_path):
    (tmp_path / "routes").write_text("".join(f"11.{n >> 12}.{n >> 4 & 255}.0/24={host}\n"
                                             for n, host in enumerate(many_hosts(16383))))
    sent = [ethernet(ip(udp()), b"\x81\0\0\1" * 2), frame(hosts=(V4[0], "10.9.9.9"))]
    left, counters = capped(tmp_path, sent, *ROUTER, "--route-file", tmp_path / "routes")
    # The router asks for the next hops of multipath routes by itself, if the run lasts long enough.
    forwarded = [each for each in left if each[12:14] != b"\x08\x06"]
    assert (forwarded, counters["drop_no_interface"], counters["drop_unresolved"]) == ([], 1, 1)


def test_those_who_only_ask_fill_half_the_neighbour_table(lab):
    host, box = lab.chain(1500)
    router = box.surplus("--mode", "router", "--port", "a=iface:west", "--address", "a=10.0.0.1/8", *SMALL_TABLES,
                         prefix=CAPPED)
    sender = host.wiretap("east")
    for asker in many_hosts(8500):
        sender.send(arp(asker, "10.0.0.1"))
        assert wait_for(lambda: not (frame := hear(sender))[0] & 1 and frame)[38:42] == packed(asker)
        time.sleep(0.0001)  # within the rate of neighbour messages
    assert len(router.show("neighbors")) == 8192
