"""`surplus bench --port`, against devices whose faults are known."""

import json
import re
import socket
import subprocess

import pytest
from lab import WIRE, hear, silent
from packets import frame, ip, udp, write_pcap
from program import SURPLUS, refusal, surplus
from routers import ROUTER
from tester import COUNTS, PORTS, Bench


def test_a_bridge_that_drops_one_frame_in_50_has_its_own_count_reported(lab):
    bench = Bench(lab).bridge("udp length 66 numgen inc mod 50 == 0 counter drop")
    counts = bench.counts("--size", 100, "--count", 5000, "--rate", "5K", status=1)
    dropped = int(re.search(r"packets (\d+)", bench.box.run("nft list table netdev lab"))[1])
    assert dropped == 100 and counts == [5000, 5000 - dropped, dropped, 0, 0, 0]
    assert bench.counts("--size", 100, "--count", 500, "--rate", "5K", "--loss", "2%")[2] == 10


def test_a_device_that_drops_everything_fails(lab):
    bench = Bench(lab).bridge("drop")
    failed = surplus("bench", *PORTS, "--rate", 10, "--duration", "2s", "--wait", "100ms", "--settle", "10ms",
                     "--learn-timeout", "300ms", status=1, prefix=bench.tester.prefix)
    assert "20 of 20 frames were lost" in failed.stderr and re.search(r"last +20 +0 +20 ", failed.stdout)
    assert "No learning frame crossed" in failed.stdout


@pytest.mark.parametrize("workload, size, options", [("plain", "imix", None), ("apc", 65, "kept"),
                                                     ("minpmtu", 70, "kept"),
                                                     ("frag", 1514, "kept"), ("mix", 9014, "kept")])
def test_every_frame_is_sound_and_crosses_a_wire_both_ways(lab, workload, size, options):
    bench = Bench(lab, 9000)
    wire = bench.box.surplus(*WIRE, "--drop", "ocs_bad,apc_bad,udp_checksum_bad")
    result = bench.run(workload, "--size", size, "--count", 2400, "--rate", "2K", "--bidirectional")
    assert [[each[name] for name in COUNTS] for each in result["directions"]] == [[2400, 2400, 0, 0, 0, 0]] * 2
    assert result["options"] == options and 0 < result["latency_us"]["p50"] <= result["latency_us"]["max"]
    counters = wire.show("counters")
    assert (counters["apc_ok"] > 0, counters["reassembled"] > 0) == (workload in ("apc", "mix"),
                                                                     workload in ("frag", "mix"))


def test_each_fault_of_a_device_has_its_own_count(lab):
    held = []

    def misbehave(number, sent):
        data = sent[42:]
        if number % 100 == 10:
            held.append(sent)
            return []
        return {11: [sent, *held[-1:]], 20: [sent, sent], 21: [sent, sent],
                30: [sent[:45] + bytes([~sent[45] & 255]) + sent[46:]],
                31: [sent[:14] + ip(udp(bytes([~data[0] & 255]) + data[1:], ports=(1, 7000)))],
                32: [sent[:-4]], 40: [], 50: [sent, frame(b"another's")]}.get(number % 100, [sent])

    result = Bench(lab).through(misbehave, 300, "--size", 100, "--wait", "500ms", status=1)
    assert [result[name] for name in (*COUNTS, "other_frames")] == [300, 288, 3, 3, 6, 9, 3]


