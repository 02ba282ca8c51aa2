"""Small networks of namespaces and veths. All test traffic stays inside them."""

import contextlib
import ctypes
import itertools
import os
import socket
import subprocess

from program import Instance, wait_for

LIBC = ctypes.CDLL(None, use_errno=True)
SERIAL = itertools.count()
SO_RCVBUFFORCE, SOL_PACKET, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING = 33, 263, 8, 23


class Host:
    """One network namespace."""

    def __init__(self, lab):
        self.lab = lab
        self.name = f"surplus-{os.getpid()}-{next(SERIAL)}"
        self.prefix = ["ip", "netns", "exec", self.name]
        self.address = {}
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        lab.cleanup.callback(subprocess.run, ["ip", "netns", "delete", self.name], check=True)
        self.sysctl("ipv6/conf/default/accept_dad=0", "ipv6/conf/default/router_solicitations=0")

    def run(self, command, check=True, **options):
        result = subprocess.run([*self.prefix, "sh", "-ec", command], capture_output=True, text=True,
                                timeout=60, **options)
        assert not check or result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
        return result.stdout

    def start(self, *command, **options):
        """Runs a command in the background, until the lab is taken down."""
        process = subprocess.Popen([*self.prefix, *map(str, command)], text=True, **options)
        self.lab.cleanup.callback(process.communicate)
        self.lab.cleanup.callback(process.kill)
        return process

    def surplus(self, *arguments, prefix=(), **options):
        return self.lab.cleanup.enter_context(Instance(*arguments, prefix=(*self.prefix, *prefix), **options))

    def bridge(self):
        """Makes a box in a chain a plain cable."""
        self.run("ip link add cable type bridge mcast_snooping 0; ip link set west master cable;"
                 "ip link set east master cable; ip link set cable up")

    def forward(self):
        self.sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1")

    @contextlib.contextmanager
    def entered(self):
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert LIBC.setns(there.fileno(), 0) == 0
            try:
                yield
            finally:
                assert LIBC.setns(home.fileno(), 0) == 0

    def sysctl(self, *settings):
        with self.entered():
            for path, value in (setting.split("=") for setting in settings):
                with open(f"/proc/sys/net/{path}", "w") as file:
                    file.write(value)

    def socket(self, *arguments):
        with self.entered():
            opened = self.lab.cleanup.enter_context(socket.socket(*arguments))
        opened.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        opened.settimeout(3)
        return opened

    def udp(self, version, port=0):
        opened = self.socket(socket.AF_INET if version == 4 else socket.AF_INET6, socket.SOCK_DGRAM)
        opened.bind((self.address[version], port))
        return opened

    def wiretap(self, interface):
        """A socket that sends frames, and hears those that arrive."""
        opened = self.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        opened.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        opened.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        opened.bind((interface, 3))
        return opened

    def join(self, interface, network, number, gateway=None):
        """Takes the addresses 10.0.NETWORK.NUMBER and fd00:NETWORK::NUMBER."""
        self.address = {4: f"10.0.{network}.{number}", 6: f"fd00:{network}::{number}"}
        self.sysctl(f"ipv6/conf/{interface}/disable_ipv6=0")
        self.run(f"ip address add {self.address[4]}/24 dev {interface};"
                 f"ip address add {self.address[6]}/64 dev {interface} nodad")
        if gateway:
            self.run(f"ip route add default via 10.0.{network}.{gateway};"
                     f"ip route add default via fd00:{network}::{gateway}")

    def state(self):
        """All that a program could leave behind."""
        return self.run("ip -details link; ip address; ip route show table all; tc qdisc;"
                        "for i in $(ls /sys/class/net); do ethtool -k $i; tc filter show dev $i ingress;"
                        "tc filter show dev $i egress; done")

    def settled_state(self):
        wait_for(lambda: all("state UP" in line for line in self.run("ip -o link show type veth").splitlines()))
        return self.state()

    def ping(self, address, flags=""):
        """Whether one echo request is answered."""
        return " 1 received" in self.run(f"ping -c 1 -W 2 {flags} {address}", check=False)

    def iperf(self, server, version):
        """Sends 20 MB over TCP, and fails if they do not arrive."""
        server.start("iperf3", "-s", "-1", stdout=subprocess.DEVNULL)
        wait_for(lambda: ":5201" in server.run("ss -tln"))
        self.run(f"iperf3 -c {server.address[version]} -n 20M --connect-timeout 3000")
        wait_for(lambda: ":5201" not in server.run("ss -tln"))

    def filter(self, *rules, hook="prerouting priority -450"):
        """Replaces the nftables rules that see each packet first, before any reassembly."""
        self.run("nft -f -", input="table inet lab\nflush table inet lab\n"
                 f"table inet lab {{ chain first {{ type filter hook {hook};\n"
                 + "\n".join(rules) + "\n}\n}\n")

    def narrow(self, mtu, *more_rules):
        """Silently drops IP fragments, and everything over an MTU."""
        self.filter(f"meta length > {mtu} drop", "ip frag-off & 0x3fff != 0 drop", "exthdr frag exists drop",
                    *more_rules)

    def narrow_for_gso(self, mtu):
        """The same for a router that gets TCP unsegmented, whose segments' size only forwarding looks at."""
        self.filter(f"meta l4proto != tcp meta length > {mtu} drop", "ip frag-off & 0x3fff != 0 drop",
                    "exthdr frag exists drop")
        self.run("nft -f -", input="table inet mute { chain out { type filter hook output priority 0;"
                 "icmp type destination-unreachable icmp code frag-needed drop; icmpv6 type packet-too-big drop; }; }")
        for version in (4, 6):
            for route in self.run(f"ip -{version} route show proto kernel").splitlines():
                if not route.startswith("fe80"):
                    self.run(f"ip -{version} route change {route} mtu lock {mtu}")

    def drop_surplus_areas(self, verdict="drop"):
        """Drops each whole UDP packet that has one. nftables cannot compare two fields, so each right
        pair of lengths is listed."""
        def lengths(header):
            return "{" + ", ".join(f"{size} . {size + header}" for size in range(8, 1500)) + "}"

        self.run("nft -f -", input="table inet strict { chain passing { type filter hook forward priority 0;"
                 "ip frag-off & 0x3fff != 0 accept; exthdr frag exists accept;"
                 f"meta l4proto udp udp length . ip length != {lengths(20)} {verdict};"
                 f"meta l4proto udp udp length . ip6 length != {lengths(0)} {verdict}; }}; }}")

    @staticmethod
    def loss(percent):
        """A rule for `filter` or `narrow`."""
        return f"meta l4proto udp numgen random mod 100 < {percent} drop"

    def masquerade(self, interface):
        """Translates addresses and ports of IPv4 traffic that leaves by an interface."""
        self.run("nft -f -", input="table ip nat { chain out { type nat hook postrouting priority 100;"
                 f' oifname "{interface}" meta l4proto udp masquerade to :20000-29999; }}\n}}\n')


