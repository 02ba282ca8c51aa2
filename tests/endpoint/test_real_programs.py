"""Programs that know nothing of surplus cross a black hole, with the default timers."""

import pytest
from dns import answer_sizes, start_dns_server
from lab import WIRE
from program import refusal, wait_for
from quic import downloads, start_quic_servers
from sites import Sites, rules
from tcp import connection, delivers, segment_sizes, stalls

both_versions = pytest.mark.parametrize("version", [4, 6])
CLAMP = ("--mss-clamp", "on")


def black_hole(lab, *arguments, **options):
    sites = Sites(lab).start(*arguments, **options)
    sites.router.narrow(1357)
    return sites


@both_versions
def test_tcp_stalls_without_the_clamp(lab, version):
    sites = black_hole(lab)
    assert stalls(*connection(sites.a, sites.b, version))


@both_versions
@pytest.mark.parametrize("options, flags", [("", ()), ("ports=1812", ("--workers", 2))])
def test_iperf3_crosses_from_the_first_connection_on(lab, version, options, flags):
    sites = black_hole(lab, options, *CLAMP, *flags)
    sites.a.iperf(sites.b, version)
    sites.b.iperf(sites.a, version)
    assert segment_sizes(connection(sites.a, sites.b, version)) == [1357 - (40 if version == 4 else 60)] * 2
    assert [(peer["state"], peer["pmtu"]) for peer in sites.near.show("peers")] == [("helping", 1357)]


def test_one_clamping_appliance_is_enough_even_behind_a_nat(lab):
    sites = Sites(lab)
    sites.near_box.surplus(*WIRE, *rules("west", 1, 2), *CLAMP)
    sites.far_box.surplus(*WIRE, *rules("east", 2, 2))
    sites.await_neighbours()
    sites.router.narrow(1357)
    sites.router.run("nft 'table ip nat { chain out { type nat hook postrouting priority 100;"
                     "oif east masquerade; }; }'")
    caller, called = connection(sites.a, sites.b, 4)
    assert delivers(caller, called) and delivers(called, caller)


@both_versions
@pytest.mark.parametrize("has_firewall", [False, True])
def test_the_clamp_changes_nothing_towards_a_site_with_no_appliance(lab, version, has_firewall):
    sites = Sites(lab).start("", *CLAMP, far_is_endpoint=False)
    if has_firewall:
        sites.b.filter("meta l4proto udp drop")
    for client, server in ((sites.a, sites.b), (sites.b, sites.a)) * 2:
        assert segment_sizes(connection(client, server, version)) == [1460 if version == 4 else 1440] * 2
    counters = sites.near.show("counters")
    assert (counters["mss_clamped"], counters["wait_expired"]) == (0, has_firewall) and counters["greeting_sent"] > 0
    # Linux counts each datagram that it gives to a socket.
    assert {line.split()[1] for line in sites.b.run("nstat -asz UdpInDatagrams Udp6InDatagrams").splitlines()[1:]} == {
        "0"}


def test_a_wire_with_no_rules_has_nothing_to_clamp_to():
    assert "needs an endpoint rule" in refusal("run", "--port", "a=pcap:", "--port", "b=pcap:", *CLAMP, status=2)


def join_by_vxlan(sites, version, checksums=""):
    for host, other in ((sites.a, sites.b), (sites.b, sites.a)):
        host.run(f"ip link add tunnel type vxlan id 7 dstport 4789 remote {other.address[version]} {checksums};"
                 "ip link set tunnel mtu 1500 up")
    for number, host in enumerate((sites.a, sites.b), 1):
        host.join("tunnel", 7, number)
    wait_for(lambda: sites.a.ping(sites.b.address[4]))


def test_one_pair_carries_dns_tcp_and_vxlan(lab):
    sites = black_hole(lab, "", *CLAMP)
    start_dns_server(sites.b)
    assert answer_sizes(sites.a, sites.b) == ["4001"] * 2
    sites.a.iperf(sites.b, 6)
    join_by_vxlan(sites, 4)
    sites.a.iperf(sites.b, 4)
    assert sites.far.show("counters")["reassembled"] > 10000


@pytest.mark.parametrize("version, checksums, options", [
    (4, "", ""), (6, "udp6zerocsumtx udp6zerocsumrx", ""), (6, "udp6zerocsumtx udp6zerocsumrx", "apc=on")])
def test_kernel_vxlan_carries_tcp(lab, version, checksums, options):
    sites = black_hole(lab, options)
    join_by_vxlan(sites, version, checksums)
    sites.a.iperf(sites.b, 4)
    assert sites.far.show("counters")["reassembled"] > 10000


@pytest.mark.parametrize("options, mtu, is_split", [("", 1357, False), ("quic=carry", 1000, True)])
def test_ngtcp2_crosses(lab, tmp_path, options, mtu, is_split):
    sites = black_hole(lab, options)
    sites.router.narrow(mtu)
    start_quic_servers(sites.a, tmp_path)
    assert all(downloads(sites.b, sites.a, version, tmp_path) for version in ((4, 4) if mtu < 1280 else (4, 6)))
    assert (sites.near.show("counters")["split"] > 0) == is_split
