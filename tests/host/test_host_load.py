"""Programs that send faster than the link, or than surplus, fare as they do without it."""

import re
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
from bulk import Bulk, shape
from delay import lengthen
from lab import WIRE
from machines import Machines
from program import suspend, wait_for
from sites import Flow, Sites, rules
from tcp import connection

SO_SNDBUFFORCE = 32
each_path = pytest.mark.parametrize("path", ["control", "healthy", "black hole"])


def fragments_waiting(host):
    """Bytes in the kernel's reassembly queues."""
    return sum(map(int, re.findall(r"FRAG6?: inuse \d+ memory (\d+)", host.run("cat /proc/net/sockstat*"))))


@each_path
@pytest.mark.parametrize("version, count, size", [(4, 10000, 1400), (6, 200, 64000)])
def test_a_full_link_slows_a_blocking_sender(lab, path, version, count, size):
    machines = Machines(lab).prepare(path)
    shape(machines.a, "east")
    bulk = Bulk(machines.a, machines.b.udp(version), count, size)
    assert bulk.arrivals() == count and bulk.numbers == sorted(bulk.numbers)


@pytest.mark.parametrize("count, size", [(10000, 1400), (200, 64000)])
def test_it_does_where_a_tap_cannot_stop_its_qdisc(lab, tmp_path, count, size):
    """As on older kernels, whose taps lack IFF_BACKPRESSURE."""
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "old.so"], check=True, text=True, input="""
        #include <linux/if_tun.h>
        #include <linux/ioctl.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int ioctl(int fd, unsigned long request, void* argument) {
            int result = syscall(SYS_ioctl, fd, request, argument);
            if (request == TUNGETFEATURES) *(unsigned*)argument &= ~0x80;
            return result;
        }""")
    machines = Machines(lab).black_hole()
    machines.start_far()
    machines.await_peers(machines.start_near(prefix=("env", f"LD_PRELOAD={tmp_path / 'old.so'}")), "helping")
    assert machines.a.run("tc qdisc show dev surplus1").count("tbf") == 7
    shape(machines.a, "east")
    bulk = Bulk(machines.a, machines.b.udp(4), count, size)
    bulk.process.wait(60)
    assert len(bulk.numbers) > count / 2, "the sender was slowed, and its datagrams were not merely queued"
    assert bulk.arrivals() == count


def test_it_does_with_two_workers_and_at_first_contact(lab):
    machines = Machines(lab).black_hole()
    machines.start_far("--workers", 2)
    machines.a.surplus("east", "10.0.2.0/24", "--workers", 2, command="host")
    shape(machines.a, "east")
    assert Bulk(machines.a, machines.b.udp(4), 10000, 1400).arrivals() == 10000


def test_several_senders_lose_nothing_at_first_contact(lab):
    machines = Machines(lab).black_hole()
    lengthen(machines.router, 0.05)
    machines.start_far()
    machines.a.surplus("east", "10.0.2.0/24", command="host")
    wait_for(lambda: machines.a.ping("10.0.2.1"))
    shape(machines.a, "east", "50mbit")
    senders = [Bulk(machines.a, machines.b.udp(4), 1000, 1400) for _ in range(6)]
    assert [each.arrivals() for each in senders] == [1000] * 6


def test_a_stop_sends_what_waits_for_a_full_link(lab):
    """The far end has no surplus, and the path is healthy, so what is diverted arrives as it was sent."""
    machines = Machines(lab)
    host, flow = machines.start_near(keys=",apc=on"), machines.flow(4)
    assert flow.carries(1400)
    shape(machines.a, "east", "40mbit")
    flow.sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 16 << 20)
    sent = [flow.send(1400) for _ in range(3000)]
    assert host.stop()["rx_packets"] > 3000
    assert flow.count_arrivals(sent) == 3000


@pytest.mark.alone
@each_path
def test_other_programs_go_on_beside_such_a_sender(lab, path):
    machines = Machines(lab).prepare(path)
    shape(machines.a, "east")
    bulk, slowest = Bulk(machines.a, machines.b.udp(4), 15000, 1400), 0
    wait_for(lambda: bulk.numbers)
    for _ in range(10):
        before = time.monotonic()
        connection(machines.a, machines.b, 4)
        slowest = max(slowest, time.monotonic() - before)
    assert machines.flow(4).stream(1400, 1000, 1000) == 1000
    assert slowest < 1, "a SYN was lost"
    assert bulk.arrivals() == 15000


def test_a_flow_in_a_slow_class_does_not_hold_up_the_others(lab):
    machines = Machines(lab).prepare("black hole")
    machines.a.run("tc qdisc add dev east root handle 1: htb;"
                   "tc class add dev east classid 1:5 htb rate 100kbit quantum 1500;"
                   "tc filter add dev east parent 1: protocol ip u32 match ip dport 7000 0xffff flowid 1:5")
    slow = machines.b.udp(4, 7000)
    machines.a.start("socat", "-u", "-b", 1400, "/dev/zero,readbytes=2800000", "UDP:10.0.2.1:7000")
    assert len(slow.recv(2000)) == 1400
    time.sleep(0.5)
    flows = [machines.flow(4) for _ in range(20)]
    sent = [flow.send(8000) for flow in flows]
    time.sleep(1)
    assert sum(flow.drain() == [data] for flow, data in zip(flows, sent)) >= 11  # one in seven shares its lane


@pytest.mark.alone
@each_path
def test_an_unpaced_burst_arrives_and_so_does_what_follows(lab, path):
    machines = Machines(lab).prepare(path)
    assert Bulk(machines.a, machines.b.udp(4), 50000, 4000).arrivals() == 50000
    assert machines.flow(4).stream(4000, 20, 100) == 20
    assert fragments_waiting(machines.b) == 0


