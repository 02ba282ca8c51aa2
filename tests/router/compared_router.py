"""A router whose links all end in one namespace, where every neighbour answers and every packet is seen."""

import collections
import contextlib
import itertools
import json
import re
import select
import socket
import struct
import subprocess

from lab import PACKET_IGNORE_OUTGOING, SOL_PACKET
from packets import ethernet, icmp, ip, packed, udp
from random_changes import HOME, NETWORKS, OTHERS, TABLES, TWINS, Change, host, own_address
from routers import ROUTER, prepare_for_twins

SERIAL = itertools.count(1)
CHANGING = [*TWINS, *OTHERS]


def mac_of(link):
    return f"02:00:00:00:01:{NETWORKS[link]:02x}"


def frame_of(kind, number):
    """Each has a source of its own, so that flows take all of a route's paths and draw all their errors."""
    block, low = kind.source.split("/")[0], number % 65000 + 1
    hosts = (f"{block[:-3]}{low >> 8}.{low & 255}" if kind.version == 4 else f"{block}{low:x}", kind.destination)
    data = (b"<%08d>" % number * 150)[:kind.size - (28 if kind.version == 4 else 48)]
    protocol = 17 if kind.port else 1 if kind.version == 4 else 58
    payload = (udp(data, hosts=hosts, ports=(4000, kind.port)) if kind.port else
               icmp(8 if kind.version == 4 else 128, 0, bytes(4) + data, hosts))
    packet = ip(payload, hosts, protocol, 0 if kind.may_fragment else 0x4000, ttl=kind.ttl, tos=kind.tos,
                identification=low)
    return ethernet(packet, to=mac_of(kind.ingress).replace(":", ""))


def answer_to(frame):
    """If it is an ARP request or a neighbour solicitation. The MAC address tells who was asked for."""
    if frame[12:14] == b"\x08\x06" and frame[21] == 1 and frame[28:32] != frame[38:42]:
        mac = b"\6\4" + frame[38:42]
        return frame[6:12] + mac + frame[12:21] + b"\2" + mac + frame[38:42] + frame[22:32]
    if frame[12:14] == b"\x86\xdd" and frame[20] == 58 and frame[54] == 135 and any(frame[22:38]):
        target = frame[62:78]
        mac, hosts = b"\6" + target[1:4] + target[-2:], (target, frame[22:38])
        hosts = [socket.inet_ntop(socket.AF_INET6, each) for each in hosts]
        advertisement = icmp(136, 0, b"\xe0\0\0\0" + packed(hosts[0]) + b"\2\1" + mac, hosts)
        return frame[6:12] + mac + b"\x86\xdd" + ip(advertisement, hosts, 58, ttl=255)
    return None


def observation(link, frame):
    """How a packet left, or what the router answered. Redirects are Linux's alone."""
    is_ipv4 = frame[12:14] == b"\x08\0"
    protocol, ttl, source, l4 = (frame[23], frame[22], frame[26:28], 34) if is_ipv4 else (
        frame[20], frame[21], frame[22:24], 54)
    if source in (b"\xac\x10", b"\xac\x11", b"\xfd\x16"):
        return "forwarded", link, frame[:6].hex(":"), ttl, len(frame) - 14
    if protocol not in (1, 58) or (is_ipv4 and struct.unpack_from("!H", frame, 20)[0] & 0x1FFF):
        return ("echo reply",)  # in fragments
    kind, code, _, _, mtu = struct.unpack_from("!BBHHH", frame, l4)
    return None if kind in (5, 137) else ("echo reply",) if kind in (0, 129) else ("error", kind, code, mtu)


