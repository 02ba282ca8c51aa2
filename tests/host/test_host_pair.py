"""`surplus host` at each end gets programs that know nothing of it across a black hole."""

import os
import signal
import socket
import subprocess

import pytest
from dns import answer_sizes, start_dns_server
from ends import Ends
from lab import WIRE, silent
from machines import MTU, Machines
from program import ROOT, suspend, wait_for
from quic import downloads, start_quic_servers
from sites import Flow, Sites, rules
from tcp import connection, delivers, segment_sizes, stalls

both_versions = pytest.mark.parametrize("version", [4, 6])
UDP_SEGMENT, UDP_GRO = 103, 104


@both_versions
def test_every_size_arrives_from_the_first_datagram_on(lab, version):
    machines = Machines(lab).black_hole()
    control = machines.flow(version)
    for size in (1330, 1500, 8000):
        control.send(size)
    assert silent(control.receiver)
    machines.start()
    for size in (8000, 0, 1, 548, 549, 1172, 1173, 1309, 1310, 1329, 1330, 1452, 1453, 1472, 1473, 20000, 65507):
        assert machines.flow(version).carries(size), size
        assert Flow(machines.b.udp(version), machines.a.udp(version)).carries(size), size
    flow = machines.flow(version)
    for first in range(0, 3000, 100):
        assert flow.carries(*range(first, first + 100))
    assert silent(flow.receiver)


@both_versions
@pytest.mark.parametrize("flags", [(), ("--workers", 2)])
def test_small_datagrams_stay_behind_their_flows_large_ones(lab, version, flags):
    machines = Machines(lab).black_hole().start(*flags)
    assert machines.flow(version).carries(*[9000, 10, 1400, 20] * 50)


@both_versions
def test_tcp_crosses_from_the_first_connection_on(lab, version):
    machines = Machines(lab).black_hole()
    assert stalls(*connection(machines.a, machines.b, version))
    machines.start()
    machines.a.iperf(machines.b, version)
    machines.b.iperf(machines.a, version)
    assert segment_sizes(connection(machines.a, machines.b, version)) == [MTU - (40 if version == 4 else 60)] * 2
    assert machines.near.show("counters")["rx_packets"] < 200  # of 30,000 segments


@both_versions
def test_wireguard_crosses_with_its_default_mtu(lab, version):
    machines = Machines(lab).black_hole()
    name, _ = machines.wireguard(version)
    assert "mtu 1420" in machines.a.run(f"ip link show {name}")
    assert not machines.a.ping("10.7.0.2", "-M do -s 1392 -W 0.5")
    machines.start()
    assert machines.a.ping("10.7.0.2", "-M do -s 1392")
    machines.b.address = {4: "10.7.0.2"}
    machines.a.iperf(machines.b, 4)
    assert machines.far.show("counters")["reassembled"] > 10000


def test_a_large_dns_answer_crosses(lab):
    machines = Machines(lab).black_hole()
    start_dns_server(machines.b)
    assert answer_sizes(machines.a, machines.b) == ["", ""]
    machines.start()
    assert answer_sizes(machines.a, machines.b) == ["4001", "4001"]


def test_quic_is_left_alone(lab, tmp_path):
    machines = Machines(lab).black_hole().start()
    start_quic_servers(machines.a, tmp_path)
    assert all(downloads(machines.b, machines.a, version, tmp_path) for version in (4, 6))
    assert machines.near.show("paths") == machines.far.show("paths") == []


@both_versions
def test_a_segmenting_sender_reaches_a_coalescing_receiver(lab, version):
    machines = Machines(lab).black_hole().start()
    machines.b.run("ethtool -K west gro on")
    machines.router.run("ethtool -K east tso off")  # or the veth would leave GRO out
    flow = machines.flow(version)
    flow.receiver.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
    for size in (1400, 1000, 100):
        flow.sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, size)
        sent, arrived = flow.send(40 * size + 1), b""
        while len(arrived) < len(sent):
            arrived += flow.receive()
        assert arrived == sent


def test_a_tunnel_on_any_port_carries_unsegmented_tcp(lab):
    machines = Machines(lab).black_hole().start()
    a, b = machines.a, machines.b
    for host, other in ((a, b), (b, a)):
        host.run(f"ip link add tunnel up mtu 1450 type vxlan id 7 dstport 999 remote {other.address[4]}")
    for number, host in enumerate((a, b), 1):
        host.join("tunnel", 7, number)
    wait_for(lambda: a.ping(b.address[4]))
    a.iperf(b, 4)
    assert machines.far.show("counters")["reassembled"] > 5000  # of 14,000 segments


def test_a_container_behind_the_hosts_nat_is_served(lab):
    machines = Machines(lab).black_hole()
    container, outside = machines.container(machines.a, "east"), machines.a.address
    machines.start()
    for version in (4, 6):
        wait_for(lambda: container.ping(machines.b.address[version]))
        client, server, data = container.udp(version), machines.b.udp(version), os.urandom(8000)
        client.sendto(data, server.getsockname())
        arrived, sender = server.recvfrom(9000)
        assert (arrived, sender[0]) == (data, outside[version])
        server.sendto(data, sender)
        assert client.recv(9000) == data
        container.iperf(machines.b, version)


