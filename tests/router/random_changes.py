"""Random changes to a Linux router, and packets that meet them. Most changes succeed, and some are refused."""

import random
from collections import namedtuple

TWINS = {"a0": 1, "b0": 2, "c0": 3}  # and their networks
OTHERS = {"x": 4, "y": 5}
HOME = {"home0": 9}  # the way back to the packets' sources, which never changes
NETWORKS = TWINS | OTHERS | HOME

PREFIXES = {4: ["0.0.0.0/0", "10.64.0.0/10", "10.64.0.0/16", "10.64.1.0/24", "10.64.1.1/32", "10.65.0.0/16",
                "10.0.2.0/24", "10.0.4.0/25"],
            6: ["::/0", "fd64::/16", "fd64::/32", "fd64:0:1::/48", "fd64:0:1::1/128", "fd64:1::/32", "fd00:2::/64",
                "fd00:4::/80"]}
DESTINATIONS = {4: ["192.0.2.1", "10.99.0.1", "10.64.0.1", "10.64.1.1", "10.64.1.2", "10.65.0.1", "10.0.1.7",
                    "10.0.2.7", "10.0.3.7", "10.0.4.7", "10.0.2.254", "10.0.4.254", "10.65.0.254", "10.0.3.255"],
                6: ["2001:db8::1", "fd64:9::1", "fd64::1", "fd64:0:1::1", "fd64:0:1::2", "fd64:1::1", "fd00:1::7",
                    "fd00:2::7", "fd00:3::7", "fd00:4::7", "fd00:2::254", "fd00:4::254", "fd64:1::254", "fd00:3::"]}
SOURCES = {4: ["172.16.0.0/16", "172.17.0.0/16"], 6: ["fd16:16::/32", "fd16:17::/32"]}
TABLES = (100, 1000)

# `where` is "ip" or "ip -6" in the router, "cable" for `ip` at the links' far ends, or "sysctl".
Change = namedtuple("Change", "where text")
# `port` is None for an echo request.
Kind = namedtuple("Kind", "ingress version source destination port tos ttl size may_fragment")


def host(version, link, number):
    return f"10.0.{NETWORKS[link]}.{number}" if version == 4 else f"fd00:{NETWORKS[link]}::{number}"


def own_address(version, link):
    return f"{host(version, link, 254)}/{'24' if version == 4 else '64 nodad'} dev {link}"


