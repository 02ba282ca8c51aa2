"""Runs one DPDK program and reads its rate from DPDK's own port counters."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any


HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
MEBIBYTES = 1536  # for each program


def free_hugepages() -> int:
    return int((HUGEPAGES / "free_hugepages").read_text()) if HUGEPAGES.exists() else 0


def has_hugepages() -> bool:
    return free_hugepages() >= MEBIBYTES // 2


@contextlib.contextmanager
def reserved_hugepages() -> Iterator[None]:
    """Reserves what is lacking, if it may, and gives that back at the end."""
    pool = HUGEPAGES / "nr_hugepages"
    if has_hugepages() or not os.access(pool, os.W_OK):
        yield
        return
    before = int(pool.read_text())
    try:
        pool.write_text(str(before + MEBIBYTES // 2 - free_hugepages()))
        yield
    finally:
        pool.write_text(str(before))


def memory_arguments(mebibytes: int) -> list[str]:
    return [*(["--in-memory"] if has_hugepages() else ["--no-huge", "--no-shconf"]), "-m", str(mebibytes), "--no-pci"]


@dataclass
class Run:
    received: float  # packets a second, over all ports
    sent: float
    output: str


class Telemetry:
    def __init__(self, path: Path) -> None:
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.socket.connect(str(path))
        self.socket.recv(1 << 16)

    def ask(self, command: str) -> Any:
        self.socket.send(command.encode())
        return json.loads(self.socket.recv(1 << 16))[command.split(",")[0]]

    def totals(self) -> tuple[float, int, int]:
        """The time, and the packets received and sent so far."""
        ports = [self.ask(f"/ethdev/stats,{port}") for port in self.ask("/ethdev/list")]
        return (time.monotonic(), sum(port["ipackets"] for port in ports),
                sum(port["opackets"] for port in ports))


def runtime_directory(prefix: str) -> Path:
    base = "/var/run" if os.geteuid() == 0 else os.environ.get("XDG_RUNTIME_DIR", "/tmp")
    return Path(base, "dpdk", prefix)


def await_traffic(process: "subprocess.Popen[bytes]", path: Path) -> Telemetry:
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)
        try:
            telemetry = Telemetry(path)
            if telemetry.totals()[2] > 0:
                return telemetry
        except (OSError, TypeError):
            continue  # it is still starting
    raise RuntimeError("the program forwards nothing")


def measure(before_eal: list[str], eal: list[str], after_eal: list[str], seconds: float,
            warm_up: float = 0.2, mebibytes: int = 384) -> Run:
    prefix = f"surplus-perf-{os.getpid()}"
    command = [*before_eal, *memory_arguments(mebibytes), "--file-prefix", prefix, *eal, *after_eal]
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=output)
        try:
            telemetry = await_traffic(process, runtime_directory(prefix) / "dpdk_telemetry.v2")
            time.sleep(warm_up)
            start = telemetry.totals()
            time.sleep(seconds)
            end = telemetry.totals()
        except RuntimeError as error:
            output.seek(0)
            raise SystemExit(f"{' '.join(command)}: {error}\n{output.read()}") from error
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()
            shutil.rmtree(runtime_directory(prefix), ignore_errors=True)
        output.seek(0)
        elapsed = end[0] - start[0]
        return Run((end[1] - start[1]) / elapsed, (end[2] - start[2]) / elapsed, output.read())
