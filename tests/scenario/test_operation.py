"""Watching and changing a running instance: metrics, telemetry, top, trace, capture and reload."""

import json
import os
import signal
import socket
import subprocess

import packets
import pytest
from lab import WIRE, hear_traffic, silent
from program import SURPLUS, Instance, inspect, refusal, suspend, wait_for
from sites import Flow, Sites, Trickle

GOOD = packets.frame(b"data", packets.apc(b"data"))
BAD = packets.frame(b"data", packets.apc(b"else"), ports=(4000, 53))
IDLE = ("--port", "a=dpdk:net_ring0", "--port", "b=dpdk:net_ring1")


class Cable:
    """A wire, with a socket at each end."""

    def __init__(self, lab, *flags):
        left, self.box, right = lab.chain(1500, 1500)
        self.box.run("ip link set lo up")
        self.wire = self.box.surplus(*flags)
        self.sender, self.receiver = left.wiretap("east"), right.wiretap("west")

    def passes(self, frame):
        self.sender.send(frame)
        return hear_traffic(self.receiver) == frame

    def stops(self, frame):
        before = self.wire.show("counters")["drop_policy"]
        self.sender.send(frame)
        wait_for(lambda: self.wire.show("counters")["drop_policy"] == before + 1)
        return silent(self.receiver, 0.05)

    def watch(self, *words):
        """Starts `trace` or `capture`."""
        client = self.box.start(SURPLUS, *words, "--control", self.wire.control, stdout=subprocess.PIPE,
                                stderr=subprocess.PIPE)
        assert "waiting" in client.stderr.readline()
        return client

    def connect(self):
        client = self.box.socket()
        client.connect(("127.0.0.1", 9868))
        return client

    def http(self, request):
        client = self.connect()
        client.sendall(request)
        head, _, body = client.makefile("rb").read().partition(b"\r\n\r\n")
        return int(head.split()[1]), body.decode()


def reload(instance, file, text):
    """Returns the line that the instance logs about it."""
    before = instance.log().count("reload")
    file.write_text(text)
    instance.process.send_signal(signal.SIGHUP)
    wait_for(lambda: instance.log().count("reload") > before)
    return [line for line in instance.log().splitlines() if "surplus: reload" in line][-1]