class RandomChanges:
    """Those of every third seed are all such that the router can follow them by itself."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.is_plain = seed % 3 == 0
        self.links = [*TWINS] if self.is_plain else [*TWINS, *TWINS, *OTHERS]
        self.routes, self.rules = [], []

    def pick(self, *choices):
        return self.chance.choice(choices)

    def maybe(self, text, probability):
        return text if self.chance.random() < probability else ""

    def batch(self, count):
        kinds = {self.route: 12, self.route_deletion: 4, self.next_hop_object: 3, self.link: 2, self.address: 2,
                 self.setting: 1, self.carrier: 0.7, self.neighbour: 0.5}
        if not self.is_plain:
            kinds |= {self.rule: 3, self.ipsec_policy: 0.4, self.master: 0.3}
        makers = self.chance.choices(list(kinds), list(kinds.values()), k=count)
        return [change for make in makers for change in make(self.pick(4, 6))]

    def next_hop(self, version):
        link = self.pick(*self.links)
        gateway = self.pick(*[host(version, link, number) for number in (2, 3, 4)], "fe80::2")
        return f"via {'inet6 ' * (version == 4 and ':' in gateway)}{gateway} dev {link}"

    def route(self, version):
        prefix = self.pick(*PREFIXES[version])
        key = f"{prefix} metric {self.pick(1, 1, 20, 300)}"
        if not self.is_plain:
            key += self.maybe(f" table {self.pick(*TABLES)}", 0.25)
            key += self.maybe(" tos 8" if version == 4 else f" from {self.pick(*SOURCES[6])}", 0.05)
        verb, mtu = self.pick("add", "add", "replace", "replace", "append", "prepend"), self.maybe("mtu 1420", 0.15)
        paths = " ".join(f"nexthop {self.next_hop(version)} weight {self.pick(1, 2)}" for _ in range(self.pick(2, 3)))
        # IPv6 joins routes with gateways into one, and then tells only the first one's MTU.
        ways = [*[f"{key} {mtu * (version == 4)} {self.next_hop(version)}"] * 4, *[f"{key} {paths}"] * 2,
                f"{key} {mtu} dev {self.pick(*self.links)}",
                f"{self.pick('blackhole', 'unreachable', 'prohibit')} {key}",
                *[f"{key} {mtu} nhid {version * 10 + self.pick(1, 2, 3, 8)}"] * 2]
        if version == 4:
            link = self.pick(*self.links)
            ways += [self.pick(f"{key} via 10.9.9.9 dev {link} onlink", f"{key} via {host(4, link, 254)} dev {link}",
                               f"{key} {self.next_hop(4)} src {host(4, self.pick(*self.links), 254)}")]
        else:
            ways += [f"{key} dev {self.pick(*self.links)} pref {self.pick('low', 'high')}"]
        if not self.is_plain:
            ways += [f"throw {key}", self.pick(f"local {key} dev lo", f"local {prefix} dev lo")
                     if not prefix.endswith("/0") else f"{key} encap ip id 1 dst 10.0.9.2 {self.next_hop(version)}"]
        way = self.pick(*ways)
        self.routes += [key, way]
        return [Change("ip", f"route {verb} {way}")]

    def route_deletion(self, _):
        return [Change("ip", f"route delete {self.pick(*self.routes)}")] if self.routes else []

    def next_hop_object(self, version):
        first, link = version * 10, self.pick(*self.links)
        one, other, _ = self.chance.sample([first + 1, first + 2, first + 3], 3)
        return [Change("ip", "nexthop " + self.pick(
            *[f"replace id {one} via {host(version, link, self.pick(2, 3))} dev {link}"] * 4,
            *[f"replace id {first + 8} group {one}/{other},2"] * 2, f"delete id {self.pick(one, first + 8)}",
            "replace id 43 blackhole"))]

    def link(self, _):
        link = self.pick(*self.links)
        back = [f"link set {link} up", *[f"address replace {own_address(version, link)}" for version in (4, 6)]]
        return [Change("ip", text) for text in self.pick(
            [f"link set {link} down"], back, [f"link set {link} down", *back], back[:1],
            [f"link set {link} mtu {self.pick(1420, 1500)}"])]

    def address(self, version):
        link = self.pick(*self.links)
        second = self.pick(*["10.65.0.254/16", "10.65.0.254/24", "10.65.0.254/32"] if version == 4 else
                           ["fd64:1::254/32 nodad", "fd64:1::254/64 nodad", "fd64:1::254/128 nodad"])
        address = self.pick(own_address(version, link),
                            f"{second} dev {self.pick(link, link if self.is_plain else 'lo')}")
        return [Change("ip", self.pick(f"address delete {address}",
                                       f"address add {address} {self.maybe('noprefixroute', 0.2)}"))]

    def setting(self, version):
        link = self.pick(*self.links)
        return [Change("sysctl", self.pick(
            f"ipv{version}/conf/{link}/ignore_routes_with_linkdown={self.pick(0, 1, 1)}",
            f"ipv{version}/conf/all/ignore_routes_with_linkdown={self.pick(0, 1, 1)}",
            f"ipv6/conf/{link}/mtu={self.pick(1280, 1300)}",
            f"ipv6/conf/{link}/disable_ipv6={self.pick(0, int(not self.is_plain))}"))]

    def carrier(self, _):
        return [Change("cable", f"link set {self.pick(*self.links)} {self.pick('down', 'down', 'up')}")]

    def neighbour(self, version):
        link = self.pick(*self.links)
        return [Change("ip", f"neighbour replace {host(version, link, 4)} lladdr 02:00:00:00:77:0{self.pick(1, 2)} "
                             f"dev {link}")]

    def master(self, _):
        """A bridge's port hears no neighbour, and the kernels have not met the same ones before."""
        link = self.pick(*TWINS)
        return [Change("ip", f"link set {link} {self.pick('master switch', 'nomaster')}"),
                Change("ip", f"neighbour flush dev {link}")]

    def rule(self, version):
        if self.rules and self.chance.random() < 0.2:
            where, text = self.pick(*self.rules)
            return [Change(where, text.replace("add", "delete", 1))]
        conditions = self.chance.sample([
            f"from {self.pick(*SOURCES[version])}", f"to {self.pick(*PREFIXES[version][1:])}",
            f"iif {self.pick(*self.links, 'lo')}", "oif a0", "tos 8", "fwmark 1", "ipproto udp", "dport 1000-1001",
            f"uidrange {self.pick('0-9', '5-9')}"], self.pick(0, 1, 1, 1, 2))
        actions = [*[f"lookup {table}" for table in TABLES] * 3, "lookup main", "goto 32766",
                   f"lookup main suppress_prefixlength {self.pick(0, 16)}"]
        action = self.pick(*actions, *["blackhole", "unreachable", "prohibit"] * bool(conditions))
        self.rules.append(Change("ip" if version == 4 else "ip -6", f"rule add pref {self.pick(10, 20, 30, 40000)} "
                                 f"{self.maybe('not', 0.15 * bool(conditions))} {' '.join(conditions)} {action}"))
        return self.rules[-1:]

    def ipsec_policy(self, version):
        """With no keys, Linux drops what it would encrypt."""
        selector = (f"src {self.pick(*SOURCES[version])} dst {self.pick(*PREFIXES[version][:6])} "
                    f"{self.maybe('proto udp dport 1000', 0.3)} dir {self.pick('out', 'out', 'fwd')}")
        action = self.pick("priority 5", "priority 7 tmpl src 10.0.9.254 dst 10.0.9.2 proto esp mode tunnel",
                           "priority 3 action block", "priority 8 action block")
        return [Change("ip", f"xfrm policy update {selector} {action}")]

    def packet_kinds(self):
        """Two for each destination."""
        return [Kind(self.pick(*TWINS, *HOME), version, self.pick(*SOURCES[version]), destination,
                     self.pick(1000, 1000, 2000, None), self.pick(0, 0, 8), self.pick(*[64] * 7, 1),
                     self.pick(100, 100, 1350, 1450), self.pick(False, False, True))
                for version in (4, 6) for destination in DESTINATIONS[version] * 2]
