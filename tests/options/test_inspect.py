import gzip
import json
import os
import pty
import select
import struct
import subprocess

import pytest
from packets import V4, V6, apc, ethernet, frag, frame, ip, ip_fragments, udp, write_pcap
from program import SURPLUS, inspect, refusal, surplus


def verdicts(path, *flags):
    return [line["verdict"] for line in inspect(path, *flags)]


def test_a_datagram_is_reported_with_its_options_and_other_frames_are_not(tmp_path):
    options = apc(b"hello") + bytes.fromhex("040405dc 7f041234 7fff00061235")
    frames = [ethernet(ip(bytes(20), protocol=6)), frame(b"hello", options, V6)]
    assert inspect(write_pcap(tmp_path / "a", frames)) == [{
        "frame": 2, "verdict": "deliver", "length": 5, "apc": "ok",
        "options": {"mds": 1500, "exp": [0x1234, 0x1235]}, "source": V6[0], "destination": V6[1],
        "source_port": 4000, "destination_port": 5000, "findings": ["ocs_ok", "apc_ok"]}]


@pytest.mark.parametrize("link, header", [
    (0, b"\x02\0\0\0"), (108, b"\0\0\0\x02"), (101, b""), (228, b""),
    (113, bytes(14) + b"\x08\x00"), (113, bytes(14) + b"\x81\x00\x00\x05\x08\x00"),
    (276, b"\x08\x00" + bytes(18))])
def test_every_link_type_is_read(tmp_path, link, header):
    capture = write_pcap(tmp_path / "a", [header + ip(udp(b"x", apc(b"x")))], link)
    assert inspect(capture)[0]["apc"] == "ok"


@pytest.mark.parametrize("hosts", [V4, V6])
def test_ip_fragments_are_unchecked_until_one_completes_the_datagram(tmp_path, hosts):
    data = os.urandom(3000)
    a, b, c = map(ethernet, ip_fragments(udp(data, apc(data), hosts), 1200, hosts))
    lines = inspect(write_pcap(tmp_path / "a", [c, a, a, b]))
    assert [line["verdict"] for line in lines] == ["unchecked"] * 3 + ["deliver"]
    assert (lines[3]["length"], lines[3]["apc"]) == (3000, "ok")


def test_a_frame_cut_by_the_snap_length_is_unchecked_but_a_short_one_is_dropped(tmp_path):
    assert verdicts(write_pcap(tmp_path / "a", [frame(bytes(99))], snap=60)) == ["unchecked"]
    assert verdicts(write_pcap(tmp_path / "a", [frame(b"x") + bytes(30)], snap=60)) == ["deliver"]
    assert verdicts(write_pcap(tmp_path / "a", [frame(bytes(99))[:60]])) == ["drop"]


def test_pieces_expire_in_capture_time(tmp_path):
    frames = [ethernet(ip(frag(1, 8, b"ab"))), ethernet(ip(frag(1, 10, b"cd", 12)))]
    capture = write_pcap(tmp_path / "a", frames, times=[5, 7.5])
    assert verdicts(capture) == ["hold", "hold"]
    assert verdicts(capture, "--reassembly-timeout", "3s") == ["hold", "deliver"]


def block(kind, body, order):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def test_pcapng_may_mix_byte_orders_link_types_and_resolutions(tmp_path):
    def section(order):
        def packet(interface, ticks, data):
            return block(6, struct.pack(order + "5I", interface, 0, ticks, *[len(data)] * 2) + data,
                         order)
        in_milliseconds = struct.pack(order + "HHB", 9, 1, 3)
        return (block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)
                + block(1, struct.pack(order + "HHI", 1, 0, 0), order)
                + block(1, struct.pack(order + "HHI", 101, 0, 0) + in_milliseconds, order)
                + block(3, struct.pack(order + "I", 43) + frame(b"x"), order)
                + block(5, bytes(12), order)
                + packet(1, 0, ip(frag(ord(order), 8, b"ab")))
                + packet(1, 2500, ip(frag(ord(order), 10, b"cd", 12))))
    (tmp_path / "a").write_bytes(section("<") + section(">"))
    assert verdicts(tmp_path / "a") == ["deliver", "hold", "hold"] * 2


def test_gzip_and_standard_input_give_the_same_lines(tmp_path):
    surplus("gen", tmp_path / "a", "--count", 3000)
    whole = (tmp_path / "a").read_bytes()
    (tmp_path / "b").write_bytes(gzip.compress(whole[:999]) + gzip.compress(whole[999:]))
    with open(tmp_path / "b") as file:
        assert surplus("inspect", "-", stdin=file).stdout == surplus("inspect", tmp_path / "a").stdout


def test_the_frames_before_a_cut_are_reported(tmp_path):
    capture = write_pcap(tmp_path / "a", [frame(b"x" * 50)] * 3)
    capture.write_bytes(capture.read_bytes()[:-9])
    result = surplus("inspect", capture, "--json", status=1)
    assert [json.loads(line)["frame"] for line in result.stdout.splitlines()] == [1, 2]
    assert "cut off" in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.parametrize("content, cause", [
    (None, "No such file"), (b"", "is empty"), (b"hello, world", "not a pcap"), (b"\xd4", "not a pcap"),
    (b"\xd4\xc3\xb2\xa1\x02\x00", "cut off"), (b"\x1f\x8b\x08" + bytes(40), "damaged"),
    (b"\x0a\x0d\x0d\x0a" + bytes(40), "damaged"),
    (b"\xd4\xc3\xb2\xa1" + bytes(20) + b"\xff" * 16, "over 16 MiB")])
def test_an_unusable_file_gets_one_line(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a").write_bytes(content)
    assert cause in refusal("inspect", tmp_path / "a", status=1)
    assert cause in refusal("run", "--port", f"a=pcap:rx={tmp_path}/a", "--port", "b=pcap:", status=1)


def test_an_unsupported_link_type_is_named(tmp_path):
    assert "link type 189 (Linux USB)" in refusal("inspect", write_pcap(tmp_path / "a", [b"x"], 189), status=1)


def test_a_live_capture_is_reported_as_it_comes(tmp_path):
    with subprocess.Popen([SURPLUS, "inspect", "-"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as process:
        process.stdin.write(write_pcap(tmp_path / "a", [frame()]).read_bytes())
        process.stdin.flush()
        assert select.select([process.stdout], [], [], 10)[0]
        assert b"deliver" in process.communicate()[0]


def test_a_full_disk_is_an_error(tmp_path):
    surplus("gen", tmp_path / "a")
    with open("/dev/full", "w") as full:
        assert "No space" in refusal("inspect", tmp_path / "a", status=1, stdout=full)


def test_a_terminal_shows_progress_on_a_long_file(tmp_path):
    surplus("gen", tmp_path / "a", "--options", "apc", "--count", 20000)
    ours, theirs = pty.openpty()
    with subprocess.Popen([SURPLUS, "inspect", tmp_path / "a"], stdout=subprocess.PIPE,
                          stderr=theirs) as process:
        process.stdout.read(1)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)  # the unread pipe holds it up, as a long file would
        process.stdout.read()
    os.close(theirs)
    assert b"% " in os.read(ours, 4096)


def test_unknown_safe_kinds_are_reported(tmp_path):
    sent = [frame(b"x", bytes.fromhex("6303ff 01 0902 7f041234")), frame(b"x", bytes.fromhex("7f041234"))]
    assert [line.get("unknown_kinds") for line in inspect(write_pcap(tmp_path / "in", sent))] == [[99, 9], None]