class Lab:
    def __init__(self):
        self.cleanup = contextlib.ExitStack()

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        return self.cleanup.__exit__(*failure)

    def hosts(self, count):
        """Hosts that say nothing of their own until they `join` a network."""
        hosts = [Host(self) for _ in range(count)]
        for host in hosts:
            host.sysctl("ipv6/conf/default/disable_ipv6=1")
        return hosts

    @staticmethod
    def cable(left, right, mtu=1500, options="", names=("east", "west")):
        """Joins an interface of one host to an interface of the other."""
        left.run(f"ip link add {names[0]} mtu {mtu} {options} type veth peer {names[1]} mtu {mtu} {options} "
                 f"netns {right.name}; ip link set {names[0]} up")
        right.run(f"ip link set {names[1]} up")

    def chain(self, *mtus):
        """Hosts in a row, with a cable of each MTU between them."""
        hosts = self.hosts(len(mtus) + 1)
        for left, right, mtu in zip(hosts, hosts[1:], mtus):
            self.cable(left, right, mtu)
        return hosts


# The flags of a box in a chain.
WIRE = ("--port", "west=iface:west", "--port", "east=iface:east")


def hear(wiretap):
    """The next frame, with the outer tag that the kernel took out put back."""
    frame, [(_, _, about)], _, _ = wiretap.recvmsg(1 << 17, 64)
    tag = about[16:20][::-1] if about[0] & 0x10 else b""
    return frame[:12] + tag + frame[12:]


def is_greeting(frame):
    """Whether it is UDP from or to surplus's own port."""
    l3 = 14
    while frame[l3 - 2:l3] in (b"\x81\0", b"\x88\xa8"):
        l3 += 4
    protocol, l4 = (frame[l3 + 9], l3 + 20) if frame[l3] >> 4 == 4 else (frame[l3 + 6], l3 + 40)
    return protocol == 17 and (9868).to_bytes(2, "big") in (frame[l4:l4 + 2], frame[l4 + 2:l4 + 4])


def hear_traffic(wiretap):
    """The next frame that is no greeting."""
    while is_greeting(frame := hear(wiretap)):
        pass
    return frame


def replay(sender, receiver, frames):
    arrived = []
    for each in frames:
        sender.send(each)
        arrived.append(hear(receiver))
    return arrived


def silent(receiver, seconds=0.3):
    """Whether nothing more arrives."""
    receiver.settimeout(seconds)
    try:
        receiver.recv(1, socket.MSG_PEEK)
        return False
    except TimeoutError:
        return True
    finally:
        receiver.settimeout(3)
