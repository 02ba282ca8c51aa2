"""A router with Linux as its control plane, driven by `ip`."""

import json
import signal
import socket
import struct
import subprocess
import time

import pytest
from lab import WIRE, hear, silent
from packets import ethernet, ip, udp
from program import SURPLUS, refusal, surplus, suspend, wait_for
from routers import (ROUTER, TWINS, Twinned, addresses, arrives, flow_to, forwarded_by_linux, kernel_routes,
                     prepare_for_twins)
from sites import Flow, Trickle, rules


def link(host, name):
    return json.loads(host.run(f"ip -json link show {name}"))[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_linux_gets_what_is_for_the_router_and_nothing_in_transit(lab, workers):
    net = Twinned(lab, "--workers", workers)
    net.box.run("ip address add 10.9.9.9 dev lo; ip address add fd09::9 dev lo nodad")
    wait_for(lambda: sum(each["interface"] is None for each in net.router.show("addresses")) == 2)
    for address in ("10.0.1.254", "10.0.2.254", "10.9.9.9", "fd00:1::254", "fd00:2::254", "fd09::9"):
        server, client = (host.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
                          for host in (net.box, net.a))
        server.bind((address, 0))
        server.listen()
        client.connect(server.getsockname())
        with server.accept()[0] as accepted:
            client.sendall(bytes(100000))
            assert len(accepted.recv(100000, socket.MSG_WAITALL)) == 100000
    for version in (4, 6):
        net.a.iperf(net.box, version)
        assert Flow(net.a.udp(version), net.b.udp(version)).carries(10, 5000)
        assert Flow(net.b.udp(version), net.box.udp(version)).carries(10, 5000)
        assert net.box.ping(net.a.address[version]) and net.box.ping(net.b.address[version], "-s 5000")
    assert forwarded_by_linux(net.box) == 0
    assert net.count("to_linux") > 0 and net.count("from_linux") > 0


def test_only_one_side_answers(lab):
    net = Twinned(lab)
    time.sleep(2.5)  # the announcements
    wiretap = net.a.wiretap("east")
    net.a.run("ip neighbour flush all; ip -6 neighbour flush all")
    for address in ("10.0.1.254", "fd00:1::254"):
        said = net.a.run(f"ping -c 2 -i 0.2 {address}; ping -c 2 -i 0.2 -s 4000 {address}")
        assert said.count(" 2 received") == 2 and "DUP" not in said
    frames = []
    while not silent(wiretap):
        frames.append(hear(wiretap))
    arp_replies = [each for each in frames if each[12:14] == b"\x08\x06" and each[21] == 2]
    advertisements = [each for each in frames if each[20] == 58 and each[54] == 136 and each[58] & 0x40
                      and each[62] == 0xFD]
    assert (len(arp_replies), len(advertisements)) == (1, 1)
    assert "router" in net.a.run("ip -6 neighbour show fd00:1::254")


def test_a_twin_has_its_ports_mac_mtu_and_link(lab):
    net = Twinned(lab, mtus=(9000, 1500))
    assert [link(net.box, "west0")[key] for key in ("address", "mtu")] == [link(net.box, "west")["address"], 9000]
    net.b.run("ip link set west down")
    wait_for(lambda: "NO-CARRIER" in link(net.box, "east0")["flags"])
    net.b.run("ip link set west up mtu 4000")
    net.box.run("ip link set east mtu 4000")
    wait_for(lambda: "LOWER_UP" in link(net.box, "east0")["flags"] and link(net.box, "east0")["mtu"] == 4000)
    net.box.run("ip link set east0 mtu 9000")
    wait_for(lambda: link(net.box, "east0")["mtu"] == 4000 and "raise that first" in net.router.log())


def test_the_router_follows_its_twins_mtu_mac_and_state(lab):
    net = Twinned(lab)
    net.box.run("ip link set east0 mtu 1400")
    for version in (4, 6):
        wait_for(lambda: "pmtu 1400" in net.a.run(f"tracepath -n {net.b.address[version]}"))
    net.box.run("ip link set west0 address 02:00:00:00:77:77")
    wait_for(lambda: "02:00:00:00:77:77" in net.a.run("ip neighbour show 10.0.1.254"), 3)
    assert net.a.ping("10.0.2.1")
    net.box.run("ip link set east0 down")
    wait_for(lambda: "Net Unreachable" in net.a.run("ping -c 1 -W 0.3 10.0.2.1", check=False))
    assert not net.b.ping("10.0.1.1", "-W 0.3") and net.count("drop_no_interface") > 0
    net.box.run("ip link set east0 up")
    wait_for(lambda: net.a.ping("10.0.2.1", "-W 0.3"))


def test_a_deleted_twin_comes_back_with_the_configurations_addresses(lab):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    router = box.surplus(*ROUTER, *WIRE, *TWINS, *addresses(west=(1, 254), east=(2, 254)))
    for command in ("true", "ip link delete east0", "ip link set east0 down; ip link set east0 up",
                    "ip link set east0 mtu 1200; ip link set east0 mtu 1500"):
        box.run(command)
        wait_for(lambda: a.ping("10.0.2.1", "-W 0.3") and a.ping("fd00:2::1", "-W 0.3"))
    router.ask("address", "add", "east=10.0.3.254/24")
    assert "10.0.3.254/24" in box.run("ip address show east0")
    box.run("ip address add 10.0.4.254/24 dev east0")
    assert "which Linux has on east0" in router.ask("address", "add", "10.0.4.9/24", "dev", "west0", status=2).stderr
    assert "`ip address`" in router.ask("address", "del", "east=10.0.4.254/24", status=1).stderr
    router.stop()
    router = box.surplus(*ROUTER, *WIRE, *TWINS, "--address", "east=10.0.2.254/24")
    assert {(each["address"], each["origin"]) for each in router.show("addresses")
            if each["address"][:4] != "fe80"} == {
        ("10.0.2.254/24", "static"), ("10.0.4.254/24", "kernel")}


def test_a_command_sees_what_ip_has_just_done(lab):
    net = Twinned(lab)
    for number in range(10, 30):
        net.box.run(f"ip address add 10.0.{number}.254/24 dev east0; ip route add 10.8.{number}.0/24 dev west0;"
                    f"ip neighbour add 10.0.{number}.1 lladdr 02:00:00:00:00:01 dev east0")
        assert "error" not in net.router.request(["route", "add", f"10.7.{number}.0/24 via 10.0.{number}.1"])
        [way] = net.router.request(["route", "get", f"10.8.{number}.1"])["result"]
        assert way["interface"] == "west"
        assert f'"10.0.{number}.1"' in json.dumps(net.router.request(["show", "neighbors"]))


def test_a_vlan_has_a_twin_of_its_own(lab):
    a, near, far, b = lab.chain(1500, 1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 3, 1, 254)
    prepare_for_twins(near)
    near.surplus(*ROUTER, *WIRE, "--linux", "west=lan", "--linux", "east.7=wan", "--address", "west=10.0.1.254/24")
    near.run("ip address add 10.0.2.1/24 dev wan; ip route add default via 10.0.2.2")
    far.surplus(*ROUTER, *WIRE, "--address", "west.7=10.0.2.2/24", "--address", "east=10.0.3.254/24",
                "--route", "default via 10.0.2.1")
    wait_for(lambda: a.ping("10.0.3.1", "-W 0.5"))
    assert near.ping("10.0.3.1", "-M do -s 1472")


ROUTES = [
    ("route add 10.7.0.0/16 via 10.0.2.1", "10.7.0.1"),
    ("route add fd07::/32 via fd00:2::1", "fd07::1"),
    ("route add default via 10.0.2.1 metric 30", "10.7.0.1"),
    ("route add 10.7.0.0/16 dev east0", "10.7.0.1"),
    ("route add 10.7.0.0/16 via inet6 fd00:2::1", "10.7.0.1"),
    ("route add 10.7.0.0/16 via 10.7.0.1 dev east0 onlink", "10.7.0.1"),
    ("route add 10.7.0.0/16 nhid 1", "10.7.0.1"),
    ("route add 10.7.0.0/16 nhid 3", "10.7.0.1"),
    ("route add fd07::/32 nhid 2", "fd07::1"),
    ("address add 10.8.0.1 peer 10.7.0.1 dev east0", "10.7.0.1"),
]


def test_each_kind_of_route_is_forwarded_and_withdrawn(lab):
    net = Twinned(lab)
    net.box.run("ip nexthop add id 1 via 10.0.2.1 dev east0; ip nexthop add id 2 via fd00:2::1 dev east0;"
                "ip nexthop add id 3 group 1,2/2")
    for command, address in ROUTES:
        flow = flow_to(net.a, net.b, address)
        net.box.run(f"ip {command}")
        wait_for(lambda: arrives(flow))
        net.box.run(f"ip {command.replace(' add ', ' delete ')}")
        wait_for(lambda: not arrives(flow))
        net.await_routes()
    assert forwarded_by_linux(net.box) == 0


def test_routes_that_discard_or_have_an_mtu(lab):
    net = Twinned(lab)
    net.box.run("ip route add blackhole 10.5.0.0/16; ip route add unreachable 10.6.0.0/16;"
                "ip route add prohibit fd06::/32; ip route add 10.7.0.0/16 via 10.0.2.1 mtu 1300;"
                "ip route add fd07::/32 via fd00:2::1 mtu 1300; ip route change 10.0.2.0/24 dev east0 mtu 1200")
    wait_for(lambda: len(kernel_routes(net.router)) == 6)
    said = [net.a.run(f"ping -c 1 -W 0.5 -M do -s 1400 {to} 2>&1", check=False)
            for to in ("10.5.0.1", "10.6.0.1", "fd06::1", "10.7.0.1", "fd07::1", "10.0.2.1")]
    assert "From" not in said[0] and net.count("drop_blackhole") == 3
    for text, words in zip(said[1:], ("Host Unreachable", "prohibited", "mtu = 1300", "mtu=1300", "mtu = 1200")):
        assert words in text
    asking, wiretap = flow_to(net.a, net.b, "fd07::2"), net.b.wiretap("west")
    asking.sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, bytes.fromhex("0000 3004 05dc 0000"))
    assert asking.carries(5)
    seen = wait_for(lambda: (frame := hear(wiretap))[54:58] == b"\x11\0\x30\4" and frame)
    assert struct.unpack_from("!H", seen, 58) == (1300,) and net.count("min_pmtu_rewritten") == 1


