"""Runs DPDK programs in turns, and reads their rates from DPDK's own port counters.

A shared machine's speed changes from second to second. So programs that are compared are all started and paused, and
then run for a moment each, again and again. All of them meet the same conditions.
"""

import contextlib
import functools
import itertools
import json
import os
import shutil
import signal
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any


HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
MEBIBYTES = 1536  # the most for one program
PAGES = MEBIBYTES  # for two
TURN_SECONDS = 0.04
NUMBERS = itertools.count()

# Lets a program run for one turn, and returns its rate.
Turn = Callable[[], float]
Starter = Callable[[], contextlib.AbstractContextManager[Turn]]


def free_hugepages() -> int:
    return int((HUGEPAGES / "free_hugepages").read_text()) if HUGEPAGES.exists() else 0


@functools.cache
def has_hugepages() -> bool:
    """It is decided once, so that every program gets the same kind of memory."""
    return free_hugepages() >= PAGES


@contextlib.contextmanager
def reserved_hugepages() -> Iterator[None]:
    """Reserves what is lacking, if it may, and gives that back at the end."""
    pool = HUGEPAGES / "nr_hugepages"
    if free_hugepages() >= PAGES or not os.access(pool, os.W_OK):
        yield
        return
    before = int(pool.read_text())
    try:
        pool.write_text(str(before + PAGES - free_hugepages()))
        yield
    finally:
        pool.write_text(str(before))


def memory_arguments(mebibytes: int) -> list[str]:
    return [*(["--in-memory"] if has_hugepages() else ["--no-huge", "--no-shconf"]), "-m", str(mebibytes), "--no-pci"]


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


@dataclass
class Forwarder:
    """A program that is paused between its turns."""

    process: "subprocess.Popen[bytes]"
    telemetry: Telemetry
    received: int = 0  # during all turns, over all ports
    sent: int = 0
    output: str = ""  # once it has ended

    def turn(self) -> tuple[float, float]:
        """Returns the packets received and sent in a second."""
        self.process.send_signal(signal.SIGCONT)
        time.sleep(TURN_SECONDS / 4)  # the other program has had the caches
        start = self.telemetry.totals()
        time.sleep(TURN_SECONDS)
        elapsed, received, sent = (after - before for before, after in zip(start, self.telemetry.totals()))
        self.process.send_signal(signal.SIGSTOP)
        self.received += int(received)
        self.sent += int(sent)
        return received / elapsed, sent / elapsed


@contextlib.contextmanager
def started(before_eal: list[str], eal: list[str], after_eal: list[str], warm_up: float = 0.2,
            mebibytes: int = 384) -> Iterator[Forwarder]:
    prefix = f"surplus-perf-{os.getpid()}-{next(NUMBERS)}"
    command = [*before_eal, *memory_arguments(mebibytes), "--file-prefix", prefix, *eal, *after_eal]
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=output)
        try:
            forwarder = Forwarder(process, await_traffic(process, runtime_directory(prefix) / "dpdk_telemetry.v2"))
            time.sleep(warm_up)
            process.send_signal(signal.SIGSTOP)
            yield forwarder
        except RuntimeError as error:
            output.seek(0)
            raise SystemExit(f"{' '.join(command)}: {error}\n{output.read()}") from error
        finally:
            process.send_signal(signal.SIGINT)
            process.send_signal(signal.SIGCONT)
            process.communicate()
            shutil.rmtree(runtime_directory(prefix), ignore_errors=True)
        output.seek(0)
        forwarder.output = output.read()


def rates_in_turns(starters: list[Starter], seconds: float) -> list[float]:
    """Each program's mean rate, over turns that add up to about `seconds` for each."""
    with contextlib.ExitStack() as running:
        turns = [running.enter_context(start()) for start in starters]
        rounds: list[list[float]] = []
        deadline = time.monotonic() + seconds * len(turns)
        while not rounds or time.monotonic() < deadline:
            rounds.append([turn() for turn in turns])
    return [statistics.mean(rates) for rates in zip(*rounds)]
