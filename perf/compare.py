#!/usr/bin/python3
"""Runs surplus and dpdk-testpmd in turn on the same ports and frames, and prints the ratios."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

from forwarder import measure

SURPLUS = str(Path(__file__).resolve().parents[1] / "build" / "surplus")
PAIRS = 5
SINK = "net_null0,no-rx=1"

# The work, flags for `gen`, testpmd's mode, and the counter that must rise with every packet.
ROWS = [
    ("Plain 60-byte UDP", "--frame-size 60", "io", "tx_packets"),
    ("MinPMTU rewritten", "--options min-pmtu --size 0", "io", "min_pmtu_rewritten"),
    ("UDP checksum + OCS + APC, 64 bytes", "--options apc --frame-size 64", "csum", "apc_ok"),
    ("UDP checksum + OCS + APC, 1514 bytes", "--options apc --frame-size 1514", "csum", "apc_ok"),
]


def ours(source: str, counter: str) -> float:
    run = measure([SURPLUS, "run", "--json", "--port", f"a=dpdk:{source}", "--port",
                   f"b=dpdk:{SINK}", "--"], ["-l", "0-1"], [], 1)
    counters = json.loads(run.output.splitlines()[-1])
    if counters[counter] != counters["rx_packets"]:
        raise SystemExit(f"the work was not done: {counters}")
    return run.sent


def testpmd(source: str, mode: str) -> float:
    return measure(["dpdk-testpmd"], ["-l", "0-1", "--vdev", source, "--vdev", SINK],
                   ["--", f"--forward-mode={mode}", "--total-num-mbufs=8192", "--no-flush-rx"], 1).sent


def main() -> None:
    print("| Work | Mpps | Peer | Mpps | Ratio |\n|---|--:|---|--:|--:|")
    with tempfile.NamedTemporaryFile() as file:
        source = f"net_pcap0,rx_pcap={file.name},infinite_rx=1"
        for work, flags, mode, counter in ROWS:
            subprocess.run([SURPLUS, "gen", file.name, "--flows", "1024", *flags.split()], check=True)
            pairs = [(ours(source, counter), testpmd(source, mode)) for _ in range(PAIRS)]
            mine, theirs = (statistics.median(rates) / 1e6 for rates in zip(*pairs))
            ratio = statistics.median(a / b for a, b in pairs)
            print(f"| {work} | {mine:.1f} | testpmd {mode} | {theirs:.1f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