def test_metrics_weights_objects_and_static_neighbours(lab):
    net = Twinned(lab)
    wiretap, sender = net.b.wiretap("west"), net.a.udp(4)

    def shares():
        """The last byte of the MAC address to which each of 400 flows goes."""
        for port in range(1, 401):
            sender.sendto(b"flow", ("10.7.0.1", port))
        gateways = []
        while not silent(wiretap, 0.2):
            gateways += [frame[5]] if (frame := hear(wiretap)).endswith(b"flow") else []
        return {gateway: gateways.count(gateway) for gateway in gateways}

    net.box.run("for n in 5 6 7; do ip neighbour add 10.0.2.$n lladdr 02:00:00:00:00:0$n dev east0;"
                "ip nexthop add id $n via 10.0.2.$n dev east0; done; ip nexthop add id 9 group 6/7;"
                "ip route add 10.7.0.0/16 nhid 9 metric 20;"
                "ip route add 10.7.0.0/16 metric 10 nexthop via 10.0.2.5 weight 3 nexthop via 10.0.2.6")
    wait_for(lambda: shares().keys() == {5, 6})
    assert 250 < shares()[5] < 350
    net.box.run("ip route delete 10.7.0.0/16 metric 10")
    wait_for(lambda: shares().keys() == {6, 7})
    net.box.sysctl("ipv4/nexthop_compat_mode=0")
    net.box.run("ip nexthop replace id 7 via 10.0.2.5 dev east0")
    wait_for(lambda: shares().keys() == {5, 6})
    net.box.run("ip nexthop delete id 6; ip neighbour change 10.0.2.5 lladdr 02:00:00:00:00:08 dev east0")
    wait_for(lambda: shares() == {8: 400})
    net.box.run("ip nexthop delete id 9; ip neighbour delete 10.0.2.6 dev east0")
    net.await_routes()
    wait_for(lambda: sum(each["state"] == "permanent" for each in net.router.show("neighbors")) == 2)


