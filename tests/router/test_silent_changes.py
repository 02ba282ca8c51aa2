"""Linux changes routes and MTUs with no message about them. Linux alone is the control."""

import socket
import time

import pytest
from daemons import Daemon
from program import wait_for
from routers import Twinned, arrives, flow_to, kernel_routes, routed


@pytest.fixture(params=["surplus", "control"])
def net(lab, request):
    return Twinned(lab, has_surplus=request.param == "surplus")


def test_routes_go_with_a_twin_that_goes_down_during_a_dump(lab):
    net = Twinned(lab, "--port", "north=tap:north", "--linux", "north=north0")
    net.box.join("north0", 3, 254)
    net.box.run("ip -batch -", input="".join(
        f"route add 11.{n >> 12}.{n >> 4 & 255}.{n % 16 * 16}/28 via 10.0.1.1\n" for n in range(100000)))
    net.box.run("ip -batch -", input="".join(
        f"route add 9.{n >> 8}.{n & 255}.0/24 via 10.0.2.1\n" for n in range(1000)))

    def has_route(prefix):
        return net.router.request(["route", "show", prefix])["result"]

    wait_for(lambda: has_route("9.3.231.0/24"), 30)
    net.box.run("ip link set north0 down; sleep 0.02; ip link set east0 down")
    wait_for(lambda: not has_route("9.0.0.0/24") and not has_route("9.3.231.0/24"), 20)
    assert has_route("11.0.0.0/28")


@pytest.mark.parametrize("has_surplus", [True, False], ids=["surplus", "control"])
@pytest.mark.parametrize("prefix, address, gateways", [
    ("10.7.0.0/16", "10.7.0.1", ("10.0.3.1", "10.0.4.1")), ("fd07::/32", "fd07::1", ("fd00:3::1", "fd00:4::1"))],
    ids=["ipv4", "ipv6"])
def test_paths_without_a_carrier_are_passed_over_if_linux_is_told_so(lab, has_surplus, prefix, address, gateways):
    net = Twinned(lab, has_surplus=has_surplus, more_links={"north": 3, "south": 4})
    net.box.sysctl("ipv4/conf/all/ignore_routes_with_linkdown=1", "ipv6/conf/all/ignore_routes_with_linkdown=1")
    net.box.run("ip route add default via 10.0.2.1; ip route add default via fd00:2::1")
    flows = {name: flow_to(net.a, host, address, 7000) for name, host in {"default": net.b, **net.more}.items()}
    add = f"ip route add {prefix} nexthop via {gateways[0]} nexthop via {gateways[1]}"

    def set_carrier(link, state):
        net.more[link].run(f"ip link set west {state}")
        wait_for(lambda: ("NO-CARRIER" in net.box.run(f"ip link show {link}0")) == (state == "down"))

    def await_way(name):
        wait_for(lambda: arrives(flows[name]))

    net.box.run(add)
    set_carrier("north", "down")
    await_way("south")
    net.box.run(f"ip route delete {prefix}")
    set_carrier("north", "up")
    await_way("default")
    assert not has_surplus or prefix not in dict(kernel_routes(net.router))

    net.box.run(add)
    set_carrier("north", "down")
    set_carrier("south", "down")
    net.box.run("ip address add 10.0.9.9 dev lo; ip address delete 10.0.9.9/32 dev lo")  # this calls for a dump
    await_way("default")
    set_carrier("south", "up")
    await_way("south")


def told_mtu(net):
    """What a full-sized packet learns."""
    net.a.run("ip -6 route flush cache")
    said = net.a.run("ping -c 1 -W 0.5 -M do -s 1452 fd00:2::1 2>&1", check=False)
    return 1500 if " 1 received" in said else 1400 if "mtu=1400" in said else None


def test_the_mtu_of_a_sysctl_is_followed(net):
    for mtu in (1400, 1500):
        net.box.sysctl(f"ipv6/conf/east0/mtu={mtu}")
        wait_for(lambda: told_mtu(net) == mtu)
        assert net.a.ping("10.0.2.1", "-M do -s 1472")


def advertise(net, settings):
    net.box.sysctl("ipv6/conf/east0/accept_ra=2")
    net.b.forward()
    wait_for(lambda: "fe80" in net.b.run("ip -6 address show dev west -tentative"))
    advertiser = Daemon(net.b, f"interface west {{ AdvSendAdvert on; MinRtrAdvInterval 3; MaxRtrAdvInterval 4; "
                               f"{settings} }};")
    return advertiser.start("radvd", "--nodaemon", "--logmethod", "stderr", "--config", advertiser.file)


def test_the_mtu_of_a_router_advertisement_is_followed(net):
    radvd = advertise(net, "AdvLinkMTU 1400;")
    wait_for(lambda: told_mtu(net) == 1400)
    assert net.a.ping("fd00:2::1", "-M do -s 1352") and net.a.ping("10.0.2.1", "-M do -s 1472")
    flow = flow_to(net.a, net.b, "fd07::1")
    wait_for(lambda: arrives(flow))
    radvd.terminate()


def test_a_route_is_not_used_after_it_expires(net):
    flow = flow_to(net.a, net.b, "fd07::1")
    net.box.run("ip route add fd07::/32 via fd00:2::1 expires 2")
    wait_for(lambda: arrives(flow))
    time.sleep(2)
    wait_for(lambda: not arrives(flow), 3)
    assert not arrives(flow) and net.a.ping("fd00:2::1")


def answers_anycast(a):
    """Both of its subnets' addresses, and from a unicast one (RFC 4443 §4.2)."""
    for address in ("fd00:1::", "fd00:2::"):
        said = wait_for(lambda: " 1 received" in (text := a.run(f"ping -c 1 -W 0.5 {address}", check=False)) and text)
        assert "::254: icmp_seq" in said
    asking = a.udp(6)
    asking.connect(("fd00:1::", 9))
    asking.send(b"")
    with pytest.raises(ConnectionRefusedError):
        asking.recv(1, socket.MSG_WAITALL)
    return "router" in a.run("ip -6 neighbour show fd00:1::")


def test_the_subnet_router_anycast_address_is_linuxs(net):
    assert answers_anycast(net.a)


def test_the_subnet_router_anycast_address_without_twins(lab):
    assert answers_anycast(routed(lab)[0])
