"""Host mode under the kernel's IPsec, WireGuard and PPP, and under a shaper. All machines are inside one guest."""

import contextlib
import json
import re

import pytest
from guest import Guest
from lab import Lab
from machines import MTU, Machines
from namespaces import GuestLab
from program import wait_for
from traffic import LARGE, LONG, TCP_BYTES

WORKS = {"small": [[100], [100]], "large": [LARGE, LARGE], "tcp": "carries"}
BLACK_HOLED = {"small": [[100], [100]], "large": [[], []], "tcp": "stalls"}
STRONGSWAN = """charon {
    load = random nonce aes sha1 sha2 hmac kdf gmp kernel-netlink socket-default vici
    filelog {
        stderr {
            default = 0
        }
    }
}
swanctl {
    load = random
}"""
CONNECTION = """{name} {{
    remote_addrs = {peer}
    encap = {encap}
    proposals = aes128-sha256-modp2048
    local {{ auth = psk }}
    remote {{ auth = psk }}
    children {{ {name} {{ esp_proposals = aes128-sha256 }} }}
}}
"""


class Path:
    """One test's view of the network: healthy or a black hole, and with surplus or as the control."""

    def __init__(self, network, cleanup, is_healthy, is_served):
        self.network, self.cleanup, self.is_healthy, self.is_served = network, cleanup, is_healthy, is_served
        self.delivers = is_healthy or is_served
        self.timeout = LONG if self.delivers else 1
        self.peer_state = "not_needed" if is_healthy else "helping"
        self.instances = []
        network.router.filter() if is_healthy else network.router.narrow(MTU)

    def surplus(self, host, *arguments):
        self.instances.append(self.cleanup.enter_context(host.surplus(*arguments)))
        return self.instances[-1]

    def serve(self):
        """Starts surplus on a and b, unless this is a control."""
        if self.is_served:
            self.surplus(self.network.a, "east", *self.network.b.address.values())
            self.surplus(self.network.b, "west", *self.network.a.address.values())

    def await_peers(self):
        for instance, other in zip(self.instances, (self.network.b, self.network.a)):
            instance.await_peers(self.peer_state, *other.address.values())

    def assert_exchanges(self, *pairs):
        """Each pair is two ends, and each end a host and its address."""
        calls = [("exchange", [(host.name, address) for host, address in pair], self.timeout) for pair in pairs]
        results = self.network.lab.traffic(*calls)
        assert results == [WORKS if self.delivers else BLACK_HOLED] * len(pairs), str(results)

    def stop(self):
        """The near end has split datagrams if, and only if, there is a black hole."""
        if self.is_served:
            near, _ = [instance.stop() for instance in self.instances]
            assert (near["split"] == 0) == self.is_healthy


@pytest.fixture(scope="module")
def network(image):
    with Lab() as lab:
        guest = Guest(lab, image, [], "cryptomgr.notests", iommu=False)
        guest.run("modprobe -a tun veth sch_ingress cls_bpf sch_tbf esp4 esp6 xfrm_user wireguard pppoe")
        inner = GuestLab(guest)
        made = Machines(inner)
        made.lab = inner
        # Then the router sees each TCP segment at its own size.
        made.b.run("ip link set west gso_max_segs 1")
        yield made


@pytest.fixture
def path(network, request):
    kind, ends = request.param.split("-")
    with contextlib.ExitStack() as cleanup:
        yield Path(network, cleanup, kind == "healthy", ends == "surplus")


def on_paths(*kinds):
    return pytest.mark.parametrize("path", [f"{kind}-{ends}" for kind in kinds for ends in ("control", "surplus")],
                                   indirect=True)


@pytest.fixture(scope="module")
def charon(network):
    """The initiator, on a. It has a tunnel between the machines' own addresses for each encapsulation and version."""
    guest = network.lab.guest
    guest.write("/etc/strongswan.conf", STRONGSWAN)
    with network.a.start("/usr/lib/ipsec/charon") as near, network.b.start("/usr/lib/ipsec/charon") as far:
        for daemon, other in ((near, network.b), (far, network.a)):
            # One end's `encap` makes both use UDP.
            connections = "".join(CONNECTION.format(name=f"{name}{version}", peer=peer, encap=encap)
                                  for name, encap in (("esp", "no"), ("udp", "yes"))[:2 if daemon is near else 1]
                                  for version, peer in other.address.items())
            guest.write(f"{daemon.directory}/conf",
                        f"connections {{\n{connections}}}\nsecrets {{ ike {{ secret = testing123 }} }}")
            daemon.await_file("charon.vici")
            daemon.run("swanctl --load-all --file /run/conf")
        yield near


def connect_ipsec(path, charon, name):
    for version in (4, 6):
        path.cleanup.callback(charon.run, f"swanctl --terminate --ike {name}{version} --timeout 20")
        charon.run(f"swanctl --initiate --child {name}{version} --timeout 30")


def exchange_under_ipsec(path):
    """Returns how many security associations carried the traffic, and how many of them are in UDP."""
    a, b = path.network.a, path.network.b
    path.assert_exchanges(*(((a, a.address[version]), (b, b.address[version])) for version in (4, 6)))
    states = b.run("ip -s xfrm state")
    carried = [int(size) for size in re.findall(r"lifetime current:\s+(\d+)\(bytes\)", states)]
    assert min(carried) > (TCP_BYTES + sum(LARGE) if path.delivers else 0)
    path.stop()
    return states.count("mode tunnel"), states.count("espinudp")