def test_what_linux_changes_in_part_or_in_silence_is_followed(lab):
    net = Twinned(lab)
    for command, *routes in [
        ("ip route add 10.7.0.0/16 via 10.0.2.5", ("10.7.0.0/16", "10.0.2.5")),
        ("ip route append 10.7.0.0/16 via 10.0.2.6", ("10.7.0.0/16", "10.0.2.5")),
        ("ip route prepend 10.7.0.0/16 via 10.0.2.7", ("10.7.0.0/16", "10.0.2.7")),
        ("ip route delete 10.7.0.0/16", ("10.7.0.0/16", "10.0.2.5")),
        ("ip route delete 10.7.0.0/16", ("10.7.0.0/16", "10.0.2.6")),
        ("ip route replace 10.7.0.0/16 dev lo", ("10.7.0.0/16", "linux")),
        ("ip route replace 10.7.0.0/16 via 10.0.2.5", ("10.7.0.0/16", "10.0.2.5")),
        ("ip address delete 10.0.2.254/24 dev east0",),
        ("ip route add fd07::/32 via fd00:2::5; ip route append fd07::/32 via fd00:2::6",
         ("fd07::/32", "fd00:2::5"), ("fd07::/32", "fd00:2::6")),
        ("ip route delete fd07::/32 via fd00:2::5; ip route add 10.8.0.0/16 dev east0",
         ("fd07::/32", "fd00:2::6"), ("10.8.0.0/16", "east")),
        ("ip link set east0 down; ip link set east0 up",),
        ("ip address add 10.0.2.254/24 dev east0 noprefixroute; ip route add 10.0.2.0/24 dev east0 proto kernel",
         ("10.0.2.0/24", "east")),
        ("ip route delete 10.0.2.0/24; ip address add 10.0.3.254/24 dev east0;"
         "ip route add 10.7.0.0/16 nexthop via 10.0.1.5 nexthop via 10.0.3.5",
         ("10.7.0.0/16", "10.0.1.5"), ("10.7.0.0/16", "10.0.3.5")),
        ("ip address delete 10.0.1.254/24 dev west0", ("10.7.0.0/16", "10.0.3.5")),
        ("ip address add 10.0.1.254/24 dev west0", ("10.7.0.0/16", "10.0.1.5"), ("10.7.0.0/16", "10.0.3.5")),
        ("ip link add other up type veth; ip route replace 10.7.0.0/16 nexthop via 10.0.1.5 nexthop dev other",
         ("10.7.0.0/16", "10.0.1.5"), ("10.7.0.0/16", "linux")),
        ("ip link delete other",),
        ("ip route add 10.7.0.0/16 dev lo; ip route append 10.7.0.0/16 via 10.0.1.5", ("10.7.0.0/16", "linux")),
        ("ip route replace 10.7.0.0/16 via 10.0.1.6", ("10.7.0.0/16", "10.0.1.6")),
        ("ip route delete 10.7.0.0/16 via 10.0.1.6", ("10.7.0.0/16", "10.0.1.5")),
    ]:
        net.box.run(command)
        assert net.settled_routes(set(routes)) == set(routes), command


