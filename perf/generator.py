"""How fast `surplus bench --port` generates 64-byte frames, beside testpmd's txonly, and how exact it is."""

import json
import os
import shutil
import signal
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from forwarder import measure, memory_arguments, runtime_directory
from lab import Lab
from rows import BUILD

HEADER = "| Port | Mpps | testpmd txonly, Mpps | Ratio | Range | Target |\n|---|--:|--:|--:|--:|--:|\n"
EXACTNESS_HEADER = "| Through a Linux bridge | Greatest error | Target |\n|---|--:|--:|\n"
TESTPMD = ["--", "--total-num-mbufs=8192", "--disable-link-check", "--no-lsc-interrupt"]


def ours(device: str, seconds: float) -> float:
    command = [str(BUILD / "surplus"), "bench", "--size", "64", "--duration", "1m", "--wait", "1ms", "--port",
               f"dpdk:{device}", "--"]
    return measure(command, ["--lcores", "0@1,1@1"], [], seconds).sent


def theirs(device: str, seconds: float) -> float:
    return measure(["dpdk-testpmd"], ["--lcores", "0@0,1@1", "--vdev", device], [*TESTPMD, "--forward-mode=txonly"],
                   seconds).sent


def into_memif(generator: Callable[[str, float], float], directory: Path, seconds: float) -> float:
    """testpmd takes the frames, on the other core."""
    path, prefix = directory / f"sink-{time.monotonic_ns()}", f"surplus-sink-{os.getpid()}"
    device = f"net_memif0,socket-abstract=no,socket={path},role="
    sink = subprocess.Popen(["dpdk-testpmd", *memory_arguments(256), "--file-prefix", prefix, "--lcores", "0@0,1@0",
                             "--vdev", f"{device}server", *TESTPMD, "--forward-mode=rxonly"],
                            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while not path.exists() and sink.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        return generator(f"{device}client", seconds)
    finally:
        sink.send_signal(signal.SIGKILL)
        sink.communicate()
        shutil.rmtree(runtime_directory(prefix), ignore_errors=True)


def generator_lines(directory: Path, pairs: int, seconds: float) -> list[str]:
    ports: dict[str, Callable[[Callable[[str, float], float]], float]] = {
        "`net_null`": lambda generator: generator("net_null0,no-rx=1", seconds),
        "memif, into `testpmd rxonly`": lambda generator: into_memif(generator, directory, seconds)}
    lines = []
    for name, rate_of in ports.items():
        rates = [(rate_of(ours), rate_of(theirs)) for _ in range(pairs)]
        ratios = [mine / peers for mine, peers in rates]
        ratio = statistics.median(ratios)
        lines.append(f"| {name} | " + " | ".join(f"{statistics.median(side) / 1e6:.1f}" for side in zip(*rates))
                     + f" | {ratio:.2f} | {min(ratios):.2f}-{max(ratios):.2f} | 1{', missed' * (ratio < 1)} |\n")
    return lines


def exactness_lines() -> list[str]:
    if os.geteuid() != 0:
        return []
    with Lab() as lab:
        tester, box = lab.chain(1500)
        lab.cable(box, tester)
        box.bridge()

        def run(flags: str) -> Any:
            return json.loads(tester.run(f"{BUILD}/surplus bench --port iface:east --port iface:west --json {flags}"))

        runs = [run(f"--rate {rate} --loss 100%") for rate in ("10", "1K", "10Mbit", "0.5%")]
        pacing = max(abs(each["pps"] / each["asked_pps"] - 1) for each in runs)
        box.run("tc qdisc add dev east root tbf rate 20mbit burst 16kb latency 50ms")
        found = [run(f"--search --size {size}")["search"][0]["no_loss"]["mbps"] for size in (60, 508, 1514)]
    return [f"| `--rate` 10, 1K, 10Mbit and 0.5% | {pacing:.2%} | 1% |\n",
            "| `--search` behind `tc tbf` at 20 Mbit/s, with frames of 60, 508 and 1514 bytes | "
            f"{max(abs(each / 20 - 1) for each in found):.2%} | 3% |\n"]
