"""What Linux routes in a way that the router cannot follow. Linux alone is the control."""

import re
import socket
import subprocess

import pytest
from daemons import program
from lab import WIRE, hear, silent
from packets import ethernet, ip, udp
from program import CAPPED, wait_for
from routers import ROUTER, Twinned, arrives, flow_to, forwarded_by_linux, prepare_for_twins
from sites import Flow, rules
from tunnel import open_tunnel

SECRET = {4: "203.0.113.1", 6: "fd13::1"}


class Branch(Twinned):
    """b is the Internet, behind the default route. The router's machine also has a link to c, which is no twin."""

    def __init__(self, lab, has_surplus=True, flags=()):
        super().__init__(lab, *flags, has_surplus=has_surplus)
        [self.c] = lab.hosts(1)
        lab.cable(self.box, self.c, names=("vpn", "south"))
        self.box.join("vpn", 3, 254)
        self.c.join("south", 3, 1, 254)
        self.box.run("ip route add default via 10.0.2.1; ip route add default via fd00:2::1")

    def way_of(self, version, sender=None):
        """Which of b and c a datagram reaches. Both have its address."""
        flows = {name: flow_to(self.a, host, SECRET[version], 7000) for name, host in (("b", self.b), ("c", self.c))}
        (sender or flows["b"].sender).sendto(b"secret", (SECRET[version], 7000))
        reached = "".join(name for name, flow in flows.items() if not silent(flow.receiver, 0.15))
        for flow in flows.values():
            flow.receiver.close()
        return reached

    def await_way(self, expected, *versions):
        for version in versions or (4, 6):
            wait_for(lambda: self.way_of(version) == expected)


@pytest.fixture(params=["surplus", "control"])
def net(lab, request):
    return Branch(lab, request.param == "surplus")


def test_a_route_into_a_tunnel_does_not_leak(net):
    open_tunnel(net.box, "tunnel", "10.0.3.1")
    open_tunnel(net.c, "tunnel", "10.0.3.254")
    net.c.run("ip route add 10.0.1.0/24 dev tunnel")
    net.await_way("b", 4)
    net.box.run("ip route add 203.0.113.0/24 dev tunnel")
    net.await_way("c", 4)
    wiretap = net.b.wiretap("west")
    net.c.address[4] = SECRET[4]
    net.a.iperf(net.c, 4)
    assert flow_to(net.a, net.c, SECRET[4]).carries(1464, 30000)
    while not silent(wiretap, 0.1):
        assert socket.inet_aton(SECRET[4]) not in hear(wiretap)


def test_linuxs_forwarding_switch_and_firewall_apply(net):
    net.box.run("ip route add 203.0.113.0/24 via 10.0.3.1; ip route add fd13::/32 via fd00:3::1")
    net.await_way("c")
    net.box.filter("drop", hook="forward priority 0")
    assert net.way_of(4) == net.way_of(6) == ""
    net.box.filter(hook="forward priority 0")
    net.await_way("c")
    net.box.sysctl("ipv4/ip_forward=0", "ipv6/conf/all/forwarding=0")
    assert net.way_of(4) == net.way_of(6) == ""


@pytest.mark.parametrize("setup, untouched", [
    ("ip -V route add default via GATEWAY table 7; ip -V rule add to SECRET lookup 7", True),
    ("ip -V route add SECRET via GATEWAY table 7; ip -V rule add lookup 7", True),
    ("ip -V route add default via GATEWAY table 7; ip -V rule add iif west0 ipproto udp dport 7000 lookup 7", True),
    # wg-quick's, for all that has only the default route
    ("ip -V route add default via GATEWAY table 7; ip -V rule add not fwmark 7 lookup 7;"
     "ip -V rule add lookup main suppress_prefixlength 0", True),
    # Tailscale's
    ("ip -V route add SECRET via GATEWAY table 52; ip -V rule add pref 5210 fwmark 0x80000/0xff0000 lookup main;"
     "ip -V rule add pref 5250 fwmark 0x80000/0xff0000 unreachable; ip -V rule add pref 5270 lookup 52", True),
    # Only Linux's firewall knows the mark.
    ("ip -V route add default via GATEWAY table 7; ip -V rule add fwmark 1 lookup 7", False),
], ids=["destination", "table", "port", "wg-quick", "tailscale", "mark"])
def test_a_rule_takes_its_packets_and_leaves_the_others(net, setup, untouched):
    net.box.filter("udp dport 7000 meta mark set 1")
    for version in (4, 6):
        net.box.run(setup.replace("-V", f"-{version}").replace("SECRET", SECRET[version])
                    .replace("GATEWAY", net.c.address[version]))
    net.await_way("c")
    before = forwarded_by_linux(net.box)
    for version in (4, 6):
        assert Flow(net.a.udp(version), net.b.udp(version)).carries(100)
    assert (forwarded_by_linux(net.box) == before) == (untouched and net.router is not None)


