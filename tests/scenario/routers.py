"""A router between two hosts, by itself or with Linux as its control plane."""

import re
import socket

from lab import WIRE
from program import wait_for
from sites import Flow

ROUTER = ("--mode", "router")
TWINS = ("--linux", "west=west0", "--linux", "east=east0")


def addresses(**networks):
    """The flags that give each named port the host number and network of its (network, number)."""
    return [word for name, (network, number) in networks.items() for word in (
        "--address", f"{name}=10.0.{network}.{number}/24", "--address", f"{name}=fd00:{network}::{number}/64")]


def routed(lab, *flags, mtus=(1500, 1500)):
    a, box, b = lab.chain(*mtus)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    return a, box.surplus(*ROUTER, *WIRE, *addresses(west=(1, 254), east=(2, 254)), *flags), b


def prepare_for_twins(box):
    """Gives new interfaces IPv6, as they have outside the lab, and lets Linux forward whatever it gets."""
    box.sysctl("ipv6/conf/default/disable_ipv6=0")
    box.forward()
    box.run("ip link set lo up")


def forwarded_by_linux(box):
    names, values = (line.split() for line in box.run("grep ^Ip: /proc/net/snmp").splitlines())
    ipv6 = re.search(r"Ip6OutForwDatagrams\s+(\d+)", box.run("cat /proc/net/snmp6"))[1]
    return int(values[names.index("ForwDatagrams")]) + int(ipv6)


def flow_to(sender, receiver, address, port=0):
    """To an address that the receiver is given for it."""
    version = 6 if ":" in address else 4
    receiver.run(f"ip link set lo up; ip address replace {address} dev lo {'nodad' * (version == 6)}")
    listener = receiver.socket(socket.AF_INET6 if version == 6 else socket.AF_INET, socket.SOCK_DGRAM)
    listener.bind((address, port))
    return Flow(sender.udp(version), listener)


def arrives(flow, size=10):
    """Whether one datagram does, within a moment."""
    flow.drain()
    flow.send(size)
    flow.receiver.settimeout(0.3)
    try:
        return len(flow.receive()) == size
    except TimeoutError:
        return False
    finally:
        flow.receiver.settimeout(3)


def kernel_routes(router):
    return {(each["prefix"], each["via"] or each["interface"] or each["type"])
            for each in router.show("routes") if each["origin"] == "kernel" and not each.get("dead")}


class Twinned:
    """a - box - b, on the networks 1 and 2. The router has its addresses from Linux. `more_links` names further
    ports and their networks, each with a host. Without surplus, Linux has the links under the twins' names."""

    def __init__(self, lab, *flags, mtus=(1500, 1500), has_surplus=True, more_links=()):
        self.a, self.box, self.b = lab.chain(*mtus)
        self.a.join("east", 1, 1, 254)
        self.b.join("west", 2, 1, 254)
        self.more = dict(zip(more_links, lab.hosts(len(more_links))))
        self.flags, self.router = (*ROUTER, *WIRE, *TWINS, *flags), None
        for name, host in self.more.items():
            lab.cable(self.box, host, names=(name, "west"))
            host.sysctl("ipv6/conf/west/keep_addr_on_down=1")
            host.join("west", more_links[name], 1, 254)
            self.flags += ("--port", f"{name}=iface:{name}", "--linux", f"{name}={name}0")
        prepare_for_twins(self.box)
        if has_surplus:
            self.start()
        for name, network in {"west": 1, "east": 2, **dict(more_links)}.items():
            if not has_surplus:
                self.box.run(f"ip link set {name} down; ip link set {name} name {name}0 up")
            self.box.join(f"{name}0", network, 254)
        for version in (4, 6):
            wait_for(lambda: self.a.ping(self.b.address[version], "-W 0.5"))

    def start(self):
        self.router = self.box.surplus(*self.flags)

    def settled_routes(self, expected):
        """Those of origin `kernel`, as pairs of a prefix and a next hop, once they are as expected or time is up."""
        try:
            wait_for(lambda: kernel_routes(self.router) == expected)
            return expected
        except AssertionError:
            return kernel_routes(self.router)

    def await_routes(self, *expected):
        assert self.settled_routes(set(expected)) == set(expected)

    def count(self, counter):
        return self.router.show("counters")[counter]
