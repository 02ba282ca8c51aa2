"""An FCS that a capture declares is no part of the frame, for any reader."""

import struct
import subprocess
import zlib

import pytest
from lab import hear
from packets import frame, write_pcap
from program import inspect, wire
from tester import Bench

FULL = frame(bytes(range(256)) * 5 + bytes(192))
PCAP_WITH_FCS = 0x24000001


def with_fcs(data):
    return data + struct.pack("<I", zlib.crc32(data))


def write_pcapng(path, frames, order="<", fcs_length=None, flags=None, simple=False):
    def block(kind, body):
        size = struct.pack(order + "I", len(padded(body)) + 12)
        return struct.pack(order + "I", kind) + size + padded(body) + size

    def padded(data):
        return data + bytes(-len(data) % 4)

    def options(code, form, value):
        """After a comment."""
        return b"" if value is None else (padded(struct.pack(order + "HH1s", 1, 1, b"x")) + padded(
            struct.pack(order + "HH" + form, code, struct.calcsize(form), value)) + bytes(4))

    def packet(data):
        if simple:
            return block(3, struct.pack(order + "I", len(data)) + data)
        return block(6, struct.pack(order + "5I", 0, 0, 0, len(data), len(data)) + padded(data)
                     + options(2, "I", flags))

    path.write_bytes(block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
                     + block(1, struct.pack(order + "HHI", 1, 0, 0) + options(13, "B", fcs_length))
                     + b"".join(map(packet, frames)))
    return path


WRITERS = {"pcap": lambda *file: write_pcap(*file, link=PCAP_WITH_FCS),
           "if_fcslen in bits": lambda *file: write_pcapng(*file, fcs_length=32, flags=1),
           "if_fcslen in bytes": lambda *file: write_pcapng(*file, ">", fcs_length=4),
           "simple blocks": lambda *file: write_pcapng(*file, fcs_length=32, simple=True),
           "epb_flags": lambda *file: write_pcapng(*file, ">", fcs_length=16, flags=4 << 5 | 1)}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_capture_port_leaves_it_out(tmp_path, kind):
    frames = [FULL, frame(bytes(19))]
    assert wire(tmp_path, WRITERS[kind](tmp_path / "in", map(with_fcs, frames)))[0] == frames


@pytest.mark.parametrize("kind", ["pcap", "if_fcslen in bits"])
def test_inspect_does_not_take_it_for_the_end_of_a_short_packet(tmp_path, kind):
    frames = [FULL, FULL[:-4]]
    capture = WRITERS[kind](tmp_path / "in", map(with_fcs, frames))
    assert inspect(capture) == inspect(write_pcap(tmp_path / "bare", frames))


def test_tshark_finds_it_in_the_same_files(tmp_path):
    def verdict(file):
        return subprocess.run(["tshark", "-r", file, "-o", "eth.check_fcs:TRUE", "-o", "eth.fcs:Never", "-T", "fields",
                               "-e", "eth.fcs.status"], capture_output=True, text=True, check=True).stdout.strip()

    assert {verdict(write(tmp_path / "in", [with_fcs(FULL)])) for write in WRITERS.values()} == {"1"}
    assert verdict(write_pcap(tmp_path / "in", [with_fcs(FULL)])) == ""


@pytest.mark.parametrize("snap", [1514, 1516, 1513])
def test_a_snap_length_may_have_cut_it_off(tmp_path, snap):
    capture = write_pcap(tmp_path / "in", [with_fcs(FULL)], link=PCAP_WITH_FCS, snap=snap)
    assert wire(tmp_path, capture)[0] == [FULL[:snap]]
    assert struct.unpack_from("<I", (tmp_path / "out.pcap").read_bytes(), 36) == (len(FULL),)


def test_one_that_is_not_declared_stays(tmp_path):
    frames = [with_fcs(frame(bytes(100)))]
    assert wire(tmp_path, write_pcap(tmp_path / "in", frames, link=0x20000001))[0] == frames
    assert wire(tmp_path, write_pcapng(tmp_path / "in", frames, fcs_length=0, flags=1))[0] == frames


def test_a_full_frame_is_replayed_without_it(lab, tmp_path):
    bench = Bench(lab, flags=()).bridge()
    wiretap = bench.box.wiretap("west")
    assert bench.counts("--replay", WRITERS["pcap"](tmp_path / "in", [with_fcs(FULL)]))[:3] == [1, 1, 0]
    while len(sent := hear(wiretap)) < 100:
        pass
    assert sent == FULL
