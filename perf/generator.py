"""How fast `surplus bench --port` generates 64-byte frames, beside testpmd's txonly, and how exact it is."""

import json
import os
import shutil
import signal
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from forwarder import Turn, memory_arguments, rates_in_turns, runtime_directory, started
from lab import Lab
from program import SURPLUS

HEADER = "| Port | Mpps | testpmd txonly, Mpps | Ratio | Range | Target |\n|---|--:|--:|--:|--:|--:|\n"
EXACTNESS_HEADER = "| Through a Linux bridge | Greatest error | Target |\n|---|--:|--:|\n"
TESTPMD = ["--", "--total-num-mbufs=8192", "--disable-link-check", "--no-lsc-interrupt"]


@contextmanager
def ours(device: str) -> Iterator[Turn]:
    command = [SURPLUS, "bench", "--size", "64", "--duration", "1m", "--wait", "1ms", "--port",
               f"dpdk:{device}", "--"]
    with started(command, ["--lcores", "0@1,1@1"], []) as run:
        yield lambda: run.turn()[1]


@contextmanager
def theirs(device: str) -> Iterator[Turn]:
    with started(["dpdk-testpmd"], ["--lcores", "0@0,1@1", "--vdev", device],
                 [*TESTPMD, "--forward-mode=txonly"]) as run:
        yield lambda: run.turn()[1]


@contextmanager
def memif_sink(directory: Path) -> Iterator[str]:
    """testpmd takes the frames, on the other core. Yields the device for the generator."""
    path, prefix = directory / f"sink-{time.monotonic_ns()}", f"surplus-sink-{os.getpid()}"
    device = f"net_memif0,socket-abstract=no,socket={path},role="
    sink = subprocess.Popen(["dpdk-testpmd", *memory_arguments(256), "--file-prefix", prefix, "--lcores", "0@0,1@0",
                             "--vdev", f"{device}server", *TESTPMD, "--forward-mode=rxonly"],
                            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while not path.exists() and sink.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        yield f"{device}client"
    finally:
        sink.send_signal(signal.SIGKILL)
        sink.communicate()
        shutil.rmtree(runtime_directory(prefix), ignore_errors=True)


def generator_lines(directory: Path, pairs: int, seconds: float) -> list[str]:
    def into_null() -> list[float]:
        return rates_in_turns([partial(generator, "net_null0,no-rx=1") for generator in (ours, theirs)], seconds)[0]

    def into_memif() -> list[float]:
        """A sink takes one client, and two sinks would share a core. So here the generators do not take turns."""
        rates = []
        for generator in (ours, theirs):
            with memif_sink(directory) as device:
                rates += rates_in_turns([partial(generator, device)], seconds)[0]
        return rates

    lines = []
    for name, run_pair in (("`net_null`", into_null), ("memif, into `testpmd rxonly`", into_memif)):
        rates = [run_pair() for _ in range(pairs)]
        ratios = [mine / peers for mine, peers in rates]
        ratio = statistics.median(ratios)
        lines.append(f"| {name} | " + " | ".join(f"{statistics.median(side) / 1e6:.1f}" for side in zip(*rates))
                     + f" | {ratio:.2f} | {min(ratios):.2f}-{max(ratios):.2f} | 1{', missed' * (ratio < 1)} |\n")
    return lines


def exactness_lines() -> list[str]:
    with Lab() as lab:
        tester, box = lab.chain(1500)
        lab.cable(box, tester)
        box.bridge()

        def run(flags: str) -> Any:
            return json.loads(tester.run(f"{SURPLUS} bench --port iface:east --port iface:west --json {flags}"))

        runs = [run(f"--rate {rate} --loss 100%") for rate in ("10", "1K", "10Mbit", "0.5%")]
        pacing = max(abs(each["pps"] / each["asked_pps"] - 1) for each in runs)
        box.run("tc qdisc add dev east root tbf rate 20mbit burst 16kb latency 50ms")
        found = [run(f"--search --duration 1s --size {size}")["search"][0]["no_loss"]["mbps"]
                 for size in (60, 508, 1514)]
    return [f"| `--rate` 10, 1K, 10Mbit and 0.5% | {pacing:.2%} | 1% |\n",
            "| `--search` behind `tc tbf` at 20 Mbit/s, with frames of 60, 508 and 1514 bytes | "
            f"{max(abs(each / 20 - 1) for each in found):.2%} | 3% |\n"]
