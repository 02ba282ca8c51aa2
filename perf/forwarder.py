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
from typing import Any, NamedTuple


HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
MEBIBYTES = 1536  # the most for one program
PAGE_MEBIBYTES = 2
PAGES = 2 * MEBIBYTES // PAGE_MEBIBYTES  # for two programs at once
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


class PortCounts(NamedTuple):
    received: int
    sent: int
    time: float


class Telemetry:
    def __init__(self, path: Path) -> None:
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.socket.connect(str(path))
        self.socket.recv(1 << 16)

    def ask(self, command: str) -> Any:
        self.socket.send(command.encode())
        return json.loads(self.socket.recv(1 << 16))[command.split(",")[0]]

    def counts(self) -> list[PortCounts]:
        """Each port's packets so far. Asking takes a noticeable part of a turn, so each has its own time."""
        answers = (self.ask(f"/ethdev/stats,{port}") for port in self.ask("/ethdev/list"))
        return [PortCounts(each["ipackets"], each["opackets"], time.monotonic()) for each in answers]


def runtime_directory(prefix: str) -> Path:
    base = "/var/run" if os.geteuid() == 0 else os.environ.get("XDG_RUNTIME_DIR", "/tmp")
    return Path(base, "dpdk", prefix)


def await_traffic(process: "subprocess.Popen[bytes]", path: Path) -> Telemetry:
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)
        try:
            telemetry = Telemetry(path)
            if any(port.sent for port in telemetry.counts()):
                return telemetry
        except (OSError, TypeError):
            continue  # it is still starting
    raise RuntimeError("the program forwards nothing")


@dataclass
class Forwarder:
    """A program that is paused between its turns."""

    process: "subprocess.Popen[bytes]"
    telemetry: Telemetry
    received: int = 0  # over all ports, until the end of its last turn
    sent: int = 0
    output: str = ""  # once it has ended

    def turn(self) -> tuple[float, float]:
        """Returns the packets received and sent in a second."""
        self.process.send_signal(signal.SIGCONT)
        time.sleep(TURN_SECONDS / 4)  # the other program has had the caches
        before = self.telemetry.counts()
        time.sleep(TURN_SECONDS)
        after = self.telemetry.counts()
        self.process.send_signal(signal.SIGSTOP)
        self.received, self.sent = sum(port.received for port in after), sum(port.sent for port in after)
        return (sum((end.received - start.received) / (end.time - start.time) for start, end in zip(before, after)),
                sum((end.sent - start.sent) / (end.time - start.time) for start, end in zip(before, after)))


def stop(process: "subprocess.Popen[bytes]") -> None:
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGCONT)
    try:
        process.communicate(timeout=0.2)
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGINT)  # or an endpoint waits for its peers to stop sending pieces
        process.wait()


@contextlib.contextmanager
def started(before_eal: list[str], eal: list[str], after_eal: list[str], warm_up: float = 0.1,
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
            stop(process)
            shutil.rmtree(runtime_directory(prefix), ignore_errors=True)
        output.seek(0)
        forwarder.output = output.read()


def rates_in_turns(starters: list[Starter], seconds: float, runs: int = 1) -> list[list[float]]:
    """Starts the programs once. A run gives each one's mean rate, over turns that add up to about `seconds`."""
    def run(turns: list[Turn]) -> list[float]:
        rounds: list[list[float]] = []
        deadline = time.monotonic() + seconds * len(turns)
        while not rounds or time.monotonic() < deadline:
            rounds.append([turn() for turn in turns])
        return [statistics.mean(rates) for rates in zip(*rounds)]

    with contextlib.ExitStack() as running:
        started_turns = [running.enter_context(start()) for start in starters]
        results = [run(started_turns) for _ in range(runs)]
    return results