def test_a_subnet_on_a_dead_link_gives_way_to_a_learned_route(lab):
    net = Twinned(lab)
    net.box.run("ip route add 10.0.2.0/24 via 10.0.1.1 metric 20 proto ospf")
    net.await_routes(("10.0.2.0/24", "10.0.1.1"))

    def way():
        return [each["interface"] for each in net.router.request(["route", "get", "10.0.2.1"])["result"]]

    assert way() == ["east"]
    net.b.run("ip link set west down")
    wait_for(lambda: way() == ["west"])


def test_an_overrun_is_answered_by_a_fresh_dump(lab):
    net = Twinned(lab)
    net.box.run("ip route add 10.6.0.0/16 via 10.0.2.1")
    net.await_routes(("10.6.0.0/16", "10.0.2.1"))
    suspend(net.router.process)
    churn = "route add 10.5.0.0/16 via 10.0.2.1\nroute delete 10.5.0.0/16\n" * 5000
    for _ in range(120):
        net.box.run("ip -batch -", input=churn)
        if any(line.split()[8] != "0" for line in net.box.run("tail -n +2 /proc/net/netlink").splitlines()
               if int(line.split()[4]) > 100 << 20):
            break
    net.box.run("ip route delete 10.6.0.0/16; ip route add 10.7.0.0/16 via 10.0.2.1")
    net.router.process.send_signal(signal.SIGCONT)
    wait_for(lambda: kernel_routes(net.router) == {("10.7.0.0/16", "10.0.2.1")}, 60)
    assert net.count("netlink_overruns") >= 1


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_restart_finds_linuxs_addresses_and_routes(lab, how):
    net = Twinned(lab)
    net.box.run("ip route add 10.7.0.0/16 via 10.0.2.1; ip route add fd07::/32 via fd00:2::1")
    getattr(net.router, how)()
    assert "NO-CARRIER" in link(net.box, "east0")["flags"]
    net.start()
    assert kernel_routes(net.router) == {("10.7.0.0/16", "10.0.2.1"), ("fd07::/32", "fd00:2::1")}
    assert flow_to(net.a, net.b, "10.7.0.1").carries(10) and flow_to(net.a, net.b, "fd07::1").carries(10)


