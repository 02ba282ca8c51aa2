"""Captures as people save them. tshark must find the same datagrams in each."""

import bz2
import lzma
import struct
import subprocess

import pytest
from links import LINKS
from packets import V4, V6, apc, frame, ip, ip_fragments, udp, write_pcap
from program import inspect, refusal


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


@pytest.mark.parametrize("packer", ["gzip", "zstd", "lz4"])
def test_a_compressed_capture_agrees_with_tshark_and_a_damaged_one_is_named(tmp_path, packer):
    def packed(data):
        return subprocess.run([packer, "-c"], input=data, capture_output=True, check=True).stdout

    whole = write_pcap(tmp_path / "plain", [frame(struct.pack("!I", n) * 300) for n in range(1000)]).read_bytes()
    file = tmp_path / "packed"
    file.write_bytes(packed(whole))
    assert len(our_verdicts(file)) == 1000 and our_verdicts(file) == tshark_verdicts(file)
    file.write_bytes(packed(whole[:999]) + packed(whole[999:]) + bytes(512))
    assert inspect(file) == inspect(tmp_path / "plain")
    for data, fault in ((packed(whole)[:-9], "cut off"), (packed(whole) + b"rubbish after it", "damaged")):
        file.write_bytes(data)
        assert f"the {packer} data is {fault}" in refusal("inspect", file, status=1)


@pytest.mark.parametrize("kind, name", [("snoop", "Sun snoop"), ("netmon2", "Network Monitor"),
                                        ("ngsniffer", "Sniffer"),
                                        ("ngwsniffer_2_0", "Sniffer"), ("visual", "Visual"), ("5views", "5View"),
                                        ("observer", "Observer"), ("nettl", "nettl"), ("k12text", "editcap -F pcapng")])
def test_another_format_is_named_with_its_remedy(tmp_path, kind, name):
    subprocess.run(["editcap", "-F", kind, write_pcap(tmp_path / "in", [frame()], times=[1e9]), tmp_path / "out"],
                   check=True)
    assert name in refusal("inspect", tmp_path / "out", status=1)


@pytest.mark.parametrize("pack, remedy", [(lzma.compress, "`xz -dc`"), (bz2.compress, "`bzip2 -dc`")])
def test_another_compression_is_named_with_its_remedy(tmp_path, pack, remedy):
    (tmp_path / "out").write_bytes(pack(write_pcap(tmp_path / "in", [frame()]).read_bytes()))
    assert remedy in refusal("inspect", tmp_path / "out", status=1)
