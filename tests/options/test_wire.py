import collections
import json
import os
import random
import signal
import stat
import struct
import subprocess

import program
import pytest
from packets import V6, apc, ethernet, frag, frame, ip, ip_fragments, read_pcap, udp, write_pcap
from program import ORDINARY_USER, Instance, inspect, ordinary_home, refusal, surplus, wait_for, wire


@pytest.mark.parametrize("burst", [1, 7, 256])
def test_everything_crosses_unchanged_and_is_counted_as_inspect_sees_it(tmp_path, burst):
    source = tmp_path / "sample.pcap"
    surplus("gen", source, "--count", 3000, "--flows", 11)
    frames, counters = wire(tmp_path, source, "--burst", burst, "--min-pmtu", "off")
    assert frames == read_pcap(source)
    found = collections.Counter(name for line in inspect(source) for name in line["findings"])
    assert len(found) > 10
    assert {name: counters[name] for name in found} == found


def test_damaged_frames_cross_too(tmp_path):
    chance = random.Random(1)
    surplus("gen", tmp_path / "sample.pcap", "--count", 20000)
    frames = [bytearray(each[:chance.choice([9999, 9999, chance.randrange(99)])])
              for each in read_pcap(tmp_path / "sample.pcap")]
    for each in filter(None, frames):
        each[chance.randrange(min(len(each), 80))] = chance.choice([0, 1, 44, 255, 0x4F])
    crossed, counters = wire(tmp_path, frames, "--min-pmtu", "off", "--mtu", "b=2000")
    assert crossed == frames
    assert counters["unparsed"] > 0 and counters["not_ip"] > 0


def test_pairs_of_ports_are_joined_both_ways(tmp_path):
    flags = []
    for name in "abcd":
        write_pcap(tmp_path / name, [frame(name.encode())] * 100)
        flags += ["--port", f"{name}=pcap:rx={tmp_path}/{name},tx={tmp_path}/{name}.out"]
    surplus("run", *flags)
    for name, other in zip("abcd", "badc"):
        assert read_pcap(tmp_path / f"{name}.out") == read_pcap(tmp_path / other)


def test_only_the_named_verdicts_are_dropped(tmp_path):
    good, bad_apc = frame(b"ab", apc(b"ab")), frame(b"ab", apc(b"ba"))
    bad_ocs = good[:-1] + b"\0"
    pieces = [ethernet(ip(frag(1, 8, b"ab"))), ethernet(ip(frag(1, 10, b"\0\0" + apc(b"x"), 10)))]
    frames, counters = wire(tmp_path, [good, bad_apc, bad_ocs, *pieces], "--drop", "apc_bad")
    assert frames == [good, bad_ocs, pieces[0]]
    assert counters["drop_policy"] == 2


def test_options_are_verified_across_ip_fragments(tmp_path):
    sent = [ethernet(each) for each in ip_fragments(udp(bytes(3000), apc(bytes(3000))), 1480)]
    frames, counters = wire(tmp_path, sent + sent[:1])
    assert frames == sent + sent[:1]
    assert (counters["apc_ok"], counters["ip_reassembly_failed"]) == (1, 1)


def test_an_ip_fragmented_piece_does_not_overtake_earlier_pieces(tmp_path):
    last = ip_fragments(frag(1, 12, bytes(38) + apc(b"wrong"), 48), 32)
    sent = list(map(ethernet, [ip(frag(1, 8, b"abcd")), *last]))
    assert wire(tmp_path, sent, "--drop", "apc_bad")[0] == sent[:-1]


def test_a_packet_that_is_shorter_than_it_says_can_be_dropped(tmp_path):
    assert wire(tmp_path, [frame(b"abc")[:-1]], "--drop", "ip_malformed")[0] == []


def test_a_snapped_frame_stays_snapped(tmp_path):
    wire(tmp_path, write_pcap(tmp_path / "a", [frame(bytes(99))], snap=60))
    assert inspect(tmp_path / "out.pcap")[0]["verdict"] == "unchecked"


@pytest.mark.parametrize("sent, counter", [
    (frame(b"", b"\1" * 65), "option_limit"), (ethernet(ip(udp(b"data")[:-1])), "udp_length_bad"),
    (frame(ports=(1, 1)), "drop_apc_missing")], ids=lambda value: value if isinstance(value, str) else "")
def test_suspicious_traffic_is_logged_at_a_limited_rate(tmp_path, sent, counter):
    source = write_pcap(tmp_path / "a", [sent])
    with Instance("--port", f"a=dpdk:net_pcap0,rx_pcap={source},infinite_rx=1", "--port", "b=dpdk:net_null0,no-rx=1",
                  "--endpoint", "inside=b,local=0.0.0.0/0,remote=0.0.0.0/0,ports=1,peer=known,apc=require") as box:
        wait_for(lambda: box.show("counters")[counter] > 10**5)
        assert box.await_log(counter).count(counter) == 1


