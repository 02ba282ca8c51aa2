"""Frames and routes for the benchmark that `surplus gen` does not make. All are the same in every run."""

import random
import struct
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))
import packets  # noqa: E402

Frames = list[bytes]


def mixed(count: int) -> Frames:
    """IMIX of odd sizes in random order: 30% IPv6, 25% tagged, and four option lists that each have an APC."""
    dice = random.Random(9868)
    more_options = [b"", b"\4\4\5\xc0", b"\x08\x0a" + bytes(range(1, 9)), b"\4\4\5\xc0\5\5\xff\xff\2\6\6abcd"]
    frames = []
    for flow in range(count):
        hosts = (f"198.18.{flow >> 8}.{flow & 255}", "198.19.0.1")
        if dice.random() < 0.3:
            hosts = (f"2001:db8:1::{flow:x}", "2001:db8:2::1")
        [(least, most)] = dice.choices([(5, 25), (480, 560), (1300, 1420)], [7, 4, 1])
        data = dice.randbytes(dice.randrange(least, most))
        udp = packets.udp(data, packets.apc(data) + dice.choices(more_options, [3, 1, 1, 1])[0], hosts)
        frames.append(packets.ethernet(packets.ip(udp, hosts), b"\x81\0\0\7" if dice.random() < 0.25 else b""))
    return frames


def dotted(address: int) -> str:
    return ".".join(map(str, struct.pack("!I", address)))


def ipv4_table(count: int) -> list[tuple[int, int]]:
    """Random prefixes, in about the mix of lengths that the Internet's table has."""
    dice = random.Random(4271)
    table: set[tuple[int, int]] = set()
    while len(table) < count:
        for length in dice.choices(range(16, 25), [1, 1, 2, 3, 5, 6, 12, 10, 60], k=count - len(table)):
            first = dice.randrange(1, 126) if dice.random() < 0.66 else dice.randrange(128, 192)
            network = (first << 24 | dice.getrandbits(24)) >> 32 - length << 32 - length
            if not dotted(network).startswith("169.254."):  # which no router forwards
                table.add((network, length))
    return sorted(table)


def to_destinations(addresses: list[str]) -> Frames:
    """Plain 64-byte frames."""
    return [packets.frame(bytes(22), hosts=("192.0.2.9", address)) for address in addresses]


def to_random_routes(table: list[tuple[int, int]], count: int) -> Frames:
    dice = random.Random(1812)
    return to_destinations([dotted(network | dice.getrandbits(32 - length))
                            for network, length in dice.choices(table, k=count)])
