"""Writes each fuzz target's first inputs. Usage: seeds.py DIRECTORY"""

import gzip
import json
import struct
import subprocess
import sys
from pathlib import Path

import packets
from links import LINKS
from program import ROOT, surplus


def pcapng(frame):
    def block(kind, body):
        body += b"\0" * (-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    return (block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
            + block(1, struct.pack("<HHIHHI", 1, 0, 0, 9, 1, 9))
            + block(6, struct.pack("<5I", 0, 0, 0, len(frame), len(frame)) + frame))


def route_messages():
    def attribute(kind, value):
        return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)

    route = struct.pack("8BI", 2, 24, 0, 0, 254, 3, 0, 1, 0) + attribute(1, bytes([10, 9, 0, 0]))
    via = attribute(18, struct.pack("H", 10) + packets.packed("fe80::1"))
    return [route + attribute(4, struct.pack("i", 1)) + attribute(8, attribute(2, struct.pack("I", 1400))),
            route + attribute(9, (struct.pack("HBBi", 8 + len(via), 0, 3, 2) + via) * 2),
            bytes(8) + attribute(1, struct.pack("I", 7)) + attribute(2, struct.pack("IBBH", 5, 1, 0, 0) * 2)]


def greeting(kind):
    fields = struct.pack("!QQIBBHHHHHBB6xHH", 1, 2, 3, kind, 3, 1500, 1500, 20, 61000, 65535, 255, 1, 0, 65535)
    return b"surplus\1" + fields + bytes(59) + b"\x20"


def seeds(scratch):
    surplus("gen", scratch)
    frames = packets.read_pcap(scratch)
    few = packets.write_pcap(scratch, frames[:4]).read_bytes()
    probes = [packets.ip(packets.udp(b"", b"\6\6abcd\0\0", hosts), hosts) for hosts in (packets.V4, packets.V6)]
    syn = struct.pack("!HHIIBBHHHBBH", 1, 2, 0, 0, 0x60, 2, 0, 0, 0, 2, 4, 1460) + bytes(300)
    configurations = [path.read_text() for path in sorted((ROOT / "packaging" / "examples").iterdir())]
    flags = [line.split()[:2] for line in surplus("run", "--help").stdout.splitlines() if line[:4] == "  --"]
    requests = [["show", subject] for subject in ("counters", "ports", "nodes", "paths", "routes", "neighbors")]
    requests += [["show", "peers"]]
    requests += [["route", verb, route] for verb in ("add", "replace", "del")
                 for route in ("10.9.0.0/25=10.0.0.2,10.0.0.3", "fd09::/48 via fe80::1%a", "blackhole 10.9.0.0/25",
                               "10.9.0.0/25 metric 5 mtu 1400 nexthop via inet6 fd00::2 dev a weight 2 onlink")]
    requests += [["route", "get", "10.9.0.1"], ["route", "show", "default"], ["show", "addresses"],
                 ["address", "add", "a.7=10.7.0.1/24"], ["address", "del", "10.7.0.1/24 dev a.7"]]
    requests += [["neighbor", "add", "10.0.0.2=02:00:00:00:00:02"], ["neighbor", "del", "10.0.0.2"],
                 ["trace", "start", "count=3", "port=a", "host=::/0", "udp-port=1-2"], ["trace", "read", "1"],
                 ["show", "routes", "10.0.0.0/8"], ["show", "neighbors", "10.0.0.2"]]
    routed = [packets.ethernet(packets.ip(packets.udp(bytes(20), None, hosts), hosts), tag)
              for tag in (b"", b"\x81\0\0\7")
              for hosts in (("10.0.1.1", "192.0.2.2"), ("10.0.1.1", "198.18.0.1"), ("fd00:1::1", "2001:db8:1::1"))]
    return {
        "headers": frames + [LINKS[name][1](probes[0]) for name in ("PPPoE", "MPLS")]
        + [packets.ethernet(packets.ip(syn, protocol=6))],
        "graph": [bytes([choice]) + frame for choice in range(1, 64, 12) for frame in routed + frames
                  if len(frame) < 200],
        "options": [b"\5" + packets.apc(bytes(5)) + b"\4\4\5\0\1\5\5\xff\xff\2\x7f\xff\0\6ab",
                    b"\0\3\x0c\0\x16\0\0\0\1\0\x08\0\x0adata", b"\2\6\6abcd\7\6abcd\x08\x0aabcdefgh\0\0"],
        "reassembly": [bytes([5, 16, 9, 0]), bytes(range(128))],
        "quotes": [bytes([3, 4, 0, 0, 0, 0, 5, 0]) + probes[0], bytes([2, 0, 0, 0, 0, 0, 5, 0]) + probes[1]],
        "greetings": [*(greeting(2) * 6 + greeting(kind) for kind in range(1, 6)), b"12345678\0\x09x\0\0"],
        "captures": [few, gzip.compress(few), *map(pcapng, frames),
                     *(subprocess.run([packer, "-c"], input=few, capture_output=True, check=True).stdout
                       for packer in ("zstd", "lz4", "xz", "bzip2")),
                     *(packets.write_pcap(scratch, list(map(wrap, probes)), link).read_bytes()
                       for link, wrap in LINKS.values())],
        "answers": [bytes.fromhex("0200001c 22222222 0000ffff 00010001 00000005 00070008 c00c1e00 0b000004"
                                  "0500000c 00010008 00000007 00030011 00000005 00000000 00000000 61000000 08000004"),
                    bytes.fromhex("02 0a 00 01 01 02 03 06 00 01 00 1c 02"),
                    bytes.fromhex("c0 00000001 00 00 00 18") + bytes(24),
                    bytes.fromhex("f0 00000001 00 00") + bytes(24)],
        "configuration": [text.encode(encoding) for text in configurations for encoding in ("utf-8", "utf-16")]
        + [f"{configurations[0]}{flag[2:]} = {value}\n".encode() for flag, value in flags],
        "http": [b"GET /paths.json?from=7&address=fd00%3A1%3A%3A%2F64 HTTP/1.1\r\nHost: [::1]:9868\r\nAccept: */*",
                 b"HEAD / HTTP/1.1\r\nhost: BOX\r\nHost: localhost:1", b"GET /metrics HTTP/1.0\r\nHost: 192.0.2.1"],
        "netlink": route_messages(),
        "requests": [json.dumps(words).encode() for words in requests],
    }


def main():
    directory = Path(sys.argv[1])
    directory.mkdir(exist_ok=True)
    for target, inputs in seeds(directory / "sample.pcap").items():
        (directory / target).mkdir(exist_ok=True)
        for number, data in enumerate(inputs):
            (directory / target / f"seed-{number}").write_bytes(data)


if __name__ == "__main__":
    main()