@pytest.mark.parametrize("version", [4, 6])
def test_a_healthy_paths_bulk_stays_in_the_kernel(lab, version):
    machines = Machines(lab).prepare("healthy")
    for size in (1400, 4000):
        assert Bulk(machines.a, machines.b.udp(version), 5000, size).arrivals() == 5000
    assert not machines.near.show("counters")["split"]
    for host in (machines.near, machines.far):
        counters = host.show("counters")
        assert counters["sampled"] > 0 and counters["rx_packets"] < 1000
    assert sum(rule["outbound"] for rule in machines.near.show("rules")) == 10000


def test_so_does_that_to_a_host_without_surplus(lab):
    machines = Machines(lab)
    host = machines.start_near()
    machines.await_peers(host, "absent")
    assert machines.flow(4).carries(4000), "the first waits for a greeting's answer"
    assert Bulk(machines.a, machines.b.udp(4), 5000, 4000).arrivals() == 5000
    assert host.show("counters")["rx_packets"] < 1000


def test_a_flow_that_began_at_first_contact_returns_to_the_kernel(lab):
    machines = Machines(lab)
    machines.start_far()
    host = machines.a.surplus("east", "10.0.2.0/24", command="host")
    flow = machines.flow(4)

    def is_in_the_kernel():
        before = host.show("counters")["rx_packets"]
        assert flow.stream(1400, 500, 1000) == 500
        return host.show("counters")["rx_packets"] - before < 200

    wait_for(is_in_the_kernel, 20)


@pytest.mark.parametrize("kind", ["host", "wire"])
def test_overload_loses_whole_datagrams_and_counts_them(lab, kind):
    """The datagrams come from another machine, which nothing slows."""
    sites = Sites(lab)
    sites.router.narrow(1357)
    sites.far_box.surplus(*WIRE, *rules("east", 2, 1))
    source = sites.a
    if kind == "wire":
        near = sites.near_box.surplus(*WIRE, *rules("west", 1, 2))
    else:
        sites.near_box.bridge()
        [source] = lab.hosts(1)
        lab.cable(source, sites.a)
        source.join("east", 9, 1, 254)
        sites.a.forward()
        sites.a.run("ip address add 10.0.9.254/24 dev west")
        sites.a.masquerade("east")
        sites.router.run("ip route add 10.0.9.0/24 via 10.0.1.1")
        near = sites.a.surplus("east", "10.0.2.1", command="host")
    wait_for(lambda: source.ping(sites.b.address[4]))
    flow = Flow(source.udp(4), sites.b.udp(4))
    assert flow.carries(4000)
    sites.router.filter("ip frag-off & 0x1fff > 500 counter drop", "udp length 60008 counter drop",
                        "ip frag-off & 0x3fff != 0 drop", "meta length > 1357 drop")  # greetings have two fragments

    def overflows():
        suspend(near.process)
        for _ in range(500):
            flow.sender.sendto(bytes(60000), flow.receiver.getsockname())
        near.process.send_signal(signal.SIGCONT)
        time.sleep(0.5)
        return near.show("counters")["rx_missed"]

    wait_for(overflows)
    wait_for(lambda: near.show("counters")["incomplete_dropped"] or not overflows(), 30)
    assert near.show("counters")["drop_incomplete"] > 0
    assert {len(each) for each in flow.drain()} == {60000}
    assert sites.router.run("nft list table inet lab").count("counter packets 0 ") == 2


@pytest.mark.parametrize("version", [4, 6])
def test_reassembled_datagrams_go_to_the_stack_in_batches(lab, version):
    if tuple(map(int, re.findall(r"\d+", Path("/proc/sys/kernel/osrelease").read_text())[:2])) < (6, 9):
        pytest.skip("batches need Linux 6.9")
    machines = Machines(lab).prepare("black hole")
    flow = machines.flow(version)
    assert flow.carries(1400)
    machines.b.filter("meta l4proto udp meta length > 3000 counter", hook="input priority 0")
    suspend(machines.far.process)
    sent = [flow.send(size) for size in [1400] * 100 + [1390, 1400, 1420, 1420, 10] * 5]
    time.sleep(0.1)
    machines.far.process.send_signal(signal.SIGCONT)
    assert [flow.receive() for _ in sent] == sent
    assert "counter packets 0 " not in machines.b.run("nft list table inet lab")
    assert machines.b.run("nstat -asz UdpInCsumErrors Udp6InCsumErrors").split()[2::3] == ["0", "0"]


def test_a_batch_is_forwarded_as_its_datagrams(lab):
    """The kernel makes their checksums anew, from what the batch's header has."""
    machines = Machines(lab).black_hole()
    container = machines.container(machines.b, "west")
    machines.b.run("ethtool -K inside tx off")
    machines.start()
    client, server = container.udp(4), machines.a.udp(4)
    client.sendto(b"hello", server.getsockname())
    address = server.recvfrom(10)[1]
    server.setsockopt(socket.IPPROTO_IP, 10, 2)  # IP_MTU_DISCOVER, so that they have DF
    server.sendto(bytes(1400), address)
    assert client.recv(2000) == bytes(1400)
    suspend(machines.far.process)
    for number in range(100):
        server.sendto(bytes([number]) * 1400, address)
    time.sleep(0.1)
    machines.far.process.send_signal(signal.SIGCONT)
    assert [client.recv(2000) for _ in range(100)] == [bytes([number]) * 1400 for number in range(100)]
