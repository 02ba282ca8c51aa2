"""Traffic beyond the limits of docs/limits.md, under a cap on memory. Every run also balances."""

import signal
import struct
import time

import pytest
from lab import WIRE, hear
from packets import V4, ethernet, frag, frame, icmp, ip, ip_fragments, many_hosts, packed, read_pcap, udp, write_pcap
from program import CAPPED, SMALL_TABLES, Instance, suspend, wait_for, wire

OUTBOUND = ("--endpoint", "inside=a,local=0.0.0.0/0,remote=0.0.0.0/0,peer=known,apc=on")
INBOUND = ("--endpoint", "inside=b,local=0.0.0.0/0,remote=0.0.0.0/0")
ROUTER = ("--mode", "router", "--address", "a=192.0.2.254/24", "--address", "b=10.255.255.254/8",
          "--neighbor", "192.0.2.1=02:00:00:00:00:01")
TO_ROUTER = (V4[0], "192.0.2.254")
BLOCKS = 1024  # in each of the small tables


def capped(tmp_path, frames, *flags):
    """Sends frames that all have one time. Returns what leaves, and the counters."""
    source = write_pcap(tmp_path / "in.pcap", frames, times=[1] * len(frames))
    return wire(tmp_path, f"{source},tx={tmp_path}/back.pcap", *SMALL_TABLES, *flags, prefix=CAPPED)


def first_fragment(hosts):
    return ethernet(ip(bytes(8), hosts, fragment=1 << 13))


def arp(asker, target):
    addresses = bytes.fromhex("020000000001") + packed(asker) + bytes(6) + packed(target)
    return b"\xff" * 6 + addresses[:6] + struct.pack("!HHHBBH", 0x806, 1, 0x800, 6, 4, 1) + addresses


@pytest.mark.parametrize("sent, counter", [
    (frame(bytes(1473)), "drop_over_mtu"),
    (frame(bytes(60000)), "drop_rx_too_long"),
    (ethernet(ip(udp()), b"\x81\0\0\1" * 5), "unparsed"),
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
        ethernet(ip(frag(1, 8, b"data", hosts=(host, V4[1])), (host, V4[1]))), first_fragment((host, V4[1])))]
    counters = capped(tmp_path, sent, *flags)[1]
    assert (counters["frag_evicted"], counters["frag_expired"]) == (10000 - BLOCKS, BLOCKS)
    assert counters["ip_reassembly_failed"] == 10000


def test_held_fragments_leave_when_there_are_too_many(tmp_path):
    sent = [first_fragment((host, V4[1])) for host in many_hosts(10000)]
    left, counters = wire(tmp_path, sent, "--reassembly-memory", "8M", *OUTBOUND, prefix=CAPPED)
    assert (left, counters["wait_room_full"]) == (sent, 10000 - 2048)


def test_a_full_waiting_room_lets_its_oldest_go(tmp_path):
    sent = [frame(bytes(1400), hosts=(host, V4[1])) for host in many_hosts(5000)]
    left, counters = capped(tmp_path, sent, *OUTBOUND, "--endpoint-wait", "10s", "--probe-timer", "1h")
    assert sorted(each for each in left if len(each) == 1442) == sorted(sent) and counters["wait_room_full"] > 0


def test_a_full_path_table_is_counted(tmp_path):
    sent = [frame(b"data", hosts=(host, V4[1])) for host in many_hosts(2000)]
    assert capped(tmp_path, sent, *OUTBOUND, "--paths", 100)[1]["path_table_full"] == 1900


def test_the_oldest_flow_with_its_own_options_is_forgotten(tmp_path):
    flows = [(host, V4[1]) for host in many_hosts(16384 + 100)]
    sent = [frame(b"", b"", hosts) for hosts in flows] + [frame(b"plain", hosts=hosts) for hosts in flows[:200]]
    assert capped(tmp_path, sent, *OUTBOUND)[1]["apc_added"] == 100


def test_what_a_burst_or_the_pool_has_no_room_for_is_counted(tmp_path):
    sent = [ethernet(ip(frag(n, 8, bytes(60000), 60008))) for n in range(20)]
    for flags, delivered in ((("--buffers", 1024), 0), (("--buffers", 4096), 3)):
        left, counters = capped(tmp_path, sent, *INBOUND, "--mtu", "a=61000", "--mtu", "b=68", *flags)
        assert len(left) >= 1251 * delivered
        assert counters["no_buffer"] == counters["drop_no_buffer"] == 20 - len(left) // 1251 > 0