def test_the_mtu_counts_the_ip_packet_only(tmp_path):
    exact = ethernet(ip(udp(bytes(1372))), bytes.fromhex("88a8000181000002")) + b"FCS."
    frames, counters = wire(tmp_path, [exact, frame(bytes(1373)), frame(bytes(5000))],
                            "--mtu", "b=1400")
    assert frames == [exact]
    assert (counters["drop_over_mtu"], counters["drop_rx_too_long"]) == (1, 1)


def test_min_pmtu_shows_the_egress_mtu_in_tshark(tmp_path):
    def packet(before, minimum, after):
        options = bytes.fromhex(before) + struct.pack("!BBHH", 0x30, 4, minimum, 1501)
        options += bytes.fromhex(after)
        header = bytes([17, len(options) // 8]) + options
        return ethernet(ip(header + udp(b"x", hosts=V6), V6, 0))

    def packets(large):
        return [packet("", large, ""), packet("05020000", large, "01020000"),
                packet("000000000000", large, "0000"), packet("", 1000, "")]

    frames, counters = wire(tmp_path, packets(9000), "--mtu", "a=1300", "--mtu", "b=1400")
    assert frames == packets(1400)
    assert counters["min_pmtu_rewritten"] == 3
    shown = subprocess.run(["tshark", "-r", tmp_path / "out.pcap", "-T", "fields", "-e",
                            "ipv6.opt.pmtu.min"], capture_output=True, text=True, check=True)
    assert shown.stdout.split() == ["1400", "1400", "1400", "1000"]


def test_an_output_never_overwrites_an_input(tmp_path):
    source = write_pcap(tmp_path / "a", [frame()])
    os.symlink(source, tmp_path / "soft")
    os.link(source, tmp_path / "hard")
    for spec in (f"pcap:tx={source}", f"pcap:tx={tmp_path}/soft", f"pcap:tx={tmp_path}/hard",
                 f"dpdk:net_pcap0,tx_pcap={tmp_path}/./a"):
        assert "overwrite" in refusal("run", "--port", f"b={spec}", "--port", f"a=pcap:rx={source}",
                                      status=2)
    assert read_pcap(source) == [frame()]


@pytest.mark.parametrize("output, cause", [("/dev/full", "No space"), ("/none/a", "No such file")])
def test_an_unwritable_output_gets_one_line(output, cause):
    assert cause in refusal("run", "--port", "a=pcap:", "--port", f"b=pcap:tx={output}", status=1)


def test_the_frames_before_a_cut_still_cross(tmp_path):
    source = write_pcap(tmp_path / "a", [frame()] * 100)
    source.write_bytes(source.read_bytes()[:-1])
    assert "after frame 99" in refusal("run", "--port", f"a=pcap:rx={source}", "--port",
                                       f"b=pcap:tx={tmp_path}/b", status=1)
    assert len(read_pcap(tmp_path / "b")) == 99


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root to become another user")
def test_capture_files_need_no_root(monkeypatch):
    with ordinary_home(program.SURPLUS) as home:
        monkeypatch.setattr(program, "SURPLUS", f"{home}/surplus")
        user = {**ORDINARY_USER, "env": {"XDG_RUNTIME_DIR": home}}
        surplus("gen", f"{home}/a", **user)
        result = surplus("run", "--json", "--port", f"a=pcap:rx={home}/a", "--port", "b=pcap:", **user)
    assert json.loads(result.stdout)["apc_ok"] > 0 and not result.stderr


def test_a_running_wire_shows_its_state_and_stops_at_a_signal(tmp_path):
    source = write_pcap(tmp_path / "a", [frame(b"x", apc(b"x"))] * 64)
    with Instance("--port", f'a "b"=dpdk:net_pcap0,rx_pcap={source},infinite_rx=1',
                  "--port", "c=dpdk:net_null0,no-rx=1") as box:
        wait_for(lambda: box.show("counters")["apc_ok"] > 1000)
        assert stat.S_IMODE(box.control.stat().st_mode) == 0o600
        assert [(port["name"], port["tx_packets"] > 0) for port in box.show("ports")] == [
            ('a "b"', False), ("c", True)]
        busy = [node["name"] for node in box.show("nodes") if node["packets"]]
        assert busy == ["rx", "classify", "verify", "tx"]
        assert "net_null" in box.ask("show", "ports").stdout
        box.stop(signal.SIGINT)
        assert "no answer" in box.ask("show", "counters", status=1).stderr


def test_unfinished_datagrams_expire_with_no_further_packet(tmp_path):
    source = write_pcap(tmp_path / "a", [ethernet(ip(frag(n, 8, b"ab"))) for n in range(1000)])
    with Instance("--port", f"a=pcap:rx={source}", "--port", "b=dpdk:net_null0,no-rx=1",
                  "--reassembly-memory", "768K", "--reassembly-timeout", "1s") as box:
        wait_for(lambda: box.show("counters")["frag_expired"] == 512)
        counters = box.show("counters")
    assert (counters["frag_evicted"], counters["buffers_in_use"]) == (488, 0)