class ComparedRouter:
    """surplus with twins, or Linux alone with interfaces of the twins' names."""

    def __init__(self, lab, has_surplus):
        self.box, self.outside = lab.hosts(2)
        ports = [*TWINS, *HOME] * has_surplus
        for link in ports:
            self.plug(link[:-1], link)
        prepare_for_twins(self.box)
        self.box.sysctl("ipv4/icmp_ratemask=0", "ipv6/icmp/ratelimit=0", "ipv6/icmp/ratemask=0",
                        "ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0",
                        "ipv4/conf/default/promote_secondaries=1")
        for link in NETWORKS.keys() - ports:
            self.plug(link, link)
        self.router = has_surplus and self.box.surplus(*ROUTER, *[word for link in ports for word in (
            "--port", f"{link[:-1]}=iface:{link[:-1]}", "--linux", f"{link[:-1]}={link}")])
        self.box.run("ip link add switch address 02:00:00:00:01:ff up type bridge mcast_snooping 0")
        for version, sources in ((4, "172.16.0.0/15"), (6, "fd16::/16")):
            self.ip([*[f"address add {own_address(version, link)}" for link in NETWORKS],
                     f"route add {sources} via {host(version, *HOME, 2)} proto static"])
        self.wire = self.outside.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        self.wire.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self.wire.setblocking(False)

    def plug(self, name, link):
        self.box.run(f"ip link add name {name} address {mac_of(link)} up type veth "
                     f"peer name {link} netns {self.outside.name}")
        self.outside.run(f"ip link set {link} up")

    def ip(self, lines, *flags, outside=False):
        with (self.outside if outside else self.box).entered():
            return subprocess.run(["ip", *flags, "-force", "-batch", "-"], input="\n".join(lines), text=True,
                                  stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=60).stdout

    def apply(self, changes):
        """Returns the numbers of the commands that Linux refused. Carriers change last, and are waited for."""
        texts = collections.defaultdict(list)
        for where, text in changes:
            texts[where].append(text)
        said = self.ip(texts["ip"]) + (self.ip(texts["ip -6"], "-6") if texts["ip -6"] else "")
        for setting in texts["sysctl"]:
            with contextlib.suppress(OSError):
                self.box.sysctl(setting)
        if texts["cable"]:
            self.ip(texts["cable"], outside=True)
        return re.findall(r"Command failed -:(\d+)", said)

    def links(self):
        """The MTU and state of each. Asking for one link makes Linux act on its carrier at once."""
        said = self.ip([f"link show {link}" for link in CHANGING], "-json")
        return {each["ifname"]: (each["mtu"], set(each["flags"]) & {"UP", "LOWER_UP", "NO-CARRIER"})
                for line in said.splitlines() for each in json.loads(line)}

    def send(self, link, frame):
        with contextlib.suppress(OSError):  # the link is down
            self.wire.sendto(frame, (link, 0))

    def collect(self, seen):
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, (link, *_) = self.wire.recvfrom(2000)
                if answer := answer_to(frame):
                    self.send(link, answer)
                elif (mark := re.search(rb"<(\d{8})>", frame)) and (what := observation(link, frame)):
                    seen[int(mark[1])].add(what)


def reset_after(changes):
    """The batches that undo any changes. Links that they left alone are spared, since Linux takes long over them."""
    touched = [link for link in CHANGING if any(
        re.search(rf"^(link set|address .* dev|neighbour .* dev) {link}\b|/{link}/", text) for _, text in changes)]
    clear = ["nexthop flush", "xfrm policy flush", "address flush dev lo scope global",
             *[f"link set {link} nomaster mtu 1499 down" for link in touched],
             *[f"address flush dev {link}" for link in touched]]
    flush = [f"route flush table {which}" for which in (*TABLES, "main proto boot", "local proto boot", "main dev lo")]
    rules = [Change(where, text.replace("add", "delete", 1)) for where, text in changes if "rule add" in text]
    settings = [f"ipv{version}/conf/{link}/ignore_routes_with_linkdown=0"
                for version in (4, 6) for link in ("all", *touched)]
    restore = [text for link in touched for text in (
        f"link set {link} mtu 1500 up", *[f"address add {own_address(version, link)}" for version in (4, 6)])]
    return [[*rules, *[Change("ip", text) for text in clear + flush], *[Change("ip -6", text) for text in flush],
             *[Change("sysctl", text) for text in settings],
             *[Change("sysctl", f"ipv6/conf/{link}/disable_ipv6=0") for link in touched],
             *[Change("cable", f"link set {link} up") for link in touched]],
            [Change("ip", text) for text in restore]]


def outcomes(routers, kinds, copies):
    """For each router and kind of packet, the different things that became of its copies."""
    probes = {next(SERIAL): kind for kind in kinds for _ in range(copies)}
    seen = {router.wire: collections.defaultdict(set) for router in routers}
    for number, kind in probes.items():
        frame = frame_of(kind, number)
        for router in routers:
            router.send(kind.ingress, frame)
    while ready := select.select(list(seen), [], [], 0.015)[0]:
        for router in routers:
            if router.wire in ready:
                router.collect(seen[router.wire])
    results = [collections.defaultdict(set) for _ in routers]
    for router, result in zip(routers, results):
        for number, kind in probes.items():
            result[kind].add(tuple(sorted(seen[router.wire][number])))
    return results
