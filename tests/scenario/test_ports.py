"""The other kinds of port, and what is said when a port cannot be used."""

import shutil
import subprocess
import tempfile

import program
import pytest
from lab import WIRE
from packets import apc, frame, write_pcap
from peers import PEERS, between_testpmds
from program import CAPPED, SMALL_TABLES, Instance, refusal, wait_for


@pytest.mark.parametrize("kind", PEERS)
@pytest.mark.parametrize("size", [18, 8000])
def test_frames_cross_between_two_testpmds(tmp_path, kind, size):
    frames = [frame(bytes([n]) * size, apc(bytes([n]) * size)) for n in range(20)]
    arrived = between_testpmds(tmp_path, kind, frames, "--mtu", "a=9000", "--mtu", "b=9000", "--workers", 2)
    assert arrived == frames


def test_a_port_with_no_peer_counts_what_it_cannot_send(tmp_path):
    source = write_pcap(tmp_path / "in", [frame()] * 10)
    with Instance("--port", f"a=pcap:rx={source}", "--port", f"b=vhost:{tmp_path}/socket", *SMALL_TABLES,
                  prefix=CAPPED) as box:
        wait_for(lambda: box.show("counters")["drop_tx_full"] >= 10)
        counters = box.stop()
    assert (counters["rx_packets"], counters["drop_tx_full"], counters["tx_packets"]) == (10, 10, 0)


def test_taps_join_two_hosts(lab):
    a, box, b = lab.hosts(3)
    box.surplus("--port", "a=tap:one", "--port", "b=tap:two")
    for number, (host, tap) in enumerate([(a, "one"), (b, "two")], 1):
        box.run(f"ip link set {tap} netns {host.name}")
        host.run(f"ip link set {tap} up")
        host.join(tap, 1, number)
    assert a.ping(b.address[6], "-s 4000")
    a.iperf(b, 4)


@pytest.mark.parametrize("preparation, flags, status, words", [
    ("ip link delete east", (), 1, ["no interface east", "ip link"]),
    ("ip link set east down", (), 1, ["east is down", "ip link set east up"]),
    ("true", ("--mtu", "east=9000"), 2, ["cannot carry", "ip link set east mtu 9000"]),
    ("true", ("--port", "c=iface:lo", "--port", "d=pcap:"), 1, ["not Ethernet"]),
    ("true", ("--port", "c=pcap:", "--port", "d=pcap:", "--bypass", "on"), 2, ["iface:"]),
    ("true", ("--port", "c=dpdk:net_ring0", "--port", "d=pcap:", "--buffers", "100000", "--", "-m", "64"), 1,
     ["too little memory", "--buffers"])])
def test_an_unusable_interface_gets_the_cause_and_the_remedy(lab, preparation, flags, status, words):
    box = lab.chain(1500, 1500)[1]
    box.run(preparation)
    line = refusal("run", *WIRE, *flags, status=status, prefix=box.prefix)
    assert all(word in line for word in words), line


@pytest.mark.parametrize("mtu, options", [(3001, ""), (1500, "numrxqueues 257 numtxqueues 257")])
def test_beyond_the_limits_of_af_xdp_the_packet_socket_serves(lab, mtu, options):
    host, box = lab.hosts(2)
    lab.cable(host, box, mtu, options)
    rest = ("--port", "b=pcap:", *SMALL_TABLES)
    said = refusal("run", "--port", "a=iface:west,driver=xdp", *rest, status=1, prefix=(*box.prefix, *CAPPED))
    assert "leave out driver=xdp" in said
    assert box.surplus("--port", "a=iface:west", *rest, prefix=CAPPED).show("ports")[0]["driver"] == "packet socket"


def test_a_frame_that_a_device_cannot_receive_is_counted(lab):
    [host] = lab.hosts(1)
    wire = host.surplus("--port", "a=tap:tap0", "--port", "b=pcap:")
    host.run("ip link set tap0 mtu 9000 up")
    host.wiretap("tap0").send(frame(bytes(8000)))
    counters = wire.await_count("rx_errors")
    assert (counters["rx_errors"], counters["rx_packets"]) == (1, 0)


def test_an_mtu_beyond_the_driver_names_its_limit(lab):
    said = refusal("run", "--port", "a=tap:one", "--port", "b=pcap:", "--mtu", "a=20000", status=2,
                   prefix=lab.hosts(1)[0].prefix)
    assert "lower --mtu to 1504" in said or "lower --mtu to 16110" in said  # by DPDK's version


def test_an_interface_serves_one_instance(lab):
    box = lab.chain(9000, 9000)[1]
    box.surplus(*WIRE)
    assert "running surplus" in refusal("run", *WIRE, status=1, prefix=box.prefix)
    assert "running surplus" in refusal("bypass", "remove", "west", status=1, prefix=box.prefix)


def test_missing_privileges_are_named(lab, monkeypatch):
    box = lab.chain(1500, 1500)[1]
    with tempfile.TemporaryDirectory() as home:
        subprocess.run(["chmod", "755", home], check=True)
        monkeypatch.setattr(program, "SURPLUS", shutil.copy(program.SURPLUS, home))
        nobody = [*box.prefix, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
        assert "CAP_NET_RAW" in refusal("run", *WIRE, status=1, prefix=nobody)


def test_another_xdp_program_is_left_alone(lab, tmp_path):
    a, box, b = lab.chain(1500, 1500)
    subprocess.run(["clang", "-target", "bpf", "-O2", "-xc", "-c", "-", "-o", tmp_path / "pass.o"],
                   input=b'__attribute__((section("xdp"))) int pass() { return 2; }', check=True)
    box.run(f"ip link set west xdp object {tmp_path}/pass.o section xdp")
    assert "xdp off" in refusal("run", *WIRE, status=1, prefix=box.prefix)
    box.surplus("--port", "a=iface:west,driver=packet", "--port", "b=iface:east")
    receiver = b.wiretap("west")
    a.wiretap("east").send(frame())
    assert receiver.recv(99) == frame()