def test_an_ipsec_policy_keeps_its_packets_from_leaving_in_clear(net):
    net.await_way("b")
    for local, remote in (("10.0.1.0/24", "203.0.113.0/24"), ("fd00:1::/64", "fd13::/32")):
        net.box.run(f"ip xfrm policy add src {local} dst {remote} dir out "
                    "tmpl src 10.0.2.254 dst 10.0.2.1 proto esp mode tunnel")
    net.await_way("")
    assert net.way_of(4) == net.way_of(6) == ""
    net.box.run("ip xfrm policy flush")
    net.await_way("b")
    net.box.run("ip xfrm policy setdefault fwd block")
    net.await_way("")


def test_the_machines_other_addresses_are_reached_through_its_firewall(net):
    net.box.run("ip route add local 198.18.0.0/15 dev lo; ip route add local fd18::/32 dev lo;"
                "ip route add 198.18.0.0/16 via 10.0.2.1; ip rule add pref 9 lookup 9")
    addresses = ("10.0.3.254", "fd00:3::254", "198.18.0.1", "fd18::1")
    server = net.box.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    server.bind(("::", 7000))

    def reaches(address):
        net.a.udp(6 if ":" in address else 4).sendto(b"hello", (address, 7000))
        return not silent(server, 0.15) and server.recv(9) == b"hello"

    for address in addresses:
        wait_for(lambda: reaches(address))
    net.box.filter("udp dport 7000 drop", hook="input priority 0")
    assert not any(map(reaches, addresses))


@pytest.mark.parametrize("way_back", [
    "ip -V route add SECRET via GATEWAY",
    "ip -V route add SECRET via GATEWAY table 7; ip -V rule add iif lo lookup 7",
    "ip -V route add SECRET via GATEWAY table 7; ip -V rule add ipproto ICMP lookup 7",
], ids=["route", "rule", "protocol"])
def test_the_routers_own_answers_take_linuxs_way_back(net, way_back):
    """The packets come in from b, but their source is c's."""
    net.box.sysctl("ipv4/conf/all/rp_filter=0", "ipv4/conf/east0/rp_filter=0")
    for version in (4, 6):
        net.box.run(way_back.replace("-V", f"-{version}").replace("SECRET", SECRET[version])
                    .replace("GATEWAY", net.c.address[version]).replace("ICMP", "1" if version == 4 else "58"))
        flow_to(net.a, net.b, SECRET[version])
        for flags, to, answer in (("", net.box.address[version].replace("3", "2", 1), {4: 0, 6: 129}),
                                  ("-t 1", net.a.address[version], {4: 11, 6: 3})):
            wiretap = net.c.wiretap("south")

            def is_answered():
                net.b.ping(to, f"-W 0.1 -I {SECRET[version]} {flags}")
                while not silent(wiretap, 0.05):
                    if hear(wiretap)[34 if version == 4 else 54] == answer[version]:
                        return True
                return False

            wait_for(is_answered)
            said = net.b.run(f"ping -c 1 -W 0.1 -I {SECRET[version]} {flags} {to}", check=False)
            assert " 0 received, 100% packet loss" in said, "no answer goes back to b"


def test_a_twin_in_a_bridge_is_linuxs(net):
    net.box.run("ip address flush dev west0; ip link add lan up type bridge mcast_snooping 0;"
                "ip link set lan address 02:00:00:00:99:99; ip link set west0 master lan")
    net.box.join("lan", 1, 254)
    net.a.run("ip neighbour flush all; ip -6 neighbour flush all")
    for version in (4, 6):
        wait_for(lambda: net.a.ping(net.b.address[version], "-W 0.5"))
        before = forwarded_by_linux(net.box)
        assert Flow(net.a.udp(version), net.b.udp(version)).carries(100) and forwarded_by_linux(net.box) > before


def test_it_is_listed_counted_and_logged_once(lab):
    net = Branch(lab)
    net.box.run("for n in 1 2 3; do ip route add 10.7.$n.0/24 via 10.0.3.1; ip route add throw 10.9.$n.0/24;"
                "ip route add 10.8.$n.0/24 tos 8 via 10.0.2.1; done; ip rule add to 10.6.0.0/16 blackhole;"
                "ip route add 10.5.0.0/16 encap ip id 1 dst 10.0.2.1 via 10.0.2.1")
    wait_for(lambda: net.router.log().count("cannot follow") == 4)
    assert net.count("kernel_routes_ignored") >= 10
    for address in ("10.7.1.1", "10.8.1.1", "10.9.1.1", "10.5.0.1", "10.6.0.1"):
        assert net.router.request(["route", "get", address])["result"][0]["type"] == "linux"
    flow = flow_to(net.a, net.c, "10.7.1.1")
    assert flow.carries(1, 2, 3) and net.count("routed_by_linux") == 3


def test_the_log_says_when_linux_forwards_nothing(lab):
    net = Branch(lab)
    net.box.sysctl("ipv4/ip_forward=0")
    wait_for(lambda: not net.a.ping("10.0.3.1", "-W 0.1") and "handed to Linux" in net.router.log())
    assert re.search("to 10.0.3.1 .* none of them without net.ipv4.ip_forward=1", net.router.log())


