"""Latency through a wire over memif, beside testpmd's. `surplus bench` is the tester, on the other core."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import Any

from forwarder import memory_arguments, runtime_directory
from program import SURPLUS

HEADER = "| Device | Greatest rate, Mpps | Load | p50, µs | p99, µs | p99.9, µs |\n|---|--:|--:|--:|--:|--:|\n"
PREFIX = f"surplus-latency-{os.getpid()}"


def device_command(name: str, sockets: list[Path]) -> list[str]:
    eal = [*memory_arguments(256), "--file-prefix", PREFIX, "--lcores", "0@0,1@1"]
    devices = [f"net_memif{index},role=server,socket-abstract=no,socket={path}" for index, path in enumerate(sockets)]
    if name == "surplus":
        return [SURPLUS, "run", "--port", f"a=dpdk:{devices[0]}", "--port", f"b=dpdk:{devices[1]}",
                "--", *eal]
    return ["dpdk-testpmd", *eal, "--vdev", devices[0], "--vdev", devices[1], "--", "--total-num-mbufs=8192",
            "--disable-link-check", "--no-lsc-interrupt"]


def load(name: str, directory: Path, seconds: float, rate: float | None = None) -> Any:
    """The tester's report of 64-byte frames with an APC. Each run has a device of its own."""
    sockets = [directory / f"{side}-{time.monotonic_ns()}" for side in "ab"]
    tester = [SURPLUS, "bench", "apc", "--json", "--duration", f"{seconds}s", "--loss", "100%",
              *(["--rate", str(int(rate))] if rate else []),
              *(word for path in sockets for word in ("--port", f"memif:{path},socket-abstract=no")),
              "--", *memory_arguments(256), "--lcores", "0@0,1@0"]
    device = subprocess.Popen(device_command(name, sockets), stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                              stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 30
        while not all(path.exists() for path in sockets):
            if device.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"{name} did not start")
            time.sleep(0.05)
        time.sleep(0.5)
        return json.loads(subprocess.run(tester, capture_output=True, check=True, timeout=seconds + 60).stdout)
    finally:
        device.send_signal(signal.SIGKILL)
        device.communicate()
        shutil.rmtree(runtime_directory(PREFIX), ignore_errors=True)


def latency_lines(directory: Path, seconds: float) -> list[str]:
    lines = []
    for name in ("surplus", "testpmd io"):
        greatest = load(name, directory, seconds / 2)["out_mpps"]
        for share in (0.1, 0.9):
            latency = load(name, directory, seconds, greatest * 1e6 * share)["latency_us"]
            lines.append(f"| {name} | {greatest:.1f} | {share:.0%} | "
                         + " | ".join(f"{latency[each]:.1f}" for each in ("p50", "p99", "p99.9")) + " |\n")
    return lines
