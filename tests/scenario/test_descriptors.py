"""At the limit of file descriptors: a start, and all that opens one while surplus runs."""

import contextlib
import itertools
import os
import resource
import select
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
from lab import WIRE
from machines import Machines
from program import SURPLUS, Instance, wait_for
from routers import ROUTER, TWINS, Twinned, arrives, forwarded_by_linux, kernel_routes
from sites import Flow
from test_dns_names import rows
from test_operation import IDLE
from web import PORT, get


def open_descriptors(instance):
    return {int(name) for name in os.listdir(f"/proc/{instance.process.pid}/fd")}


@contextlib.contextmanager
def limited(instance, limit=None):
    """By default it can open nothing more."""
    pid, taken = instance.process.pid, open_descriptors(instance)
    before = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    lowest_free = next(number for number in itertools.count() if number not in taken)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit or lowest_free, before[1]))
    yield
    assert instance.process.poll() is None, instance.log()
    resource.prlimit(pid, resource.RLIMIT_NOFILE, before)


def control_core_seconds(instance):
    pid = instance.process.pid
    fields = Path(f"/proc/{pid}/task/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def clients_of(host, instance):
    """One of the control socket, and one of the metrics port."""
    control, web = host.socket(socket.AF_UNIX), host.socket(socket.AF_INET)
    for client, address in ((control, str(instance.control)), (web, ("127.0.0.1", PORT))):
        client.settimeout(30)
        client.connect(address)
    return control, web


def serving(lab, *flags):
    [host] = lab.hosts(1)
    host.run("ip link set lo up")
    return host, host.surplus(*IDLE, "--metrics", PORT, *flags)


@pytest.mark.parametrize("words", [
    ("run", *WIRE, "--metrics", PORT), ("run", *WIRE, "--offload", "on"), ("run", *ROUTER, *WIRE, *TWINS),
    ("host", "any", "10.0.1.2"), ("run", "--port", "a=tap:one", "--port", "b=memif:x,role=server", "--workers", 4)],
    ids=["wire", "offload", "twins", "host", "devices"])
def test_a_start_is_whole_or_names_the_limit(lab, tmp_path, words):
    _, box, _ = lab.chain(1500, 1500)
    box.run("ip link set lo up; ip address add 10.0.1.1/24 dev lo")

    def starts(limit):
        process = box.start("prlimit", f"--nofile={limit}", SURPLUS, *words, "--control", tmp_path / "control",
                            stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        assert select.select([process.stdout], [], [], 60)[0]
        if is_ready := "ready" in process.stdout.readline():
            process.terminate()
        assert process.wait(30) == (0 if is_ready else 1), (limit, process.stderr.read())
        said = [line for line in process.stderr if "AF_XDP on" not in line and "tc programs on" not in line]
        assert len(said) == (not is_ready), (limit, said)
        assert is_ready or f"too many open files for a limit of {limit} descriptors" in said[0]
        return is_ready

    assert not starts(16) and not starts(4)
    # The search ends at the least limit that does, and at the one below it.
    low, high = 16, 144
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if starts(middle) else (middle, high)
    assert high < 144


def test_only_the_hard_limit_counts(lab):
    _, box, _ = lab.chain(1500, 1500)
    assert box.surplus(*WIRE, prefix=("prlimit", "--nofile=6:1024")).show("ports")[0]["driver"] == "AF_XDP"


def test_waiting_clients_cost_nothing_and_are_answered_afterwards(lab):
    host, wire = serving(lab)
    with limited(wire):
        control, web = clients_of(host, wire)
        control.sendall(b'["show","ports"]\n')
        web.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        before = control_core_seconds(wire)
        assert not select.select([control, web], [], [], 1)[0]
        assert control_core_seconds(wire) - before < 0.1
    assert control.recv(10) == b'{"result":' and web.recv(12) == b"HTTP/1.1 200"
    wait_for(lambda: wire.log().count("clients must wait") >= 2)
    assert wire.log().count("clients must wait") == 2


def test_stalled_clients_leave_descriptors_for_commands_and_reloads(lab, tmp_path):
    (tmp_path / "conf").write_text("")
    host, wire = serving(lab, "--config", tmp_path / "conf")
    with limited(wire, len(open_descriptors(wire)) + 16):
        for _ in range(20):
            clients_of(host, wire)
        assert get(host, "/metrics")[0] == 200
        assert wire.request(["reload"]) == {"result": {"needs_restart": []}}


def test_a_limit_below_the_number_of_clients_ends_nothing(lab):
    host, wire = serving(lab)
    before = len(open_descriptors(wire))
    clients = [clients_of(host, wire)[0] for _ in range(20)]
    wait_for(lambda: len(open_descriptors(wire)) == before + 40)
    with limited(wire, 30):
        for client in clients[:2]:
            client.sendall(b'["show","ports"]\n')
            assert client.recv(10) == b'{"result":'


def test_a_reload_waits_for_its_descriptors(tmp_path):
    (tmp_path / "conf").write_text("")
    with Instance(*IDLE, "--config", tmp_path / "conf") as wire:
        with limited(wire):
            wire.process.send_signal(signal.SIGHUP)
            time.sleep(0.3)
        wait_for(lambda: "reload" in wire.log())
        assert wire.show("counters")["reloaded"] == 1


def test_a_host_serves_an_address_that_it_gets_meanwhile(lab):
    machines = Machines(lab).black_hole()
    a = machines.a
    machines.b.surplus("west", "10.0.1.7", command="host")
    near = machines.start_near()
    with limited(near):
        a.run("ip address add 10.0.1.7/24 dev east")
        a.address[4] = "10.0.1.7"
        wait_for(lambda: near.process.poll() or arrives(machines.flow(4), 8000))
        assert machines.flow(4).carries(8000)


def test_a_host_catches_up_with_an_interface(lab):
    a, _ = lab.chain(1500)
    near = a.surplus("east,later", "10.0.2.1", command="host")
    with limited(near):
        a.run("ip link add later type veth")
        wait_for(lambda: "later is not served" in near.log() or near.process.poll())
    wait_for(lambda: "tc programs on later" in near.log())
    a.run("ip link set veth0 up; ip link set later up; ip neighbour add 10.0.2.1 lladdr 02:00:00:00:00:07 dev later")
    a.join("later", 2, 2)
    sender = a.udp(4)
    wait_for(lambda: sender.sendto(b"small", ("10.0.2.1", 9)) and any(rule["outbound"] for rule in near.show("rules")))
    assert [rule["local"] for rule in near.show("rules")] == ["10.0.2.2"]


def test_a_name_keeps_its_addresses(lab, tmp_path):
    [host] = lab.hosts(1)
    (tmp_path / "nsswitch.conf").write_text("hosts: files\n")
    (tmp_path / "hosts").write_text("192.0.2.1 peer.test\n")
    prefix = ("unshare", "--mount", "sh", "-ec",
              'for file in hosts nsswitch.conf; do mount --bind "$0/$file" /etc/$file; done; exec "$@"', tmp_path)
    box = host.surplus(*IDLE, "--endpoint", "inside=a,local=10.0.0.0/8,remote=peer.test", "--dns-interval", "1s",
                       prefix=prefix)
    wait_for(lambda: rows(box) == [(1, "192.0.2.1/32", "resolved")])
    with limited(box):
        wait_for(lambda: "does not resolve" in box.log())
        assert "Too many open files; its rules keep 192.0.2.1" in box.log()
        (tmp_path / "hosts").write_text("192.0.2.2 peer.test\n")
    wait_for(lambda: rows(box) == [(1, "192.0.2.2/32", "resolved")])


def test_a_port_that_leaves_af_xdp_catches_up_with_hiding_its_frames(lab):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1)
    b.join("west", 1, 2)
    wire = box.surplus(*WIRE)
    with limited(wire):
        box.run("ip link set west mtu 3400")
        wait_for(lambda: "also sees the frames of west" in wire.log())
        assert a.ping(b.address[4])
    wait_for(lambda: "surplus_gate" in box.run("tc filter show dev west ingress"))


def test_a_router_catches_up_with_addresses_routes_and_twins(lab):
    net = Twinned(lab)
    with limited(net.router):
        net.box.run("ip address add 10.0.3.254/24 dev west0; ip route add 10.8.0.0/16 via 10.0.1.1;"
                    "ip link delete east0")
        wait_for(lambda: "Too many open files" in net.router.log())
    wait_for(lambda: "east0" in net.box.run("ip link"))
    wait_for(lambda: "10.0.3.254" in net.router.ask("show", "addresses").stdout)
    wait_for(lambda: ("10.8.0.0/16", "10.0.1.1") in kernel_routes(net.router))
    net.box.join("east0", 2, 254)
    wait_for(lambda: net.a.ping(net.b.address[4], "-W 0.5"))
    before = forwarded_by_linux(net.box)
    assert Flow(net.a.udp(4), net.b.udp(4)).carries(100) and forwarded_by_linux(net.box) == before