def test_the_routers_own_routes_still_take_precedence(lab):
    net = Branch(lab)
    net.box.run("ip route add 203.0.113.0/24 via 10.0.3.1")
    net.await_way("c", 4)
    for prefix, way in (("203.0.0.0/16", "c"), ("203.0.113.0/24", "b")):
        net.router.ask("route", "add", f"{prefix} via 10.0.2.1")
        assert net.way_of(4) == way


def test_it_is_dropped_where_the_ingress_has_no_twin(lab):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    prepare_for_twins(box)
    router = box.surplus(*ROUTER, *WIRE, "--linux", "east=east0", "--address", "west=10.0.1.254/24")
    box.run("ip address add 10.0.2.254/24 dev east0; ip route add default via 10.0.2.1")
    flow = flow_to(a, b, SECRET[4])
    wait_for(lambda: arrives(flow))
    box.run("ip link add vpn up type veth; ip route add 203.0.113.0/24 dev vpn")
    wait_for(lambda: not arrives(flow))
    assert router.show("counters")["drop_no_twin"] > 0


def test_a_flood_is_limited_and_spares_the_routing_protocols(lab):
    net = Branch(lab, flags=("--linux-rate", 1000))
    net.box.run("ip route add 203.0.113.0/24 via 10.0.3.1")
    net.await_way("c", 4)
    sender, hosts = net.a.wiretap("east"), ("10.0.1.1", SECRET[4])
    mac = net.box.run("cat /sys/class/net/west0/address").strip().replace(":", "")
    ospf = net.box.socket(socket.AF_INET, socket.SOCK_RAW, 89)
    for number in range(30):
        for _ in range(200):
            sender.send(ethernet(ip(b"", hosts, 89), to=mac))
        sender.send(ethernet(ip(bytes([number]), ("10.0.1.1", "10.0.1.254"), 89), to=mac))
        assert ospf.recv(99)[20:] == bytes([number])
    assert net.count("drop_rate_limited") > 0 and net.count("routed_by_linux") > 1000


def test_an_endpoint_rule_sends_nothing_where_linux_routes(lab):
    net = Branch(lab, flags=rules("west", 1, 3, "peer=known,apc=on"))
    wiretap = net.b.wiretap("west")
    for version in (4, 6):
        wait_for(lambda: net.a.ping(net.c.address[version], "-W 0.5"))
        assert Flow(net.a.udp(version), net.c.udp(version)).carries(10, 5000)
    while not silent(wiretap, 0.1):
        assert b"\x0a\0\3\1" not in hear(wiretap)


def test_more_rules_and_routes_than_the_router_keeps_do_not_leak(lab):
    net = Branch(lab)
    net.box.run("ip -batch -", input="route add default via 10.0.3.1 table 7\n" + "".join(
        f"rule add pref {n + 1} to 203.{n // 200 ^ 1}.{n % 200}.0/24 lookup 7\n" for n in range(400)))
    net.await_way("c", 4)
    net.box.run("ip -6 -batch -", input="rule add lookup 7\n" + "".join(
        f"route add fd13:{n:x}::/32 via fd00:3::1 table 7\n" for n in range(5000)))
    net.await_way("c", 6)
    before = forwarded_by_linux(net.box)
    assert Flow(net.a.udp(4), net.b.udp(4)).carries(100) and forwarded_by_linux(net.box) == before


@pytest.mark.skipif(not CAPPED, reason="a sanitizer leaves no way to limit memory")
def test_a_route_with_no_room_does_not_leak(lab):
    net = Branch(lab)
    net.await_way("b", 6)
    used = int(re.search(r"VmData:\s+(\d+)", net.box.run(f"cat /proc/{net.router.process.pid}/status"))[1])
    net.box.run(f"prlimit --pid {net.router.process.pid} --data={(used + 1900) << 10}:")
    net.box.run("ip -batch -", input="".join(f"route add fd13:{n:x}::1 via fd00:3::1\n" for n in range(400, -1, -1)))
    wait_for(lambda: "too little memory" in net.router.log())
    net.await_way("c", 6)
    assert "b" not in net.way_of(6)


def test_dhcp_gives_a_twin_a_second_address_and_still_crosses_the_router(net):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    net.b.run("ip address add 10.0.7.1/24 dev west")
    net.b.start("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro", "--no-ping",
                "--dhcp-range=10.0.7.77,10.0.7.77,255.255.255.0", **quiet)
    said = net.box.run(f"{program('busybox')} udhcpc -f -q -n -t 5 -T 1 -i east0 -s /bin/true 2>&1")
    assert "lease of 10.0.7.77" in said
    client, mac = net.a.udp(4, 68), net.box.run("cat /sys/class/net/east0/address").strip().replace(":", "")
    hosts, reply = ("10.0.2.1", "10.0.1.1"), b"\2\1\6" + bytes(25) + b"\2\0\0\0\0\x77" + bytes(266)
    before = forwarded_by_linux(net.box)
    net.b.wiretap("west").send(ethernet(ip(udp(reply, hosts=hosts, ports=(67, 68)), hosts), to=mac))
    assert client.recv(999) == reply and (forwarded_by_linux(net.box) == before) == (net.router is not None)