def test_metrics_satisfy_promtool_whatever_the_ports_are_called(lab):
    cable = Cable(lab, "--port", 'a"\\\nb=iface:west', "--port", os.fsdecode(b"\xff=iface:east"),
                  "--metrics", "9868")
    assert cable.passes(GOOD)
    status, page = cable.http(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
    assert status == 200
    subprocess.run(["promtool", "check", "metrics"], input=page, text=True, check=True)
    assert "\nsurplus_apc_ok_total 1\n" in page
    assert '\nsurplus_port_rx_packets_total{port="a\\"\\\\\\nb"} 1\n' in page
    assert cable.box.run("ss -Htln").split()[3::5] == ["127.0.0.1:9868"]
    assert cable.http(b"GET /nothing HTTP/1.0\r\n\r\n")[0] == 404
    assert cable.http(b"\xff" * 8192)[0] == 400
    assert "in use" in refusal("run", *IDLE, "--metrics", "9868", status=1, prefix=cable.box.prefix)


def test_metrics_are_off_by_default(lab):
    assert Cable(lab, *WIRE).box.run("ss -Htln") == ""


def test_stalled_clients_delay_neither_forwarding_nor_timers(lab):
    sites = Sites(lab)
    sites.router.narrow(1357)
    for box in (sites.near_box, sites.far_box):
        box.run("ip link set lo up")
    sites.start("", "--metrics", "9868")
    for request in (b"", b"GET /met", b"\0\xff" * 3000, b"GET /metrics HTTP/1.0\r\n\r\n",
                    b'["show","counters"]\n', b"[" * 8000 + b"\n") * 10:
        for family, address in ((socket.AF_INET, ("127.0.0.1", 9868)), (socket.AF_UNIX, str(sites.near.control))):
            client = sites.near_box.socket(family)
            client.connect(address)
            client.sendall(request)
    flow = sites.flow(4)
    assert flow.carries(20000)
    with Trickle(flow, 4000):
        wait_for(lambda: sites.pmtu() == 1357)


def test_telemetry_has_the_same_counters(lab):
    cable = Cable(lab, *WIRE)
    assert cable.passes(GOOD)
    wait_for(lambda: cable.wire.show("counters")["tx_packets"])
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as client:
        client.connect(f"/var/run/dpdk/surplus-{cable.wire.process.pid}/dpdk_telemetry.v2")
        client.recv(1 << 14)
        client.send(b"/surplus/counters")
        counters = json.loads(client.recv(1 << 14))["/surplus/counters"]
    assert counters == cable.wire.show("counters") and counters["apc_ok"] == 1


def test_top_shows_ports_nodes_and_paths(lab):
    sites = Sites(lab).start()
    sites.router.narrow(1357)  # a flow on a healthy path may have no row
    with Trickle(sites.flow(4), 4000):
        wait_for(sites.pmtu)
        screen = sites.near.ask("top", "--count", 1, "--interval", "500ms").stdout
    rows = {line.split()[0]: line.split() for line in screen.splitlines() if line}
    assert int(rows["west"][3]) > 0 and int(rows["endpoint_out"][3]) > 0
    assert rows["PATHS"] == ["PATHS", "(1)"] and rows["10.0.1.1"][2] == "10.0.2.1"


@pytest.mark.parametrize("workers", [1, 3])
def test_trace_names_each_node_and_the_reason_for_a_drop(lab, workers):
    cable = Cable(lab, *WIRE, "--drop", "apc_bad", "--workers", workers)
    both = cable.watch("trace", 2, "--json")
    assert cable.passes(GOOD) and cable.stops(BAD)
    good, bad = ([step.get("node") or step.get("port") or step["reason"] for step in json.loads(line)["steps"]
                  if step.get("node") != "steer"] for line in both.communicate(timeout=10)[0].splitlines())
    assert good[:4] == ["west", "classify", "verify", "verdict"] and good[-2:] == ["tx", "east"]
    assert bad == ["west", "classify", "verify", "verdict", "drop_policy"]

    one = cable.watch("trace", 1, "--udp-port", 53, "--host", "192.0.2.0/24", "--port", "west")
    assert cable.passes(GOOD) and cable.stops(BAD)
    text = one.communicate(timeout=10)[0]
    assert text.startswith("packet 1: UDP 192.0.2.1:4000 > 198.51.100.2:53\n")
    assert "dropped: drop_policy (ocs_ok apc_bad)" in text


def test_a_trace_shows_no_findings_that_an_earlier_packet_left(lab):
    cable = Cable(lab, *WIRE, "--mode", "router", "--address", "west=198.51.100.2/24")
    cable.sender.send(b"\xff" * 6 + BAD[6:])
    wait_for(lambda: cable.wire.show("counters")["apc_bad"])
    trace = cable.watch("trace", 1)
    cable.sender.send(GOOD)
    assert "dropped: drop_not_ours\n" in trace.communicate(timeout=10)[0]


def test_a_trace_is_bounded_and_gives_way_to_the_next(lab):
    cable = Cable(lab, *WIRE)
    assert "1000" in refusal("trace", 1001, status=2)
    assert "no port named" in cable.wire.ask("trace", "--port", "north", status=2).stderr
    first = cable.watch("trace")
    assert cable.wire.ask("trace", "--duration", "50ms").stdout == ""
    assert "replaced" in first.communicate(timeout=10)[1]


def test_capture_writes_both_directions_as_pcapng(lab, tmp_path):
    cable = Cable(lab, *WIRE, "--drop", "apc_bad")
    file, odd = tmp_path / "live.pcapng", packets.frame(b"odd", hosts=packets.V6)
    capture = cable.watch("capture", file, "--count", 5)
    assert cable.passes(GOOD) and cable.stops(BAD) and cable.passes(odd)
    assert "5 frames captured, 0 missed" in capture.communicate(timeout=10)[1]
    assert [line["apc"] for line in inspect(file)] == ["ok", "ok", "bad", "absent", "absent"]
    fields = cable.box.run(f"tshark -r {file} -T fields -e frame.interface_name -e frame.packet_flags_direction")
    assert fields.split()[:4] == ["west", "0x00000001", "east", "0x00000002"]


def test_a_reload_changes_the_policy_and_a_bad_file_changes_nothing(lab, tmp_path):
    file, ports = tmp_path / "wire.conf", "port = a=iface:west\nport = b=iface:east\n"
    file.write_text(ports)
    cable = Cable(lab, "--config", file)
    assert cable.passes(BAD)
    assert reload(cable.wire, file, ports + "drop = apc_bad\n") == "surplus: reloaded"
    assert cable.stops(BAD)
    assert "wire.conf:3" in reload(cable.wire, file, ports + "dorp = ocs_bad\n")
    assert "'port' needs a restart" in reload(cable.wire, file, ports.replace("a=", "c="))
    assert cable.passes(GOOD) and cable.stops(BAD)
    assert "wait for a restart: burst" in reload(cable.wire, file, ports + "burst = 8\n")
    assert cable.passes(BAD)
    counters = cable.wire.stop()
    assert (counters["reloaded"], counters["reload_refused"]) == (2, 2)


def test_a_reload_brings_rules_and_keeps_paths_and_packets(lab, tmp_path):
    sites = Sites(lab).start()
    sites.router.narrow(1357)
    sites.near.stop()
    file, rule = tmp_path / "a.conf", "endpoint = inside=west,local=10.0.1.0/24,remote=10.0.2.0/24"
    file.write_text("")
    sites.near = sites.near_box.surplus(*WIRE, "--config", file)
    reload(sites.near, file, rule)
    flow = sites.flow(4)
    with Trickle(flow, 4000, 0.002) as trickle:
        wait_for(lambda: sites.pmtu() == 1357)
        for apc in ("on", "off") * 5:
            assert reload(sites.near, file, f"{rule},apc={apc}") == "surplus: reloaded"
            assert sites.pmtu() == 1357
    assert {len(flow.receive()) for _ in range(trickle.sent)} == {4000} and silent(flow.receiver)
    assert sites.near.show("counters")["apc_added"] > 0


def test_a_reload_changes_routes_and_loses_nothing(lab, tmp_path):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", 2, 1, 254)
    b.run("ip address add 10.9.0.1/32 dev west")
    file = tmp_path / "router.conf"
    base = "mode = router\naddress = west=10.0.1.254/24\naddress = east=10.0.2.254/24\n"
    file.write_text(base + "neighbor = 10.0.2.7=02:00:00:00:00:07\n")
    router = box.surplus(*WIRE, "--config", file)
    assert not a.ping("10.9.0.1")
    reload(router, file, base + "route = 10.9.0.0/16=10.0.2.1\n")
    assert "permanent" not in router.ask("show", "neighbors").stdout
    receiver = b.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.bind(("10.9.0.1", 0))
    flow = Flow(a.udp(4), receiver)
    assert flow.carries(10)
    with Trickle(flow, 10, 0.002) as trickle:
        for length in range(16, 31):
            assert reload(router, file, base + f"route = 10.9.0.0/{length}=10.0.2.1\n") == "surplus: reloaded"
    assert {len(flow.receive()) for _ in range(trickle.sent)} == {10}
    assert [route["prefix"] for route in router.show("routes") if route["kind"] == "static"] == ["10.9.0.0/30"]


def test_systemd_hears_of_start_reload_and_stop(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(10)
        with Instance(*IDLE, prefix=("env", f"NOTIFY_SOCKET={tmp_path}/notify")) as wire:
            wire.process.send_signal(signal.SIGHUP)
            assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"RELOADING=1", b"READY=1"]
        assert manager.recv(99) == b"STOPPING=1"


def test_a_capture_ends_with_its_backlog_and_a_refused_one_writes_nothing(lab, tmp_path):
    cable, file = Cable(lab, *WIRE), tmp_path / "live.pcapng"
    cable.wire.ask("capture", file, "--port", "north", status=2)
    assert not file.exists()
    capture = cable.watch("capture", file, "--port", "west")
    suspend(capture)
    for _ in range(2000):
        cable.sender.send(GOOD)
    wait_for(lambda: cable.wire.show("counters")["tx_packets"] == 2000)
    capture.send_signal(signal.SIGINT)
    capture.send_signal(signal.SIGCONT)
    assert "2000 frames captured, 0 missed" in capture.communicate(timeout=10)[1]