@pytest.mark.parametrize("share, verdict", [(1, "stripped"), (2, "partly stripped")])
def test_stripped_options_are_reported(lab, share, verdict):
    def strip(number, sent):
        return [sent if number % share else sent[:14] + ip(sent[34:34 + int.from_bytes(sent[38:40], "big")],
                                                           [socket.inet_ntoa(sent[at:at + 4]) for at in (26, 30)])]

    result = Bench(lab).through(strip, 100, "apc", status=0)
    assert (result["received"], result["options"], result["options_stripped"]) == (100, verdict, 100 // share)


def test_it_waits_for_the_last_frames(lab):
    bench = Bench(lab).bridge()
    bench.box.run("tc qdisc add dev east root tbf rate 240kbit burst 1600 limit 100000")
    result = bench.run("--count", 1000, "--flows", 1)
    assert (result["received"], result["lost"]) == (1000, 0) and result["latency_us"]["max"] > 1e6


@pytest.mark.parametrize("flags, sent", [(("--rate", "1Mbit", "--size", 125), 1000), (("--rate", "1.5Kpps"), 1500),
                                         (("--rate", "0.01%", "--size", 101), 1000),
                                         (("--rate", "10%", "--link-speed", "1Mbit", "--size", 101), 100)])
def test_a_rate_may_be_in_frames_bits_or_percent(lab, flags, sent):
    result = Bench(lab).bridge().run(*flags, "--duration", "1s")
    assert result["asked_pps"] == sent and result["received"] == result["sent"] <= sent


@pytest.mark.parametrize("addresses", [("10.0.1.1", "10.0.2.1", "10.0.1.254,10.0.2.254"),
                                       ("fd00:1::1", "fd00:2::1", "fd00:1::254,fd00:2::254")])
def test_a_linux_router_needs_no_static_entries(lab, addresses):
    bench = Bench(lab)
    bench.box.forward()
    bench.box.join("west", 1, 254)
    bench.box.join("east", 2, 254)
    flags = ("apc", "--source", addresses[0], "--destination", addresses[1], "--count", 1000, "--rate", "5K")
    assert bench.counts(*flags, "--gateway", addresses[2].split(",")[0]) == [1000, 1000, 0, 0, 0, 0]
    assert bench.counts(*flags, "--gateway", addresses[2], "--bidirectional") == [2000, 2000, 0, 0, 0, 0]
    assert "does not answer" in surplus("bench", *PORTS, *flags, "--gateway", addresses[1],
                                        "--learn-timeout", "300ms", status=1, prefix=bench.tester.prefix).stderr


def test_vlans_may_differ_at_the_two_ends(lab):
    bench = Bench(lab)
    bench.box.surplus(*ROUTER, *WIRE, "--address", "west.7=10.0.1.254/24", "--address", "east.9=10.0.2.254/24")
    assert bench.counts("--source", "10.0.1.1", "--destination", "10.0.2.1", "--gateway", "10.0.1.254,10.0.2.254",
                        "--vlan", "7,9", "--bidirectional", "--count", 500, "--rate", "2K")[:3] == [1000, 1000, 0]


def test_a_capture_is_replayed_as_it_is(lab, tmp_path):
    bench = Bench(lab).bridge("udp dport 9 drop")
    frames = [frame(b"one"), frame(bytes(1400), b""), frame(ports=(1, 9)), frame()[:12] + b"\x88\xb5 not IP"]
    wiretap = bench.box.wiretap("west")
    assert bench.counts("--replay", write_pcap(tmp_path / "in", frames), "--wait", "200ms", "--no-learning",
                        status=1) == [4, 3, 1, None, 0, None]
    assert [hear(wiretap) for _ in frames] == frames and silent(wiretap)
    assert bench.counts("--replay", tmp_path / "in", "--count", 40, "--wait", "200ms", "--loss", 25)[:3] == [40, 30, 10]


def test_duplicates_and_damaged_copies_hide_no_loss(lab, tmp_path):
    bench, capture = Bench(lab), write_pcap(tmp_path / "in", [frame(bytes([n])) for n in range(100)])
    replayed = bench.through(lambda n, sent: [sent] * (n % 2 * 2), 100, "--replay", capture, "--wait", "300ms",
                             status=1)
    assert [replayed[name] for name in COUNTS] == [100, 50, 50, None, 50, None]
    tagged = bench.through(lambda n, sent: [sent, sent[:42] + bytes([~sent[42] & 255]) + sent[43:]] * (n % 2), 100,
                           "--wait", "300ms", status=1)
    assert [tagged[name] for name in COUNTS] == [100, 50, 50, 0, 0, 50]


def test_the_worse_direction_decides(lab):
    bench = Bench(lab).bridge("udp length 66 numgen inc mod 100 < 3 drop")
    result = bench.run("--count", 500, "--rate", "5K", "--bidirectional", "--loss", "2%", "--wait", "300ms",
                       "--size", 100, status=1)
    assert result["loss_percent"] == 1.5


@pytest.mark.alone
def test_a_deep_queue_does_not_pass_for_speed(lab):
    bench = Bench(lab).bridge()
    bench.box.run("tc qdisc add dev east root tbf rate 2mbit burst 3000 limit 300000")
    found = bench.run("--search", "--size", 1020, "--rate", "3Mbit", "--duration", "1s",
                      "--flows", 8)["search"][0]["no_loss"]
    assert found["limited_by"] == "device" and found["mbps"] == pytest.approx(2, rel=0.15)


@pytest.mark.alone
def test_the_search_finds_the_rate_of_a_token_bucket(lab, tmp_path):
    """Roughly: the benchmark says how exactly."""
    bench = Bench(lab).bridge()
    bench.box.run("tc qdisc add dev east root tbf rate 20mbit burst 64kb latency 50ms")
    result = bench.run("--search", "--size", "508,1514", "--duration", "1s", "--loss", "50%", "--flows", 8,
                       "--rest", "1ms", "--report", tmp_path / "r.html")
    for size in result["search"]:
        assert size["no_loss"]["mbps"] == pytest.approx(20, rel=0.15), size
        assert size["with_loss"]["mbps"] == pytest.approx(40, rel=0.15)
        assert size["no_loss"]["limited_by"] == "device" and size["no_loss"]["latency_us"]["p99"] > 0
    page = (tmp_path / "r.html").read_text()
    assert page.count("<svg") == 4 and not re.search("src=|href=|url[(]|@import", page)


@pytest.mark.alone
def test_a_search_says_what_limited_it_and_keeps_names_as_text(lab, tmp_path):
    bench = Bench(lab).bridge()
    search = ("--search", "--size", 60, "--duration", "1s")
    assert bench.run(*search, "--rate", 2)["search"][0]["no_loss"]["limited_by"] == "ceiling"
    said = surplus("bench", *PORTS, *search, *bench.flags, prefix=bench.tester.prefix).stdout
    assert "size 1 of 1" in said and "the tester itself was the limit" in said
    capture = write_pcap(tmp_path / "<b>&.pcap", [frame()])
    bench.run("--replay", capture, "--report", tmp_path / "r.html")
    assert "<b>" not in (tmp_path / "r.html").read_text()


def test_an_interrupted_run_still_reports(lab):
    bench = Bench(lab).bridge()
    running = bench.tester.start(SURPLUS, "bench", *PORTS, "--rate", 100, "--duration", "1m", "--no-learning",
                                 stdout=subprocess.PIPE)
    while " 1 s " not in running.stdout.readline():
        assert running.poll() is None
    running.terminate()
    assert "interrupted" in running.stdout.read() and running.wait() == 0


def test_it_can_be_only_a_generator():
    result = json.loads(surplus("bench", "--port", "dpdk:net_null0", "--count", 100000,
                                "--json").stdout)
    assert (result["sent"], result["received"], result["counters"]["tx_packets"]) == (100000, 0, 100000)


@pytest.mark.parametrize("flags, cause", [
    (("--count", 5), "give --port"), ((*PORTS, "--source", "10.0.0.1"), "both --source and --destination"),
    ((*PORTS, "--source", "10.0.0.1", "--destination", "fd00::1"), "different IP versions"),
    ((*PORTS, "--size", "60,124"), "only --search"), ((*PORTS, "--rate", "101%"), "percentage"),
    (("--rate", "1MB/s"), "in bytes"),
    ((*PORTS, "--mac", "02:00:00:00:00:09", "--bidirectional"), "on both ports"),
    ((*PORTS, "--rest", "1s"), "only --search"), ((*PORTS, "--no-learning", "--settle", "1s"), "nothing to wait for"),
    ((*PORTS, "--vlan", "1,2,3"), "--vlan")])
def test_a_wrong_plan_is_refused(flags, cause):
    assert cause in refusal("bench", *flags, status=2)