@pytest.mark.parametrize("flags", [
    (), ("--offload", "on"),
    ("--mode", "router", "--address", "east=10.0.2.254/24", "--address", "west=10.0.3.1/24", "--address",
     "east=fd00:2::254/64", "--address", "west=fd00:3::1/64", "--route", "0.0.0.0/0=10.0.3.254", "--route",
     "::/0=fd00:3::254")], ids=["wire", "offload", "router"])
def test_a_host_pairs_with_an_appliance(lab, flags):
    sites = Sites(lab)
    sites.near_box.bridge()
    if "router" in flags:
        sites.router.run("ip address flush dev east scope global")
        sites.router.join("east", 3, 254)
        sites.router.run("ip route add 10.0.2.0/24 via 10.0.3.1; ip route add fd00:2::/64 via fd00:3::1")
    sites.router.narrow_for_gso(MTU)
    sites.a.surplus("east", "10.0.2.0/24", "fd00:2::/64", command="host")
    sites.far_box.surplus(*WIRE, *rules("east", 2, 1), *flags)
    sites.await_neighbours()
    for version in (4, 6):
        assert sites.flow(version).carries(20000, 5, 1400)
        assert Flow(sites.b.udp(version), sites.a.udp(version)).carries(20000, 5, 1400)
        assert delivers(*connection(sites.b, sites.a, version))


@both_versions
def test_icmp_errors_about_probes_are_taken_and_others_reach_the_sender(lab, version):
    machines = Machines(lab)
    machines.router.run("ip link set east mtu 1400")
    flow = machines.start().flow(version)
    assert flow.carries(8000)
    wait_for(lambda: [path["pmtu"] for path in machines.near.show("paths")] == [1400])
    assert machines.near.show("counters")["ptb_accepted"] > 0
    assert "mtu" not in machines.a.run(f"ip route get {machines.b.address[version]}")
    flow.sender.connect(flow.receiver.getsockname())
    flow.receiver.close()
    flow.sender.send(bytes(8000))
    with pytest.raises(ConnectionRefusedError):
        flow.sender.recv(1)


def test_an_ipv4_path_under_the_base_size_is_served(lab):
    machines = Machines(lab)
    machines.router.narrow(700)
    flow = machines.start().flow(4)
    assert flow.carries(3000) and flow.carries(800, 1000, 100)


def test_with_an_apc_even_the_smallest_datagram_is_diverted(lab):
    machines = Machines(lab).start(keys=",peer=known,apc=require")
    assert machines.flow(4).carries(1) and machines.flow(6).carries(1)
    assert machines.far.show("counters")["apc_ok"] == 2
    machines.near.kill()
    flow = machines.flow(4)
    flow.send(1)
    wait_for(lambda: machines.far.show("counters")["drop_apc_missing"] == 1)
    assert silent(flow.receiver)


@both_versions
def test_a_peer_without_surplus_gets_what_a_cable_would_bring(lab, version):
    machines = Machines(lab)
    machines.start_near()
    assert machines.flow(version).carries(8000, 10, 1400)
    machines.a.iperf(machines.b, version)


def test_the_demo_shows_the_difference(lab):
    shown = subprocess.run([ROOT / "scripts" / "demo"], capture_output=True, text=True, timeout=600)
    assert shown.returncode == 0, shown.stderr
    before, after = shown.stdout.split("a$ surplus host")
    assert (before.count(" lost"), after.count(" lost"), after.count(" arrived")) == (10, 0, 12)


def test_ip_fragments_go_by_the_rule_for_their_ports(lab):
    machines = Machines(lab)
    for host, interface, remote in ((machines.a, "east", "10.0.2.1"), (machines.b, "west", "10.0.1.1")):
        far = host.surplus(interface, f"{remote},ports=500", f"{remote},ports=1812,peer=known,apc=on", command="host")
    wait_for(lambda: far.show("peers") and far.show("peers")[0]["state"] == "not_needed")
    assert machines.flow(4, 500).carries(8000) and machines.flow(4, 7).carries(8000)
    assert far.show("counters")["apc_ok"] == 0
    assert machines.flow(4, 1812).carries(8000) and far.show("counters")["apc_ok"] == 1


def test_a_query_does_not_overtake_its_announcement(lab):
    ends = Ends(lab, "hosts", nat=True)
    ends.black_hole()
    ends.far.start()
    ends.near.start()
    ends.exchange(4, 3000)
    asker, server = ends.a.udp(4), ends.b.udp(4)
    suspend(ends.far.instance.process)
    asker.sendto(b"?", server.getsockname())
    has_waited = silent(server, 0.1)
    ends.far.instance.process.send_signal(signal.SIGCONT)
    server.sendto(bytes(3000), server.recvfrom(1)[1])
    assert has_waited and asker.recv(4000) == bytes(3000)