@on_paths("healthy")
def test_ipsec_with_plain_esp(path, charon):
    path.serve()
    path.await_peers()
    connect_ipsec(path, charon, "esp")
    assert exchange_under_ipsec(path) == (4, 0)


@on_paths("healthy", "black_hole")
def test_ipsec_with_esp_in_udp(path, charon):
    path.serve()
    path.await_peers()
    connect_ipsec(path, charon, "udp")
    assert exchange_under_ipsec(path) == (4, 4)


@pytest.mark.parametrize("path", ["black_hole-surplus"], indirect=True)
def test_surplus_starts_under_an_ipsec_tunnel_that_is_up(path, charon):
    """The policy then covers all that the machine sends to the REMOTE."""
    connect_ipsec(path, charon, "udp")
    path.serve()
    for address in path.network.b.address.values():
        path.cleanup.enter_context(path.network.a.start(f"ping -q -i 0.5 -w 120 {address}"))
    path.await_peers()
    assert exchange_under_ipsec(path) == (4, 4)


@on_paths("healthy", "black_hole")
def test_wireguard_with_its_default_mtu(path):
    """wg4 runs over IPv4, and wg6 over IPv6."""
    a, b = ends = path.network.a, path.network.b
    keys = [host.run('key=$(wg genkey); echo "$key"; echo "$key" | wg pubkey').split() for host in ends]
    for own, (host, other) in enumerate((ends, ends[::-1])):
        for version, peer in ((4, other.address[4]), (6, f"[{other.address[6]}]")):
            name, port = f"wg{version}", 51820 + version
            host.run(f"ip link add {name} type wireguard")
            path.cleanup.callback(host.run, f"ip link delete {name}")
            host.run(f"wg set {name} private-key /dev/stdin listen-port {port} peer {keys[1 - own][1]} "
                     f"endpoint {peer}:{port} allowed-ips 10.7.{version}.0/24;"
                     f"ip address add 10.7.{version}.{own + 1}/24 dev {name}; ip link set {name} up",
                     input=keys[own][0])
    assert "mtu 1420" in a.run("ip link show wg4")
    path.serve()
    path.await_peers()
    path.assert_exchanges(*(((a, f"10.7.{version}.1"), (b, f"10.7.{version}.2")) for version in (4, 6)))
    path.stop()


@pytest.fixture(scope="module")
def subscriber(network):
    """A machine whose only way out is PPPoE to the router, which gives each session another address."""
    [host] = network.lab.hosts(1)
    network.lab.cable(host, network.router, names=("dsl", "dsl"))
    network.lab.guest.write("/etc/ppp/options", "noauth\nnoipv6\nnoccp")
    network.lab.guest.write("/etc/ppp/pppoe-server-options", "")
    with network.router.start("pppoe-server -F -I dsl -L 10.0.3.254 -R 10.0.3.1 -N 64"):
        yield host


@pytest.mark.parametrize("path, interface", [
    (f"{kind}-{ends}", interface) for kind in ("healthy", "black_hole")
    for ends, interface in (("control", "none"), ("surplus", "ppp0"), ("surplus", "any"))], indirect=["path"])
def test_pppoe_that_comes_late_and_redials(path, subscriber, interface):
    b, addresses = path.network.b, set()
    if path.is_served:
        near, far = path.surplus(subscriber, interface, b.address[4]), path.surplus(b, "west", "10.0.3.0/24")
        near.await_file("control")
        far.await_file("control")
    for _ in range(2):
        with subscriber.start("pppd plugin rp-pppoe.so nic-dsl nodetach noipdefault defaultroute"):
            wait_for(lambda: "ppp0" in subscriber.run("ip route show default"), 30)
            address = re.search(r"inet (\S+)", subscriber.run("ip address show ppp0"))[1]
            addresses.add(address)
            if path.is_served:
                # A rule for a prefix greets nobody until there is traffic.
                path.network.lab.traffic(("bulk", [(b.name, b.address[4]), (subscriber.name, address)], LONG, 100, 1))
                # Even a healthy PPPoE link is 8 bytes too narrow for b's full-sized packets.
                far.await_peers("helping", address)
                near.await_peers(path.peer_state, b.address[4])
            path.assert_exchanges(((subscriber, address), (b, b.address[4])))
        assert "ppp0" not in subscriber.run("ip link")
    assert len(addresses) == 2
    path.stop()


@on_paths("healthy", "black_hole")
def test_a_blocking_sender_is_slowed_by_a_shaped_link(path):
    a, b = path.network.a, path.network.b
    a.run("tc qdisc add dev east root handle 1: tbf rate 8mbit burst 16k limit 1m;"
          "tc qdisc add dev east parent 1: pfifo limit 1000")
    path.cleanup.callback(a.run, "tc qdisc delete dev east root")
    path.serve()
    path.await_peers()
    ends, bursts = [(host.name, host.address[4]) for host in (a, b)], {1400: 3000, 64000: 50}
    arrived = path.network.lab.traffic(*(("bulk", ends, path.timeout, size, count) for size, count in bursts.items()))
    assert arrived == [count * path.delivers for count in bursts.values()]
    [shaper] = json.loads(a.run("tc -s -j qdisc show dev east root"))
    assert shaper["drops"] == 0 and shaper["overlimits"] > 1000
    path.stop()