def test_a_feed_and_reloads_lose_no_packet_and_no_route(lab, tmp_path):
    (tmp_path / "conf").write_text("route = 10.6.0.0/16 via 10.0.2.1 dev east")
    net = Twinned(lab, "--config", tmp_path / "conf")
    net.box.run("ip route add 10.0.0.0/8 via 10.0.2.1")
    flow = flow_to(net.a, net.b, "10.64.0.1")
    wait_for(lambda: arrives(flow))
    feed = "".join(f"route add 10.{64 + (n >> 12)}.{n >> 4 & 255}.{n % 16 * 16}/28 via 10.0.2.1\n"
                   for n in range(20000))
    with Trickle(flow, 10, 0.002) as trickle:
        net.box.run("ip -batch -", input=feed)
        wait_for(lambda: len(kernel_routes(net.router)) == 20001, 30)
        (tmp_path / "conf").write_text("")
        net.router.process.send_signal(signal.SIGHUP)
        wait_for(lambda: net.count("reloaded"))
        assert [each["origin"] for each in net.router.show("routes")
                if each["kind"] != "connected"] == ["kernel"] * 20001
        net.box.run("ip -batch -", input=feed.replace(" add ", " delete "))
        net.await_routes(("10.0.0.0/8", "10.0.2.1"))
    assert {len(flow.receive()) for _ in range(trickle.sent)} == {10}


def test_a_flood_does_not_starve_routing_protocols(lab):
    net = Twinned(lab)
    sender, mac, hosts = net.a.wiretap("east"), link(net.box, "west")["address"].replace(":", ""), (
        "10.0.1.1", "10.0.1.254")
    ospf = net.box.socket(socket.AF_INET, socket.SOCK_RAW, 89)
    syn = struct.pack("!HHIIBBHHH", 1, 179, 0, 0, 0x50, 2, 0, 0, 0)
    flood = [ethernet(ip(udp(hosts=hosts), hosts), to=mac), ethernet(ip(syn, hosts, 6), to=mac)]
    for number in range(50):
        for each in flood * 200:
            sender.send(each)
        sender.send(ethernet(ip(bytes([number]), hosts, 89), to=mac))
        assert ospf.recv(99)[20:] == bytes([number])
    assert net.count("drop_rate_limited") > 0


def test_a_frame_that_linux_does_not_take_is_counted(lab):
    net = Twinned(lab)
    flood = net.a.start("ping", "-b", "-f", "-w", 20, "255.255.255.255", stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL)
    deadline = time.monotonic() + 20
    while not net.count("drop_linux_refused"):  # between Linux's change and the router's hearing of it
        net.box.run("for i in 1 2 3 4 5; do ip link set west0 up; sleep 0.05; ip link set west0 down; done")
        assert time.monotonic() < deadline
    flood.kill()


def test_rules_and_answers_to_probes_work_beside_linux(lab):
    a, near, middle, far, b = lab.chain(*[1500] * 4)
    a.join("east", 1, 1, 254)
    b.join("west", 4, 1, 254)
    middle.forward()
    middle.join("west", 2, 2, 1)
    middle.join("east", 3, 2)
    middle.run("ip route add 10.0.4.0/24 via 10.0.3.1; ip route add fd00:4::/64 via fd00:3::1")
    middle.narrow(1357)
    for box, networks, rule, gateway in ((near, {"west": (1, 254), "east": (2, 1)}, ("west", 1, 4), 2),
                                         (far, {"west": (3, 1), "east": (4, 254)}, ("east", 4, 1), 3)):
        prepare_for_twins(box)
        router = box.surplus(*ROUTER, *WIRE, *TWINS, *addresses(**networks), *rules(*rule, "apc=on"),
                             "--answer-probes", "on")
        box.run(f"ip route add default via 10.0.{gateway}.2; ip route add default via fd00:{gateway}::2")
    for version in (4, 6):
        wait_for(lambda: a.ping(b.address[version]))
        assert Flow(a.udp(version), b.udp(version)).carries(65507, 0, 3000)
    assert router.show("counters")["apc_ok"] > 0
    assert json.loads(b.run(f"{SURPLUS} probe 10.0.4.254 9 --json"))["pmtu"] == 1500
    assert forwarded_by_linux(near) == forwarded_by_linux(far) == 0


@pytest.mark.parametrize("flags, cause", [
    (("--linux", "north=lan0"), "no port named 'north'"),
    (("--linux", "west=a-name-that-is-too-long"), "up to 15"),
    (("--linux", "west=east"), "already a port"),
    (("--linux", "west=x", "--linux", "east=x"), "already a port or a twin"),
    (("--linux", "west=x", "--linux", "west=y"), "already has the twin x"),
    (("--linux", "west=x", "--route", "default=10.0.0.1"), "name its interface")])
def test_a_wrong_twin_is_refused(flags, cause):
    assert cause in refusal("run", "--check", *ROUTER, *WIRE, *flags, status=2)


def test_a_name_that_is_taken_is_refused(lab):
    _, box, _ = lab.chain(1500, 1500)
    refused = surplus("run", *ROUTER, *WIRE, "--linux", "west=lo", prefix=box.prefix, status=1)
    assert "lo exists, and is not a plain tap" in refused.stderr
