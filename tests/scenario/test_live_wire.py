"""A wire between two Linux hosts, which must notice nothing."""

import os
import signal
import socket
import struct
import time

import pytest
from corpus import captures, frames_of, needs_corpus
from lab import WIRE, replay, silent
from packets import V4, checksum, ethernet, frame, ip, pseudo_header, udp
from program import CAPPED, SMALL_TABLES, surplus, suspend, wait_for
from program import wire as capture_wire

DRIVERS = {1500: "AF_XDP", 9000: "packet socket"}
both_drivers = pytest.mark.parametrize("mtu", DRIVERS)
UDP_SEGMENT = 103


def hosts_and_box(lab, mtu):
    a, box, b = lab.chain(mtu, mtu)
    a.join("east", 1, 1)
    b.join("west", 1, 2)
    return a, box, b


@pytest.fixture(params=[pytest.param("hugepages", marks=pytest.mark.alone), "no hugepages"])
def memory(request):
    """The flags for each kind of memory."""
    if request.param == "hugepages":
        request.getfixturevalue("hugepages")
        return ()
    return ("--", "--no-huge")


@both_drivers
def test_ordinary_traffic_crosses(memory, lab, mtu):
    a, box, b = hosts_and_box(lab, mtu)
    wire = box.surplus(*WIRE, *memory)
    assert ("no hugepages" in wire.ready) == bool(memory)
    assert [(port["driver"], port["mtu"]) for port in wire.show("ports")] == [(DRIVERS[mtu], mtu)] * 2
    wire.await_log(DRIVERS[mtu])
    for version, headers in ((4, 28), (6, 48)):
        assert a.ping(b.address[version], f"-M do -s {mtu - headers}")
        assert a.ping(b.address[version], "-s 20000")
        sender, receiver = a.udp(version), b.udp(version)
        for size in (0, 1, mtu - headers, mtu, 20000):
            data = os.urandom(size)
            sender.sendto(data, receiver.getsockname())
            assert receiver.recv(1 << 16) == data
        data = os.urandom(40 * 1000 + 1)
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
        sender.sendto(data, receiver.getsockname())
        assert b"".join(receiver.recv(1000) for _ in range(41)) == data
        a.iperf(b, version)
    counters = wire.stop()
    assert (counters["segmented"] > 0) == (DRIVERS[mtu] == "packet socket")
    assert counters["checksum_finished"] > 0 and counters["rx_packets"] == counters["tx_packets"]


@both_drivers
def test_tcp_crosses_inside_vxlan(lab, mtu):
    a, box, b = hosts_and_box(lab, mtu)
    box.surplus(*WIRE)
    for number, (host, remote) in enumerate([(a, b.address[4]), (b, a.address[4])], 1):
        host.run(f"ip link add tunnel up mtu 1400 type vxlan id 1 remote {remote} dstport 4789")
        host.join("tunnel", 2, number)
    a.iperf(b, 6)
    assert int(b.run("cat /sys/class/net/tunnel/statistics/rx_bytes")) > 10e6


@both_drivers
def test_tags_and_wrong_checksums_cross_as_they_are(lab, mtu):
    a, box, b = lab.chain(mtu, mtu)
    box.surplus(*WIRE)
    tags = ["", "8100f000", "88a8300181000002", "88a80001" * 4, "81000001" * 6]
    frames = [ethernet(ip(udp(b"data")), bytes.fromhex(each)) + b"\xaa" * 20 for each in tags]
    frames += [frame(b"data")[:-1] + b"X", ethernet(ip(udp(bytes(mtu - 28))), b"\x81\0\0\1")]
    frames += [ethernet(ip(udp(bytes(mtu - 28))), b"\x88\xa8\0\1")] * 3 + [frame(b"last")]
    a.run(f"ip link set east mtu {mtu + 4}")  # or this test's own socket would refuse those
    assert replay(a.wiretap("east"), b.wiretap("west"), frames) == frames


@both_drivers
def test_a_tag_that_travels_beside_its_frame_is_kept(lab, mtu):
    a, bridge, box, b = lab.chain(mtu, mtu, mtu)
    bridge.run("ip link add name br0 up type bridge mcast_snooping 0;"
               "ip link set west master br0; ip link set east master br0")
    box.surplus(*WIRE)
    wait_for(lambda: bridge.run("bridge link").count("forwarding") == 2)
    frames = [ethernet(ip(udp(b"data")), bytes.fromhex("88a8b00181000002"))]
    assert replay(a.wiretap("east"), b.wiretap("west"), frames) == frames


def test_only_a_live_port_finishes_an_open_checksum(lab, tmp_path):
    finished = frame(b"data")
    left_open = finished[:40] + struct.pack("!H", 0xFFFF - checksum(pseudo_header(V4, 17, 12))) + b"data"
    assert capture_wire(tmp_path, [left_open])[0] == [left_open]
    a, box, b = lab.chain(1500, 1500)
    box.surplus(*WIRE)
    assert replay(a.wiretap("east"), b.wiretap("west"), [left_open]) == [finished]


@needs_corpus
@both_drivers
def test_ordinary_captures_cross_byte_for_byte(memory, lab, tmp_path, mtu):
    a, box, b = lab.chain(mtu, mtu)
    box.surplus(*WIRE, *memory)
    sender, receiver, finished = a.wiretap("east"), b.wiretap("west"), set()
    for capture in captures("yes", "jumbo" if mtu == 9000 else "yes"):
        frames = frames_of(capture, tmp_path)
        for sent, arrived in zip(frames, replay(sender, receiver, frames)):
            changed = [at for at, (x, y) in enumerate(zip(sent, arrived, strict=True)) if x != y]
            if changed:
                assert changed[-1] - changed[0] <= 1
                finished.add(capture.name)
    assert len(finished) <= (6 if mtu == 1500 else 0), finished


