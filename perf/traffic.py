"""Frames, routes and endpoint rules for the benchmark. All are the same in every run."""

import ipaddress
import random
import struct
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))
import packets  # noqa: E402
from program import SURPLUS  # noqa: E402

FLOWS = 1024
# `surplus gen` sends from the first to the second.
SITE = {4: "198.18.0.0/16", 6: "2001:db8:1::/48"}
FAR_SITE = "198.19.0.0/16"
ADDRESS_BITS = {4: 32, 6: 128}
LARGEST_BURST = 256
TAG = b"\x81\0\0\7"

Frames = list[bytes]
Hosts = tuple[str, str]


def generated(flags: str, flows: int = FLOWS) -> Frames:
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory, "generated.pcap")
        subprocess.run([SURPLUS, "gen", file, "--flows", str(flows), *flags.split()], check=True)
        return list(packets.read_pcap(file))


def site_host(version: int, flow: int) -> str:
    return str(ipaddress.ip_network(SITE[version])[1 + flow])


def imix_data(dice: random.Random) -> bytes:
    [(least, most)] = dice.choices([(5, 25), (480, 560), (1300, 1420)], [7, 4, 1])
    return dice.randbytes(dice.randrange(least, most))


def mixed(count: int) -> Frames:
    """IMIX of odd sizes in random order: 30% IPv6, 25% tagged, and four option lists that each have an APC."""
    dice = random.Random(9868)
    more_options = [b"", b"\4\4\5\xc0", b"\x08\x0a" + bytes(range(1, 9)), b"\4\4\5\xc0\5\5\xff\xff\2\6\6abcd"]
    frames = []
    for flow in range(count):
        hosts = (f"198.18.{flow >> 8}.{flow & 255}", "198.19.0.1")
        if dice.random() < 0.3:
            hosts = (f"2001:db8:1::{flow:x}", "2001:db8:2::1")
        data = imix_data(dice)
        udp = packets.udp(data, packets.apc(data) + dice.choices(more_options, [3, 1, 1, 1])[0], hosts)
        frames.append(packets.ethernet(packets.ip(udp, hosts), TAG if dice.random() < 0.25 else b""))
    return frames


def costliest_options() -> Frames:
    """Both limits at once: 64 NOPs among 32 options, of which one is the APC."""
    data = bytes(2)
    options = b"\1\1" + packets.apc(data) + b"\1\1\x7f\xff\0\6\0\1" * 31
    return [packets.frame(data, options, ports=(10000 + flow, 7000)) for flow in range(FLOWS)]


def scattered_pieces() -> Frames:
    """Datagrams of odd sizes with an APC, each in two pieces, which are never in the same burst."""
    sizes = random.Random(8899).choices(range(1201, 1464, 2), k=FLOWS)
    frames = generated(f"--size {','.join(map(str, sizes))} --options apc --mtu 1199")
    blocks = (frames[at:at + 2 * LARGEST_BURST] for at in range(0, len(frames), 2 * LARGEST_BURST))
    return [frame for block in blocks for frame in block[0::2] + block[1::2]]


def ip_fragmented(size: int) -> Frames:
    """Datagrams to the far site, as a host with an MTU of 1500 sends them."""
    dice = random.Random(791)
    frames = []
    for flow in range(FLOWS):
        hosts = (site_host(4, flow), "198.19.0.1")
        udp = packets.udp(dice.randbytes(size), hosts=hosts, ports=(10000 + flow, 7000))
        frames += [packets.ethernet(each) for each in packets.ip_fragments(udp, 1480, hosts, identification=flow)]
    return frames


def public_address(dice: random.Random, version: int) -> int:
    if version == 6:
        return dice.choice([0x240, 0x260, 0x2A0]) << 116 | dice.getrandbits(116)
    first: int = dice.choice([*range(11, 127), *range(128, 169)])
    return first << 24 | dice.getrandbits(24)


