"""Ports whose peer comes late or restarts, sockets left by a crash, and what is shown of ports."""

import json
import socket
import tempfile
import time
from pathlib import Path

import pytest
from lab import WIRE, hear, replay, silent
from packets import frame
from peers import Testpmd
from program import Instance, refusal, surplus, wait_for
from test_operation import GOOD, Cable

# Our port, and testpmd's device.
LINKS = {
    "memif client": ("memif:{}", "net_memif0,role=server,socket={}"),
    "memif server": ("memif:{},role=server", "net_memif0,role=client,socket={}"),
    "vhost server": ("vhost:{},queues=2", "net_virtio_user0,path={}"),
    "vhost client": ("vhost:{},client=1", "net_virtio_user0,path={},server=1")}


@pytest.fixture
def short_path():
    """A directory for sockets. DPDK limits the length of their paths, and of a device's arguments."""
    with tempfile.TemporaryDirectory() as directory:
        yield Path(directory)


def echo(port, *flags):
    """An instance that sends back whatever arrives on a port."""
    return Instance("--port", f"a={port}", "--port", "b=dpdk:net_ring0", *flags)


@pytest.mark.parametrize("link", LINKS)
def test_a_peer_that_comes_late_or_restarts_is_found(tmp_path, link):
    port, device = (each.format(tmp_path / "socket") for each in LINKS[link])
    frames = [frame(hosts=(f"192.0.2.{n}", "198.51.100.2")) for n in range(16)]
    with echo(port, "--workers", 2) as box:
        for life in (1, 2):
            with Testpmd(tmp_path, device, frames) as peer:
                peer.start_when(lambda: box.log().count("port a: the link is up") == life)
                wait_for(lambda: sorted(peer.received()) == sorted(frames), 30)
            wait_for(lambda: box.log().count("port a: the link is down") == life, 30)
            if link == "vhost client":
                (tmp_path / "socket").unlink()  # testpmd does not clear up after itself
        assert link != "memif client" or box.log().count("\n") < 10


def test_a_memif_client_does_not_hang_up_on_a_slow_server(short_path):
    with (echo(f"memif:{short_path}/socket,socket-abstract=no"),
          socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server):
        server.settimeout(30)
        server.bind(f"{short_path}/socket")
        server.listen()
        with server.accept()[0] as client:
            assert silent(client, 1.5)


def test_two_instances_meet_over_memif_in_either_order_and_after_crashes(short_path):
    client, server = (f"memif:{short_path}/socket,socket-abstract=no,role={role}" for role in ("client", "server"))

    def await_link(*ends):
        wait_for(lambda: all(end.show("ports")[0]["link"] == "up" for end in ends), 30)

    with echo(client) as first:
        first.await_log("waiting for its memif server")
        with echo(server) as crashing:
            await_link(first, crashing)
            crashing.kill()
        with echo(server) as second:
            second.await_log("removed the stale socket")
            wait_for(lambda: "the link is up" in second.log(), 30)
            first.kill()
            wait_for(lambda: "the link is down" in second.log())
            with echo(client) as third:
                await_link(second, third)
    assert not (short_path / "socket").exists()


def test_only_a_stale_socket_is_removed(tmp_path):
    port = f"vhost:{tmp_path}/socket"
    flags = ("run", "--port", f"a={port}", "--port", "b=pcap:")
    with echo(port) as crashing:
        assert "is taken" in surplus(*flags, status=1).stderr
        crashing.kill()
    with echo(port) as box:
        box.await_log("removed the stale socket")
    (tmp_path / "socket").write_text("not a socket")
    assert "is taken" in surplus(*flags, status=1).stderr
    assert (tmp_path / "socket").read_text() == "not a socket"


def test_virtual_ports_keep_their_mac_across_restarts(lab):
    [host] = lab.hosts(1)

    def addresses(*flags):
        with host.surplus("--port", "a=tap:one", "--port", "b=memif:x,role=server", "--port", "c=memif:x",
                          "--port", "d=memif:y,role=server,mac=02:00:00:00:00:0d", *flags) as box:
            return [port["mac"] for port in box.show("ports")]

    first = addresses()
    assert len(set(first)) == 4 and first[3] == "02:00:00:00:00:0d"
    assert addresses("--mac", "b=02:00:00:00:00:0B") == [first[0], "02:00:00:00:00:0b", *first[2:]]