@both_drivers
def test_bypass_outlives_the_process_until_it_is_removed(memory, lab, mtu):
    a, box, b = hosts_and_box(lab, mtu)
    found = box.settled_state()
    for end in (lambda wire: wire.kill(), lambda wire: wire.stop()):
        wire = box.surplus(*WIRE, "--bypass", "on", *memory)
        assert "DUP" not in a.run(f"ping -c 3 -i 0.01 -s {mtu - 28} {b.address[4]}")
        assert wire.show("counters")["tx_packets"] >= 6
        end(wire)
        wait_for(lambda: a.ping(b.address[6], f"-s {mtu - 48}"))
        a.iperf(b, 4)
    surplus("bypass", "remove", "west", "east", prefix=box.prefix)
    assert not a.ping(b.address[4], "-W 0.3")
    assert box.state() == found


@both_drivers
def test_without_bypass_a_crash_blocks_no_restart_and_a_stop_leaves_nothing(lab, mtu):
    a, box, b = hosts_and_box(lab, mtu)
    found = box.settled_state()
    box.surplus(*WIRE).kill()
    assert not a.ping(b.address[4], "-W 0.3")
    wire = box.surplus(*WIRE)
    assert wire.show("ports")[0]["driver"] == DRIVERS[mtu]
    assert a.ping(b.address[6])
    wire.stop()
    assert box.state() == found


def test_the_port_follows_its_link_and_mtu(lab):
    a, box, b = hosts_and_box(lab, 1500)
    wire = box.surplus(*WIRE)
    box.run("ip link set east down")
    wait_for(lambda: wire.show("ports")[1]["link"] == "down")
    box.run("ip link set east up")
    wait_for(lambda: a.ping(b.address[4]))
    for host, interface in ((a, "east"), (box, "west"), (box, "east"), (b, "west")):
        host.run(f"ip link set {interface} mtu 9000")
    wait_for(lambda: [port["mtu"] for port in wire.show("ports")] == [9000, 9000])
    assert a.ping(b.address[4], "-M do -s 8972")
    b.run("ip link set west down")
    wait_for(lambda: "link is down" in wire.log().split("MTU is now")[-1])
    box.run("ip link delete east")
    assert wire.process.wait(10) == 1 and "east is gone" in wire.log()


@both_drivers
def test_frames_that_were_not_fetched_in_time_are_counted(lab, mtu):
    a, box, b = lab.chain(mtu, mtu)
    wire, sender, large = box.surplus(*WIRE, *SMALL_TABLES, prefix=CAPPED), a.wiretap("east"), frame(bytes(1400))
    suspend(wire.process)
    for _ in range(20000):
        sender.send(large)
    wire.process.send_signal(signal.SIGCONT)
    wait_for(lambda: sum(map(wire.show("counters").get, ["rx_packets", "rx_missed"])) == 20000)
    assert wire.stop()["rx_missed"] > 0


@both_drivers
def test_frames_for_a_dead_link_are_counted(lab, mtu):
    a, box, b = lab.chain(mtu, mtu)
    wire = box.surplus(*WIRE)
    box.run("ip link set east down")
    wait_for(lambda: "link is down" in wire.log())
    a.wiretap("east").send(frame())
    wire.await_count("drop_tx_refused")
    counters = wire.stop()
    assert (counters["drop_tx_refused"], counters["tx_packets"]) == (1, 0)


@both_drivers
def test_frames_that_the_far_end_has_no_room_for_are_counted(lab, mtu):
    a, box, b = lab.chain(mtu, mtu)
    wire = box.surplus(*WIRE)
    b.run("ip link set west mtu 1000")
    far_end, name = b.wiretap("west"), "tx_errors" if DRIVERS[mtu] == "AF_XDP" else "drop_tx_refused"
    a.wiretap("east").send(frame(bytes(1400)))
    assert wire.await_count(name)[name] == 1 and silent(far_end, 0.01)


def test_a_gso_frame_that_cannot_be_followed_is_counted(lab):
    a, box, b = hosts_and_box(lab, 9000)
    wire = box.surplus(*WIRE)
    a.run(f"ip link add tunnel up type vxlan id 1 remote {b.address[4]} dstport 999")
    assert a.ping(b.address[4])
    a.join("tunnel", 2, 1)
    a.run("ip neighbour add 10.0.2.2 lladdr 02:00:00:00:00:02 dev tunnel")
    sender = a.udp(4)
    sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
    sender.sendto(bytes(5000), ("10.0.2.2", 9))
    wait_for(lambda: wire.show("counters")["drop_rx_unsegmented"] == 1)


@pytest.mark.parametrize("idle, sleeps", [("sleep", True), ("poll", False)])
def test_an_idle_worker_sleeps_unless_told_to_poll(lab, idle, sleeps):
    a, box, b = lab.chain(1500, 1500)
    wire, receiver = box.surplus(*WIRE, "--idle", idle), b.wiretap("west")

    def worker_states():
        tasks = f"/proc/{wire.process.pid}/task"
        with_name = [open(f"{tasks}/{task}/stat").read() for task in os.listdir(tasks)]
        return {line.split()[2] for line in with_name if "worker" in line}

    time.sleep(0.1)
    wait_for(lambda: worker_states() == {"S" if sleeps else "R"})
    assert silent(receiver, 0.01)
    assert replay(a.wiretap("east"), receiver, [frame()]) == [frame()]