def address_text(version: int, address: int) -> str:
    return str(ipaddress.ip_address(address.to_bytes(ADDRESS_BITS[version] // 8, "big")))


def internet_hosts(version: int) -> list[int]:
    """Those to which the site sends outside any rule."""
    dice = random.Random(version)
    return [public_address(dice, version) for _ in range(FLOWS)]


def rules_for_others(count: int) -> list[str]:
    """Rules from the site to random remote sites, none of which has one of the `internet_hosts`.

    The prefixes have mixed lengths. Every fourth rule is for IPv6, and every third has ports.
    """
    dice = random.Random(8085)
    lengths = {4: [16, 20, 22, 24, 24, 24, 27, 29, 32, 32], 6: [32, 48, 48, 56, 64, 128]}
    taken = {(version, length, host >> ADDRESS_BITS[version] - length)
             for version in lengths for host in internet_hosts(version) for length in lengths[version]}
    rules: list[str] = []
    while len(rules) < count:
        version = 6 if len(rules) % 4 == 3 else 4
        length = dice.choice(lengths[version])
        host_bits = ADDRESS_BITS[version] - length
        network = public_address(dice, version) >> host_bits
        if (version, length, network) not in taken:
            taken.add((version, length, network))
            ports = f",ports={dice.choice(['53', '1812-1813', '4789', '5060', '51820'])}" * (len(rules) % 3 == 2)
            remote = f"{address_text(version, network << host_bits)}/{length}"
            rules.append(f"inside=a,local={SITE[version]},remote={remote}{ports}")
    return rules


def to_the_internet(size: int, has_apc: bool) -> Frames:
    """IPv4 datagrams with so much data, each flow to another host."""
    data = bytes(range(size))
    return [packets.frame(data, packets.apc(data) if has_apc else None, (site_host(4, flow), dotted(host)),
                          (10000 + flow, 7000)) for flow, host in enumerate(internet_hosts(4))]


def tcp_segment(data: bytes, hosts: Hosts, ports: tuple[int, int]) -> bytes:
    """One from the middle of a connection."""
    start = struct.pack("!HHIIBBH", *ports, 1, 1, 5 << 4, 0x10, 0xFFFF)
    total = packets.checksum(packets.pseudo_header(hosts, 6, 20 + len(data)) + start + data)
    return start + struct.pack("!HH", total, 0) + data


def arp_request(sender: str, tag: bytes) -> bytes:
    mac = bytes.fromhex("020000000001")
    request = struct.pack("!HHBBH6s4s6x4s", 1, 0x0800, 6, 4, 1, mac, packets.packed(sender),
                          packets.packed("198.18.255.254"))
    return (b"\xff" * 6 + mac + tag + b"\x08\x06" + request).ljust(60, b"\0")


def site(count: int) -> tuple[Frames, Counter[str]]:
    """What leaves a site, and what that adds to the counters under a rule that gives the far site APCs.

    The sizes are IMIX and the order is random. A quarter is tagged, and 30% of what can be either is IPv6.
    """
    dice = random.Random(6985)
    shares = {"tcp": 50, "udp": 20, "far site": 10, "apc": 10, "pieces": 5, "min-pmtu": 3, "arp": 2}
    internet = {version: internet_hosts(version) for version in (4, 6)}
    frames: Frames = []
    counts: Counter[str] = Counter()
    for flow, kind in enumerate(dice.choices(list(shares), list(shares.values()), k=count)):
        version = {"far site": 4, "arp": 4, "min-pmtu": 6}.get(kind, 6 if dice.random() < 0.3 else 4)
        remote = "198.19.0.1" if kind == "far site" else address_text(version, dice.choice(internet[version]))
        hosts, ports = (site_host(version, flow), remote), (10000 + flow, 7000)
        data, tag = imix_data(dice), TAG if dice.random() < 0.25 else b""
        protocol, payloads = 17, [packets.udp(data, None, hosts, ports)]
        match kind:
            case "arp":
                frames.append(arp_request(hosts[0], tag))
                counts.update(not_ip=1)
                continue
            case "tcp":
                protocol, payloads = 6, [tcp_segment(data, hosts, ports)]
            case "far site":
                counts.update(apc_added=1, split=int(len(data) > 1200))
            case "apc":
                payloads = [packets.udp(data, packets.apc(data), hosts, ports)]
                counts.update(apc_ok=1)
            case "pieces":
                data = dice.randbytes(dice.randrange(1300, 2200))
                rest = packets.udp(data, packets.apc(data), hosts, ports)[8:]
                payloads = [packets.frag(flow, 8, rest[:1160], hosts=hosts, ports=ports),
                            packets.frag(flow, 8 + 1160, rest[1160:], 8 + len(data), hosts=hosts, ports=ports)]
                counts.update(reassembled=1, apc_ok=1)
            case "min-pmtu":
                protocol, payloads = 0, [struct.pack("!BBBBHH", 17, 0, 0x30, 4, 9000, 1) + payloads[0]]
                counts.update(min_pmtu_rewritten=1)
        frames += [packets.ethernet(packets.ip(each, hosts, protocol), tag).ljust(60, b"\0") for each in payloads]
    counts.update(tx_packets=len(frames) + counts["split"])
    return frames, counts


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
