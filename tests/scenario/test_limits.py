"""Input beyond the limits of docs/limits.md, under a cap on memory."""

import json
import struct

import packets
import pytest
from program import CAPPED, assert_balanced, refusal, surplus

WIRE = ["port = a=pcap:", "port = b=pcap:"]
ROUTER = ["mode = router", *WIRE, "address = a=10.0.0.1/8"]


def hosts(count):
    return (f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in range(2, count + 2))


@pytest.mark.parametrize("lines, limit", [
    ([f"port = p{n}=pcap:" for n in range(33)], "32 ports"),
    (WIRE + ["workers = 33"], "32"),
    (WIRE + ["paths = 99999999999999999999999"], "16777216"),
    (WIRE + ["zero-checksum-ports = 1"] * 65, "64"),
    (WIRE + ["endpoint = inside=a,local=10.0.0.0/8,remote=11.0.0.0/8"] * 257, "256"),
    (ROUTER + [f"address = a.{n % 4000 + 1}=11.{n >> 8}.{n & 255}.1/24" for n in range(4096)], "4096"),
    (ROUTER + [f"neighbor = {host}=02:00:00:00:00:01" for host in hosts(8193)], "8192"),
    (ROUTER + ["route = 11.0.0.0/8=" + ",".join(hosts(17))], "16"),
    (["#" * (4 << 20)], "4 MiB"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_configuration_beyond_a_limit_is_refused(tmp_path, lines, limit):
    (tmp_path / "conf").write_text("\n".join(lines) + "\n")
    message = refusal("run", "--check", "--config", "conf", status=2, prefix=CAPPED, cwd=tmp_path)
    assert limit in message.split(": ", 1)[1]


def test_endless_files_are_refused():
    assert "4 MiB" in refusal("run", "--config", "/dev/zero", status=2, prefix=CAPPED)
    assert "/dev/zero" in refusal("inspect", "/dev/zero", status=1, prefix=CAPPED)


def test_a_record_that_claims_gigabytes_is_refused(tmp_path):
    file = packets.write_pcap(tmp_path / "huge.pcap", [])
    file.write_bytes(file.read_bytes() + struct.pack("<4I", 0, 0, 3 << 30, 3 << 30))
    assert "huge.pcap" in refusal("inspect", file, status=1, prefix=("prlimit", f"--data={1 << 30}"))


def test_a_bench_too_large_for_memory_is_refused():
    assert "2 GiB" in refusal("bench", "apc", "--flows", 1000000, "--size", 9014, status=2, prefix=CAPPED)


def test_full_tables_are_counted(tmp_path):
    first_pieces = [packets.ethernet(packets.ip(packets.frag(n, 8, b"data"))) for n in range(2000)]
    new_flows = [packets.frame(b"data", hosts=(host, "11.0.0.1")) for host in hosts(2000)]
    source = packets.write_pcap(tmp_path / "in.pcap", first_pieces + new_flows)
    result = surplus("run", "--json", "--port", f"a=pcap:rx={source}", "--port", "b=pcap:tx=/dev/null",
                     "--endpoint", "inside=a,local=10.0.0.0/8,remote=11.0.0.0/8,apc=on", "--paths", 100,
                     "--reassembly-memory", "512K", prefix=CAPPED)
    counters = json.loads(result.stdout)
    assert_balanced(counters)
    assert counters["frag_evicted"] > 1000 and counters["path_table_full"] == 1900
