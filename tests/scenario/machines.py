"""Two machines with one interface each, and a Linux router between them."""

import subprocess

from program import wait_for
from sites import Flow

MTU = 1357


class Machines:
    """a - router - b, on the networks 1 and 2."""

    def __init__(self, lab, mtu=1500):
        self.a, self.router, self.b = lab.chain(mtu, mtu)
        self.router.forward()
        self.router.join("west", 1, 254)
        self.router.join("east", 2, 254)
        self.a.join("east", 1, 1, 254)
        self.b.join("west", 2, 1, 254)
        for version in (4, 6):
            wait_for(lambda: self.a.ping(self.b.address[version]))

    def black_hole(self):
        self.router.narrow_for_gso(MTU)
        return self

    def start_near(self, *flags, keys="", **options):
        self.near = self.a.surplus("east", *(address + keys for address in self.b.address.values()), *flags,
                                   command="host", **options)
        return self.near

    def start_far(self, *flags, keys=""):
        self.far = self.b.surplus("west", *(address + keys for address in self.a.address.values()), *flags,
                                  command="host")
        return self.far

    def start(self, *flags, keys=""):
        self.start_near(*flags, keys=keys)
        self.start_far(*flags, keys=keys)
        return self

    def prepare(self, path):
        """`path` is "control", which has no surplus, "healthy" or "black hole"."""
        if path != "control":
            (self.black_hole() if path == "black hole" else self).start()
            for host in (self.near, self.far):
                self.await_peers(host, "helping" if path == "black hole" else "not_needed")
        return self

    @staticmethod
    def await_peers(host, state):
        wait_for(lambda: [peer["state"] for peer in host.show("peers")] == [state] * 2)

    @staticmethod
    def container(host, way_out):
        """One on the network 9, behind the host's NAT."""
        [container], outside = host.lab.hosts(1), host.address
        host.lab.cable(container, host, names=("east", "inside"))
        host.forward()
        host.join("inside", 9, 254)
        host.address = outside
        container.join("east", 9, 1, 254)
        host.run("nft 'table inet nat { chain out { type nat hook postrouting priority 100;"
                 f"oif {way_out} masquerade random; }}; }}'")
        return container

    def flow(self, version, port=0):
        return Flow(self.a.udp(version), self.b.udp(version, port))

    def wireguard(self, version=4):
        """Joins the machines by wireguard-go, as 10.7.0.1 and 10.7.0.2. Returns the interfaces' names."""
        ends = (self.a, self.b)
        # Its control sockets are named after the interfaces, whatever their namespaces.
        names = ["wg" + host.name.removeprefix("surplus") for host in ends]
        keys = [host.run("wg genkey") for host in ends]
        for own, (host, other) in enumerate((ends, ends[::-1])):
            name, peer = names[own], host.run("wg pubkey", input=keys[1 - own]).strip()
            daemon = host.start("wireguard-go", "-f", name, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            host.lab.cleanup.callback(daemon.wait)
            host.lab.cleanup.callback(daemon.terminate)
            wait_for(lambda: "interface" in host.run(f"wg show {name}", check=False))
            address = other.address[4] if version == 4 else f"[{other.address[6]}]"
            host.run(f"wg set {name} private-key /dev/stdin listen-port 51820 peer {peer} endpoint {address}:51820 "
                     f"allowed-ips 10.7.0.0/24; ip address add 10.7.0.{own + 1}/24 dev {name}; ip link set {name} up",
                     input=keys[own])
        wait_for(lambda: self.a.ping("10.7.0.2"), 30)
        return names
