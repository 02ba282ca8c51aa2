"""Files and requests beyond the limits of docs/limits.md, under a cap on memory."""

import contextlib
import json
import re
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

import packets
import pytest
from packets import many_hosts
from program import CAPPED, SMALL_TABLES, SURPLUS, Instance, memory_kib, refusal, surplus, wait_for

CAPPED_FOR_INSPECT = ("prlimit", f"--data={1 << 30}")  # its two tables are of the default size
WIRE = ["port = a=pcap:", "port = b=pcap:"]
ROUTER = ["mode = router", *WIRE, "address = a=10.0.0.1/8"]


@pytest.mark.parametrize("lines, limit", [
    ([f"port = p{n}=pcap:" for n in range(33)], "32 ports"),
    (WIRE + ["workers = 33"], "32"),
    (WIRE + ["paths = 99999999999999999999999"], "16777216"),
    (WIRE + ["zero-checksum-ports = 1"] * 65, "64"),
    (WIRE + ["endpoint = inside=a,local=10.0.0.0/8,remote=11.0.0.0/8"] * 65537, "65536 rules"),
    (ROUTER + [f"address = a.{n % 4000 + 1}=11.{n >> 8}.{n & 255}.1/24" for n in range(4096)], "4096"),
    (ROUTER + [f"neighbor = {host}=02:00:00:00:00:01" for host in many_hosts(8193)], "8192"),
    (ROUTER + ["route = 11.0.0.0/8=" + ",".join(many_hosts(17))], "16"),
    (["port = " + "x" * 65 + "=pcap:"], "64 bytes"),
    (WIRE + ["mtu = a=65536"], "65535"),
    (WIRE + ["buffers = 16777217"], "16777216"),
    (WIRE + ["burst = 257"], "256"),
    (WIRE + ["reassembly-memory = 17G"], "16G"),
    (WIRE + ["reassembly-timeout = 3m"], "2m"),
    (WIRE + ["endpoint-buffers = 1048577"], "1048576"),
    (WIRE + ["burst = 0"], "from 1 to"),
    (WIRE + ["reassembly-per-pair = 511K"], "512K"),
    (WIRE + ["endpoint-wait = 11s"], "10s"),
    (WIRE + ["path-timeout = 25h"], "24h"),
    (WIRE + ["raise-timer = 9ms"], "10ms"),
    (WIRE + ["answer-rate = 100000001"], "100000000"),
    (WIRE + ["probe-bandwidth = 1001G"], "1000G"),
    (ROUTER + ["icmp-rate = 10000001"], "10000000"),
    (ROUTER + ["route-file = /dev/null"] * 65, "64 route files"),
    (["port = a=dpdk:net_pcap0," + ",".join(f"tx_pcap={n}" for n in range(70000)), WIRE[1]], "256"),
    (["mtu="] * 800000, "twice"),
    (["mtu="] * 1000001, "1000000 settings"),
    (["#" * 1023] * 16385, "16 MiB"),
    (["#" * (2 << 20)], "1 MiB"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_configuration_beyond_a_limit_is_refused(tmp_path, lines, limit):
    (tmp_path / "conf").write_text("\n".join(lines) + "\n")
    message = refusal("run", "--check", "--config", "conf", status=2, prefix=CAPPED, cwd=tmp_path)
    assert limit in message.split(": ", 1)[1]


def test_endless_zeros_are_refused():
    assert "not a text file" in refusal("run", "--config", "/dev/zero", status=2, prefix=CAPPED)
    assert "/dev/zero" in refusal("inspect", "/dev/zero", status=1, prefix=CAPPED)


@pytest.mark.parametrize("line, limit", [("11.0.0.0/8=10.0.0.2", "4000000 routes"), ("#" + " " * 9999, "512 MiB")],
                         ids=["routes", "comments"])
def test_an_endless_route_file_is_refused(tmp_path, line, limit):
    (tmp_path / "conf").write_text("\n".join([*ROUTER, "route-file = /dev/stdin"]))
    with subprocess.Popen(["yes", line], stdout=subprocess.PIPE) as endless:
        assert limit in refusal("run", "--check", "--config", tmp_path / "conf", status=2, prefix=CAPPED,
                                stdin=endless.stdout)


def test_tables_that_the_memory_cannot_hold_are_refused_at_the_start():
    assert "lower --reassembly-memory" in refusal("run", "--port", "a=pcap:", "--port", "b=pcap:", status=1,
                                                  prefix=CAPPED)


def test_a_section_with_too_many_interfaces_is_refused(tmp_path):
    section = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    (tmp_path / "many").write_bytes(section + struct.pack("<IIHHII", 1, 20, 1, 0, 0, 20) * 65537)
    assert "65,536 interfaces" in refusal("inspect", tmp_path / "many", status=1, prefix=CAPPED_FOR_INSPECT)


def test_a_record_that_claims_gigabytes_is_refused(tmp_path):
    file = packets.write_pcap(tmp_path / "huge.pcap", [])
    file.write_bytes(file.read_bytes() + struct.pack("<4I", 0, 0, 3 << 30, 3 << 30))
    assert "huge.pcap" in refusal("inspect", file, status=1, prefix=CAPPED_FOR_INSPECT)


def test_a_bench_too_large_for_memory_is_refused():
    assert "2 GiB" in refusal("bench", "apc", "--flows", 1000000, "--size", 9014, status=2, prefix=CAPPED)
    assert "2 GiB" in refusal("bench", "frag", "--flows", 1000000, "--size", 1514, status=2, prefix=CAPPED)


def test_inspect_has_the_limit_on_port_ranges_too():
    assert "64" in refusal("inspect", "-", *["--zero-checksum-ports", 1] * 65, status=2, prefix=CAPPED)


def test_a_capture_larger_than_the_memory_is_read_up_to_a_block_that_is_too_long(tmp_path):
    def block(kind, body):
        return struct.pack("<II", kind, 12 + len(body)) + body + struct.pack("<I", 12 + len(body))

    frame = packets.frame(bytes(60002))
    (tmp_path / "start").write_bytes(block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
                                     + block(1, struct.pack("<HHI", 1, 0, 0)))
    (tmp_path / "frames").write_bytes(block(3, struct.pack("<I", len(frame)) + frame) * 200)
    (tmp_path / "long").write_bytes(block(99, bytes(17 << 20)))
    with subprocess.Popen(["cat", "start", *["frames"] * 100, "long"], stdout=subprocess.PIPE, cwd=tmp_path) as stream:
        result = surplus("inspect", "-", "--json", status=1, prefix=CAPPED_FOR_INSPECT, stdin=stream.stdout)
    assert result.stdout.count("deliver") == 20000 and "16 MiB" in result.stderr


def router(directory, lines=()):
    (directory / "conf").write_text("\n".join([ROUTER[0], "port = a=dpdk:net_null0,no-rx=1", *ROUTER[3:], *lines]))
    return ("--config", directory / "conf", *SMALL_TABLES)


def test_sets_of_next_hops_beyond_the_limit_are_refused(tmp_path):
    gateways = many_hosts(200)
    pairs = [f"{one},{other}" for one in gateways for other in gateways if one < other][:16380]
    routes = [f"route = 11{host[2:]}={pair}" for host, pair in zip(many_hosts(16380), pairs)]
    with Instance(*router(tmp_path, routes), prefix=CAPPED) as box:
        assert "sets of next hops" in box.ask("route", "add", "12.0.0.0/8=10.9.9.9", status=2).stderr
        box.ask("route", "del", "11.0.0.2")
        box.ask("route", "add", "12.0.0.0/8=10.9.9.9")


def test_routes_beyond_a_limit_leave_the_old_ones(tmp_path):
    gateways = many_hosts(17)
    flags = router(tmp_path, ["route = 11.0.0.0/8=" + ",".join(gateways[:16])])
    with Instance(*flags, prefix=CAPPED) as box:
        before = box.show("routes")
        assert "16 next hops" in box.ask("route", "add", f"11.0.0.0/8={gateways[16]}", status=2).stderr
        router(tmp_path, [f"route-file = {tmp_path}/routes"])
        (tmp_path / "routes").write_text("".join(f"2001:{n >> 16}:{n & 0xFFFF:x}::1 dev a\n" for n in range(100000)))
        box.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "too little memory for the routes" in box.log(), 30)
        assert box.show("routes") == before


def test_a_table_larger_than_the_commands_memory_is_shown_whole(tmp_path):
    (tmp_path / "routes").write_text("".join(f"11{host[2:]}=10.0.0.2\n" for host in many_hosts(100000)))
    with Instance(*router(tmp_path, [f"route-file = {tmp_path}/routes"]), prefix=CAPPED) as box:
        little = ("prlimit", f"--data={32 << 20}")
        assert len(json.loads(box.ask("show", "routes", "--json", prefix=little).stdout)) == 100001
        assert box.ask("show", "routes", prefix=little).stdout.count("10.0.0.2 ") == 100000


def test_neighbours_beyond_the_limits_are_refused(tmp_path):
    hosts = many_hosts(20000)
    static = [f"neighbor = {host}=02:00:00:00:00:01" for host in hosts[:8192]]
    with Instance(*router(tmp_path, static), prefix=CAPPED) as box:
        assert "8192 static" in box.ask("neighbor", "add", "10.9.9.9=02:00:00:00:00:01", status=2).stderr
        box.ask("neighbor", "add", f"{hosts[0]}=02:00:00:00:00:02")
    routes = [f"route = 11.{n >> 12}.{n >> 4 & 255}.0/24={host}" for n, host in enumerate(hosts)]
    assert "neighbour table holds 16384" in refusal("run", *router(tmp_path, routes), status=2, prefix=CAPPED)


@pytest.mark.parametrize("sets, size, cause", [(16380, 1, "sets of next hops"), (1024, 16, "neighbour table")])
def test_check_accepts_just_what_a_start_does(tmp_path, sets, size, cause):
    gateways = many_hosts((sets + 1) * size)
    routes = [f"route = 11{host[2:]}={','.join(gateways[n * size:(n + 1) * size])}"
              for n, host in enumerate(many_hosts(sets + 1))]
    assert cause in refusal("run", "--check", *router(tmp_path, routes), status=2)
    surplus("run", "--check", *router(tmp_path, routes[:-1]))
    with Instance(*router(tmp_path, routes[:-1]), prefix=CAPPED) as box:
        assert len(box.show("neighbors")) == sets * size


def test_a_prefix_can_have_many_metrics(tmp_path):
    """They take about a second of processor time. A search through all of them for each would take minutes."""
    (tmp_path / "routes").write_text("".join(
        f"11.0.0.0/8 via 10.0.0.{2 + metric % 9} metric {metric}\n" for metric in range(100000)))
    with Instance(*router(tmp_path, [f"route-file = {tmp_path}/routes"]), prefix=("prlimit", "--cpu=40")) as box:
        assert [each["metric"] for each in box.request(["route", "get", "11.0.0.1"])["result"]][:2] == [0, 9]


def test_a_reload_with_no_room_for_its_routes_leaves_the_addresses(tmp_path):
    """Each reload has more routes, until one is refused. Its addresses take much of the room, too."""
    def configure(number):
        return router(tmp_path, [*[f"address = a=fd{number:02x}:{n:x}::1/64" for n in range(200)],
                                 *[f"route = 2001:{n:x}::1 dev a" for n in range(60 * number)]])

    with Instance(*configure(0), prefix=CAPPED) as box:
        limit = (memory_kib(box.process, "VmData") + 16384) << 10
        subprocess.run(["prlimit", f"--pid={box.process.pid}", f"--data={limit}:"], check=True)
        for number in range(1, 100):
            before = box.show("addresses")
            configure(number)
            box.process.send_signal(signal.SIGHUP)
            wait_for(lambda: len(re.findall("reloaded|reload refused", box.log())) == number)
            if "reload refused" in box.log():
                break
        assert "too little memory for the routes" in box.log() and box.show("addresses") == before


def test_the_control_socket_bounds_its_clients_and_their_requests(tmp_path):
    assert "107 bytes" in refusal("show", "ports", "--control", "x" * 108, status=2, prefix=CAPPED)
    with Instance(*router(tmp_path), prefix=CAPPED) as box, contextlib.ExitStack() as cleanup:
        clients = [cleanup.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(200)]
        for client in clients:
            client.connect(str(box.control))
            client.settimeout(10)
        assert {client.recv(1) for client in clients[:-32]} == {b""}
        assert "one line" in box.ask("route", "add", "x" * 9000, status=2).stderr
        assert "1000" in box.request(["trace", "start", "count=1001"])["error"]
        clients[-1].sendall(b'["show","ports"]\n')
        assert clients[-1].recv(10) == b'{"result":'


def test_the_metrics_port_does_too(lab, tmp_path):
    [host] = lab.hosts(1)
    host.run("ip link set lo up")
    host.surplus(*router(tmp_path), "--metrics", 9868, prefix=CAPPED)
    clients = [host.socket() for _ in range(200)]
    for client in clients:
        client.connect(("127.0.0.1", 9868))
    assert {client.recv(1) for client in clients[:-32]} == {b""}
    clients[-1].sendall(b"GET /" + b"x" * 8187)
    assert clients[-1].recv(12) == b"HTTP/1.1 400"


def test_an_unread_capture_loses_only_its_own_frames():
    with Instance("--port", "a=dpdk:net_null0", "--port", "b=dpdk:net_null1", *SMALL_TABLES, prefix=CAPPED) as wire:
        assert "result" in wire.request(["trace", "start"])
        wait_for(lambda: wire.show("counters")["capture_missed"])
        counters = wire.stop()
    assert counters["rx_packets"] == counters["tx_packets"]


def test_a_capture_ends_when_it_is_replaced_or_left_unread(tmp_path):
    with Instance(*router(tmp_path), prefix=CAPPED) as box:
        first, second = (box.request(["trace", "start"])["result"] for _ in range(2))
        assert "replaced" in box.request(["trace", "read", first])["error"]
        assert box.request(["trace", "read", second]) == {"result": []}
        time.sleep(5.1)
        box.show("ports")
        assert "unread" in box.request(["trace", "read", second])["error"]


def test_top_shows_so_many_paths_from_whichever_worker_has_them(tmp_path):
    def rows(hosts):
        source = packets.write_pcap(tmp_path / "in", [packets.frame(hosts=(host, "11.0.0.1"), ports=(port, 1))
                                                      for host in hosts for port in range(300)])
        with Instance("--port", f"a=pcap:rx={source}", "--port", "b=dpdk:net_null0,no-rx=1", "--workers", 2,
                      "--endpoint", "inside=a,local=10.0.0.0/8,remote=11.0.0.1,apc=on", *SMALL_TABLES,
                      prefix=CAPPED) as box:
            wait_for(lambda: box.show("counters")["paths_open"] == 300)
            return box.ask("top", "--count", 1, "--interval", "100ms").stdout.split("PATHS")[1].count("11.0.0.1")

    # These two are not of the same worker.
    assert rows(["10.0.0.2"]) == rows(["10.0.0.3"]) == 256


def test_the_librarys_limits_hold_too(lab):
    shown = subprocess.run([*CAPPED, Path(SURPLUS).parent / "tests/unit/unit_tests", "--gtest_filter=*Sockets*"],
                           capture_output=True, text=True, timeout=120)
    assert shown.returncode == 0 and "[       OK ] BothVersions/Sockets.Bound" in shown.stdout, shown.stdout
