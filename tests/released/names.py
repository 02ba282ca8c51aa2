"""Lists what a build calls its flags, counters, metrics and JSON fields. Needs root.

0.2.0.txt is its output with SURPLUS set to that release.
"""

import json
import re
import socket
import subprocess
import tempfile
from pathlib import Path

import packets
from lab import Lab
from program import SURPLUS, inspect, surplus, wait_for

SUBJECTS = ("counters", "ports", "nodes", "paths", "routes", "neighbors")


def fields(prefix, value):
    """The path of each field, at any depth."""
    if isinstance(value, list):
        return {name for each in value for name in fields(prefix, each)}
    if isinstance(value, dict):
        return {name for key, each in value.items() for name in {f"{prefix} {key}", *fields(f"{prefix} {key}", each)}}
    return set()


def flags():
    for command in re.findall(r"^  (\w+) ", surplus("--help").stdout, re.MULTILINE):
        yield f"command {command}"
        for flag in re.findall(r"^  (--[\w-]+)", surplus(command, "--help").stdout, re.MULTILINE):
            yield f"flag {command} {flag}"


def of_captures(directory):
    surplus("gen", directory / "sample.pcap")
    yield from fields("json inspect", inspect(directory / "sample.pcap"))
    yield from fields("json describe", json.loads(surplus("show", "counters", "--describe", "--json").stdout))
    bench = json.loads(surplus("bench", "--json", "--duration", "10ms").stdout)
    yield from (name for name in fields("json bench", bench) if not name.startswith("json bench counters "))


def of_a_running_router(box, directory):
    """It has every node, and traffic without end."""
    inside = [packets.ethernet(packets.ip(packets.udp(data, options)), to="020000000002")
              for data, options in ((bytes(1400), None), (b"data", packets.apc(b"else")))]
    source = packets.write_pcap(directory / "in.pcap", inside)
    with box.surplus("--port", f"a=dpdk:net_pcap0,infinite_rx=1,rx_pcap={source}", "--port", "b=dpdk:net_null0,no-rx=1",
                     "--mode", "router", "--address", "a=192.0.2.254/24", "--address", "b=198.51.100.254/24",
                     "--neighbor", "198.51.100.2=02:00:00:00:00:03", "--mss-clamp", "on", "--workers", 2,
                     "--endpoint", "inside=a,local=192.0.2.0/24,remote=0.0.0.0/0", "--endpoint-wait", "0s",
                     "--drop", "apc_bad", "--metrics", 9868) as router:
        wait_for(lambda: router.show("paths"))
        for subject in SUBJECTS:
            yield from fields(f"json show {subject}", router.show(subject))
            yield from fields(f"json socket {subject}", {key: 0 for key in router.request(["show", subject])})
        yield from fields("json trace", [*map(json.loads, router.ask("trace", 8, "--json").stdout.splitlines())])
        client = box.socket(socket.AF_INET)
        client.connect(("127.0.0.1", 9868))
        client.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        page = client.makefile().read()
        yield from (f"metric {name} {kind}" for name, kind in re.findall(r"# TYPE (\S+) (\S+)", page))
        yield from (f"label {name} {label}" for name, label in re.findall(r"\n(\w+)\{(\w+)=", page))


def of_a_probe(box):
    responder = box.start(SURPLUS, "respond", 7000, stdout=subprocess.PIPE)
    responder.stdout.readline()
    yield from fields("json probe", json.loads(surplus("probe", "::1", 7000, "--json", prefix=box.prefix).stdout))


def all_names(lab, directory):
    [box] = lab.hosts(1)
    box.run("ip link set lo up mtu 1500")
    return {*flags(), *of_captures(directory), *of_a_running_router(box, directory), *of_a_probe(box)}


if __name__ == "__main__":
    with Lab() as made, tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(all_names(made, Path(scratch)))))
