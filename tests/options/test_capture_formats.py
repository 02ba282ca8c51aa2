"""Captures as people save them. tshark must find the same datagrams in each."""

import gzip
import json
import os
import random
import struct
import subprocess

import pytest
from links import LINKS
from packets import V4, V6, apc, frame, ip, ip_fragments, udp, write_pcap
from program import CAPPED, inspect, refusal, surplus


def tshark_verdicts(path):
    lines = subprocess.run(["tshark", "-r", path, "-o", "udp.check_checksum:TRUE", "-Y", "udp", "-T", "fields", "-e",
                            "frame.number", "-e", "udp.srcport", "-e", "udp.checksum.status"],
                           capture_output=True, text=True, check=True).stdout.splitlines()
    return [(int(number), int(port), status == "1") for number, port, status in map(str.split, lines)]


def our_verdicts(path):
    return [(line["frame"], line["source_port"], line["verdict"] == "deliver")
            for line in inspect(path) if line["verdict"] != "unchecked"]


def sample_packets():
    for hosts in (V4, V6):
        good = udp(b"data", apc(b"data"), hosts, (4000, 5001))
        yield from (ip(good, hosts), ip(good[:8] + b"DATA" + good[12:], hosts), ip(bytes(20), hosts, 253))
        yield from ip_fragments(udp(bytes(64), hosts=hosts, ports=(4001, 5001)), 40, hosts)


@pytest.mark.parametrize("name", LINKS)
def test_each_link_type_and_encapsulation_agrees_with_tshark(tmp_path, name):
    link, wrap = LINKS[name]
    capture = write_pcap(tmp_path / "in", list(map(wrap, sample_packets())), link)
    assert our_verdicts(capture) == tshark_verdicts(capture) == [
        (1, 4000, True), (2, 4000, False), (5, 4001, True), (6, 4000, True), (7, 4000, False), (10, 4001, True)]
    assert inspect(capture)[0]["apc"] == "ok"
    whole = wrap(next(sample_packets()))
    cut = inspect(write_pcap(tmp_path / "cut", [whole[:size] for size in range(len(whole) - 8)], link))
    assert "deliver" not in {line["verdict"] for line in cut}


def test_an_encrypted_frame_is_not_taken_for_udp(tmp_path):
    plain = LINKS["802.11"][1](next(sample_packets()))
    capture = write_pcap(tmp_path / "in", [plain[:1] + bytes([plain[1] | 0x40]) + plain[2:]], 105)
    assert our_verdicts(capture) == tshark_verdicts(capture) == []


PACKERS = ["gzip", "zstd", "pzstd", "lz4", "xz", "bzip2"]


def packed(packer, data):
    return subprocess.run([packer, "-c"], input=data, capture_output=True, check=True).stdout


@pytest.fixture
def whole(tmp_path):
    """The bytes of the capture `plain`, which has 1,000 frames that no packer can shrink."""
    return write_pcap(tmp_path / "plain", [frame(random.Random(n).randbytes(1200)) for n in range(1000)]).read_bytes()


@pytest.mark.parametrize("packer", PACKERS)
def test_a_compressed_capture_reads_as_the_plain_one_in_one_member_or_two(tmp_path, whole, packer):
    expected, file = inspect(tmp_path / "plain"), tmp_path / "packed"
    assert len(expected) == 1000
    for data in (packed(packer, whole), packed(packer, whole[:999]) + packed(packer, whole[999:])):
        file.write_bytes(data)
        assert inspect(file) == expected


def test_gzip_may_be_padded_with_zeros(tmp_path, whole):
    (tmp_path / "packed").write_bytes(gzip.compress(whole) + bytes(512))
    assert our_verdicts(tmp_path / "packed") == tshark_verdicts(tmp_path / "plain")


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-1], lambda data: data[:40],
                                    lambda data: data + b"rubbish after it",
                                    lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]],
                         ids=["cut", "cut_trailer", "cut_early", "rubbish", "flipped_bit"])
def test_a_damaged_compressed_capture_is_refused(tmp_path, whole, packer, damage):
    (tmp_path / "packed").write_bytes(damage(packed(packer, whole)))
    assert "the compressed data is cut off or damaged" in refusal("inspect", tmp_path / "packed", status=1)


def test_a_gzip_member_with_a_damaged_header_is_not_taken_for_padding(tmp_path, whole):
    (tmp_path / "packed").write_bytes(gzip.compress(whole) + b"\x1e" + gzip.compress(whole[24:])[1:])
    assert "other bytes follow it" in refusal("inspect", tmp_path / "packed", status=1)


def test_all_but_the_last_64_kib_before_a_cut_in_gzip_are_reported(tmp_path, whole):
    (tmp_path / "packed").write_bytes(gzip.compress(whole)[:-100])
    lines = surplus("inspect", tmp_path / "packed", "--json", status=1).stdout.splitlines()
    assert len(lines) >= 945 and list(map(json.loads, lines)) == inspect(tmp_path / "plain")[:len(lines)]


def test_a_capture_that_unpacks_to_more_than_memory_is_read(tmp_path):
    one = write_pcap(tmp_path / "in", [frame()]).read_bytes()
    not_ip = struct.pack("<IIII", 0, 0, 1 << 20, 1 << 20) + bytes(1 << 20)
    (tmp_path / "packed").write_bytes(packed("zstd", one[:24]) + packed("zstd", not_ip) * 600
                                      + packed("zstd", one[24:]))
    shown = surplus("inspect", tmp_path / "packed", "--json", "--reassembly-memory", "1M", prefix=CAPPED).stdout
    assert json.loads(shown)["frame"] == 601


def test_no_other_program_is_started(tmp_path):
    traps, file = tmp_path / "traps", tmp_path / "packed"
    traps.mkdir()
    for name in (*PACKERS, "lzma", "lzip", "lzop", "lrzip", "grzip"):
        (traps / name).write_text(f"#!/bin/sh\necho {name} >>{tmp_path}/started\n")
        (traps / name).chmod(0o755)
    trapped = {"env": {**os.environ, "PATH": str(traps)}}
    plain = write_pcap(tmp_path / "in", [frame()]).read_bytes()
    for packer in PACKERS:
        file.write_bytes(packed(packer, plain))
        assert "deliver" in surplus("inspect", file, **trapped).stdout
    # With all its filters on, libarchive starts lrzip, grzip and lzop for these.
    for magic in (b"LRZI\0\6", b"GRZipII\0\2\4:)", b"\x89LZO\0\r\n\x1a\n"):
        file.write_bytes(magic + bytes(100))
        assert "not a pcap" in refusal("inspect", file, status=1, **trapped)
    assert not (tmp_path / "started").exists()


def test_another_format_is_refused_with_its_remedy(tmp_path):
    subprocess.run(["editcap", "-F", "snoop", write_pcap(tmp_path / "in", [frame()]), tmp_path / "out"], check=True)
    assert "editcap -F pcapng" in refusal("inspect", tmp_path / "out", status=1)


def test_a_directory_is_refused_in_the_words_of_the_system(tmp_path):
    assert refusal("inspect", tmp_path, status=1).endswith(f"cannot read {tmp_path}: Is a directory")