def test_a_router_answers_from_the_mac_that_it_is_given(lab):
    a, box, _ = lab.chain(1500, 1500)
    a.join("east", 1, 1)
    box.surplus(*WIRE, "--mode", "router", "--address", "west=10.0.1.254/24", "--mac", "west=02:00:00:00:00:aa")
    wait_for(lambda: a.ping("10.0.1.254"))
    assert "02:00:00:00:00:aa" in a.run("ip neighbor")


@pytest.mark.parametrize("value", ["a=01:00:5e:00:00:01", "a=00:00:00:00:00:00", "a=2", "c=02:00:00:00:00:01"])
def test_a_wrong_mac_is_refused(value):
    assert "--mac" in refusal("run", "--check", "--port", "a=pcap:", "--port", "b=pcap:", "--mac", value, status=2)


def test_clear_counters_sets_a_new_zero_for_show_but_not_for_the_metrics(lab):
    cable = Cable(lab, *WIRE, "--port", "c=dpdk:net_ring0", "--port", "d=pcap:", "--metrics", 9868)

    def totals():
        xstats = {(row["port"], row["name"]): row["value"] for row in cable.wire.show("xstats")}
        assert ("c", "rx_good_packets") in xstats
        return (cable.wire.show("counters")["apc_ok"], cable.wire.show("ports")[0]["rx_packets"],
                xstats["west", "rx_queue_0_xdp_redirect"])

    assert cable.passes(GOOD) and cable.passes(GOOD)
    wait_for(lambda: totals() == (2, 2, 2))
    cable.wire.ask("clear", "counters")
    assert totals() == (0, 0, 0) and cable.passes(GOOD)
    wait_for(lambda: totals() == (1, 1, 1))
    assert "\nsurplus_apc_ok_total 3\n" in cable.http(b"GET /metrics HTTP/1.0\r\n\r\n")[1]
    assert "counters" in cable.wire.ask("clear", "routes", status=2).stderr


def test_devices_lists_interfaces_that_are_in_use_or_down(lab):
    box = lab.chain(1500, 1500)[1]
    box.surplus("--port", "a=iface:west", "--port", "b=pcap:")
    box.run("ip link set east down")
    listed = json.loads(surplus("devices", "--json", prefix=box.prefix).stdout)["devices"]
    assert [(each["port"], each["driver"], each["obstacle"]) for each in listed if each["kind"] == "interface"] == [
        ("port = NAME=iface:west", "veth", None),
        ("port = NAME=iface:east", "veth", "east is down: `ip link set east up`")]
    assert "This machine lacks CAP_NET_RAW" in surplus("devices", prefix=("setpriv", "--bounding-set=-net_raw")).stdout


def test_queues_that_are_added_later_are_served(lab):
    a, box = lab.hosts(2)
    lab.cable(a, box, options="numrxqueues 4 numtxqueues 4")
    box.run("ethtool -L west rx 1")
    a.run("ethtool -L east tx 1")
    wire = box.surplus("--port", "a=iface:west", "--port", "b=dpdk:net_ring0")
    box.run("ethtool -L west rx 4")
    a.run("ethtool -L east tx 4")
    wait_for(lambda: "more queues now" in wire.log())
    wiretap, missing = a.wiretap("east"), {frame(ports=(port, 1)) for port in range(32)}

    def all_come_back():
        """A veth drops its carrier while its queues change, so the first ones may be lost."""
        for each in missing:
            wiretap.send(each)
        while not silent(wiretap):
            missing.discard(hear(wiretap))
        return not missing

    wait_for(all_come_back)
    again = [frame(ports=(port, 2)) for port in range(32)]
    assert replay(wiretap, wiretap, again) == again


def test_systemds_list_of_runtime_directories_is_not_one_path(short_path):
    with Instance("--port", "a=dpdk:net_ring0", "--port", "b=pcap:",
                  prefix=("env", f"RUNTIME_DIRECTORY={short_path}:{short_path}/other")) as box:
        assert (short_path / "dpdk" / f"surplus-{box.process.pid}").is_dir()


def test_a_memif_client_that_connects_at_the_start_gives_its_server_a_second(lab, short_path):
    [box] = lab.hosts(1)
    server = box.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    server.bind(f"{short_path}/slow")
    server.listen()
    server.settimeout(30)
    start = time.monotonic()
    box.surplus("--port", f"a=memif:{short_path}/slow,socket-abstract=no", "--port", "b=pcap:")
    with server.accept()[0], server.accept()[0]:
        assert time.monotonic() - start > 1