def test_a_port_that_finds_the_pool_empty_counts_that(lab):
    host, box, _ = lab.chain(1500, 1500)
    endpoint = box.surplus(*WIRE, "--endpoint", "inside=west,local=0.0.0.0/0,remote=0.0.0.0/0", "--buffers", 1024,
                           "--endpoint-wait", "10s", "--probe-timer", "1h", *SMALL_TABLES, prefix=CAPPED)
    sender, large = host.wiretap("east"), frame(bytes(1400))
    for _ in range(1500):
        sender.send(large)
    wait_for(lambda: endpoint.show("counters")["rx_no_buffer"])


def test_reports_that_the_control_core_cannot_take_are_counted(tmp_path):
    # The worker reports each of these PTBs, and has the control core's processor half of the time.
    errors = (V4[1], V4[0])
    ptb = ethernet(ip(icmp(3, 4, struct.pack("!I", 1000) + ip(udp()), errors), errors, 1))
    flow, ptbs = write_pcap(tmp_path / "flow", [frame()]), write_pcap(tmp_path / "ptbs", [ptb] * 64)
    with Instance("--port", f"a=pcap:rx={flow}", "--port", f"b=dpdk:net_pcap0,rx_pcap={ptbs},infinite_rx=1",
                  *OUTBOUND, *SMALL_TABLES, "--", "--lcores=(0-1)@0", prefix=CAPPED) as box:
        wait_for(lambda: box.show("counters")["control_ring_full"], 30)


def with_silent_paths(tmp_path, *flags):
    source = write_pcap(tmp_path / "in", [frame(hosts=(host, V4[1])) for host in many_hosts(2000)])
    return Instance("--port", f"a=pcap:rx={source}", "--port", "b=dpdk:net_null0,no-rx=1", *OUTBOUND, *SMALL_TABLES,
                    *flags, prefix=CAPPED)


def test_probes_and_log_lines_beyond_their_rates_are_counted(tmp_path):
    with with_silent_paths(tmp_path, "--probe-bandwidth", "100M") as box:
        wait_for(lambda: all(map(box.show("counters").get, ["probe_deferred", "log_suppressed"])))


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


def test_datagrams_beyond_the_rate_of_ptbs_or_the_peers_mrds_still_leave(lab):
    host, box, far = lab.chain(9000, 1200)
    endpoint = box.surplus(*WIRE, "--endpoint", "inside=west,local=0.0.0.0/0,remote=0.0.0.0/0,oversize=ptb",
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


def test_packets_for_silent_hosts_wait_within_bounds(lab):
    host, box, _ = lab.chain(1500, 1500)
    router = box.surplus("--port", "a=iface:west", "--port", "b=iface:east", *ROUTER, *SMALL_TABLES, prefix=CAPPED)
    sender, mac = host.wiretap("east"), router.show("ports")[0]["mac"].replace(":", "")

    def send(destinations):
        for each in [ethernet(ip(udp(hosts=(V4[0], to)), (V4[0], to)), to=mac) for to in destinations]:
            sender.send(each)

    send(["10.9.9.9"] * 100)
    wait_for(lambda: router.show("counters")["drop_unresolved"] >= 100 - 64)
    send(many_hosts(600))
    wait_for(lambda: router.show("counters")["drop_unresolved"] >= 700 - 256)
    assert len(router.show("neighbors")) <= 256 + 1


def test_the_routers_rates_are_limited(tmp_path):
    ping = ethernet(ip(icmp(8, 0, b"ping", TO_ROUTER), TO_ROUTER, 1))
    for sent, passed in ((ping, 1000), (arp("192.0.2.9", TO_ROUTER[1]), 1000),
                         (frame(hosts=(V4[0], "10.9.9.9")), 1024)):
        counters = capped(tmp_path, [sent] * 5000, *ROUTER)[1]
        assert counters["drop_rate_limited"] == 5000 - passed
        assert counters["echo_answered"] == (1000 if sent == ping else 0)
    counters = capped(tmp_path, [ethernet(ip(udp(), ttl=1))] * 5000, *ROUTER)[1]
    assert (len(read_pcap(tmp_path / "back.pcap")), counters["icmp_withheld"]) == (110, 4890)


def test_unfinished_echo_requests_are_given_up(tmp_path):
    sent = [ethernet(next(ip_fragments(bytes(16), 8, (host, TO_ROUTER[1]), 1))) for host in many_hosts(10000)]
    assert capped(tmp_path, sent, *ROUTER)[1]["ip_reassembly_failed"] == 10000


def test_those_who_only_ask_fill_half_the_neighbour_table(lab):
    host, box = lab.chain(1500)
    router = box.surplus("--mode", "router", "--port", "a=iface:west", "--address", "a=10.0.0.1/8", *SMALL_TABLES,
                         prefix=CAPPED)
    sender = host.wiretap("east")
    for asker in many_hosts(8500):
        sender.send(arp(asker, "10.0.0.1"))
        assert hear(sender)[38:42] == packed(asker)
        time.sleep(0.0001)  # within the rate of neighbour messages
    assert len(router.show("neighbors")) == 8192
