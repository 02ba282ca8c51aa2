"""The programs that are compared, each set up to forward given frames from net_pcap into net_null."""

import functools
import itertools
import json
import shutil
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import packets
from forwarder import MEBIBYTES, Starter, Turn, started
from program import ROOT, SURPLUS
from traffic import FLOWS, Frames

BUILD = ROOT / "build"
EXAMPLES = Path("/usr/share/dpdk/examples")
SINK = "net_null0,no-rx=1"
SMALL_CAPTURE = 4 * FLOWS  # frames

# How far each of these counters must rise in one pass over the frames.
Proof = Mapping[str, int]


@dataclass
class Contender:
    name: str
    start: Starter  # its turns give the frames that it takes in a second
    frame_size: float = 0
    ceiling: "Contender | None" = None  # testpmd io, on the same frames


def ask(*arguments: str) -> Any:
    return json.loads(subprocess.run([SURPLUS, *arguments, "--json"], stdout=subprocess.PIPE, check=True).stdout)


@functools.cache
def about_program() -> Any:
    """The report of a short `surplus bench`."""
    return ask("bench", "--duration", "10ms")


def unproven(counters: dict[str, int], proof: Proof, frames: int) -> list[str]:
    """The counters that show a drop, or are off by more than the last pass, which is unfinished."""
    passes = counters["rx_packets"] / frames
    totals = {**counters, "tx_packets": counters["tx_packets"] - counters["probe_sent"] - counters["withdrawal_sent"]}
    return ([name for name, each in proof.items() if abs(totals[name] - passes * each) > each]
            + [name for name, total in counters.items() if name.startswith("drop_") and total])


def sizes_for(frames: Frames) -> tuple[int, int]:
    """Buffers, and MiB. net_pcap keeps its whole file in buffers."""
    return (8192, 384) if len(frames) <= SMALL_CAPTURE else (len(frames) + 16384, MEBIBYTES)


def example(name: str, variant: str = "", changes: Mapping[str, tuple[str, str]] | None = None) -> str:
    """Builds one of Debian's examples, once. `changes` are to what it has fixed in its source, by file."""
    version = subprocess.run(["pkg-config", "--modversion", "libdpdk"], capture_output=True, text=True, check=True)
    folder = BUILD / f"dpdk-{version.stdout.strip()}-examples" / (name + variant)
    program = folder / "build" / name
    if not program.exists():
        shutil.copytree(EXAMPLES / "common", folder.parent / "common", dirs_exist_ok=True)
        shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)
        # Virtual ports have no receive offloads.
        for file, (old, new) in [("main.c", ("RTE_ETH_RX_OFFLOAD_CHECKSUM", "0")), *(changes or {}).items()]:
            (folder / file).write_text((folder / file).read_text().replace(old, new))
        subprocess.run(["make", "-s", "-C", folder], check=True)
    return str(program)


class Bench:
    """Makes contenders, and keeps their files in a directory."""

    def __init__(self, directory: Path, kernels: str | None) -> None:
        self.directory, self.kernels = directory, kernels
        self.numbers = itertools.count()

    def new_path(self) -> Path:
        return self.directory / str(next(self.numbers))

    def text_file(self, lines: Sequence[str]) -> Path:
        path = self.new_path()
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    def source(self, *queues: Frames) -> str:
        return "net_pcap0,infinite_rx=1," + ",".join(
            f"rx_pcap={packets.write_pcap(self.new_path(), frames)}" for frames in queues)

    def surplus(self, queues: list[Frames], proof: Proof, flags: str = "", rules: Sequence[str] = (),
                rules_in_use: int = 0, name: str = "surplus") -> Contender:
        """It has a worker for each queue. A run fails unless its counters, and its rules' hits, show the work."""
        frames = [frame for queue in queues for frame in queue]
        control = str(self.new_path())
        command = [SURPLUS, "run", "--json", "--port", f"a=dpdk:{self.source(*queues)}", "--port", f"b=dpdk:{SINK}",
                   "--workers", str(len(queues)), "--control", control, *flags.split()]
        buffers, mebibytes = sizes_for(frames)
        if len(frames) > SMALL_CAPTURE:
            command += ["--buffers", str(buffers)]
        if rules:
            command += ["--config", str(self.text_file([f"endpoint = {rule}" for rule in rules]))]
        if self.kernels:
            command += ["--kernels", self.kernels]

        @contextmanager
        def start() -> Iterator[Turn]:
            cores = "0@0,1@1" if len(queues) == 1 else "0@0,1@0,2@1"
            # A table's pages are touched for the first time while it fills.
            with started([*command, "--"], ["--lcores", cores], [], 0.1 + len(frames) / 2e5, mebibytes) as run:
                yield lambda: run.turn()[0]
                run.process.send_signal(signal.SIGCONT)
                hits = [rule["hits"] for rule in ask("show", "rules", "--control", control)] if rules else []
            if (len(hits), sum(map(bool, hits))) != (len(rules), rules_in_use):
                raise SystemExit(f"{name}: {sum(map(bool, hits))} of {len(hits)} rules were in use")
            counters = json.loads(run.output.splitlines()[-1])
            if wrong := unproven(counters, proof, len(frames)):
                raise SystemExit(f"{name}: the work was not done, by {', '.join(wrong)}. Each {len(frames)} frames "
                                 f"should give {dict(proof)}, and the totals are {counters}")

        return Contender(name, start, sum(map(len, frames)) / len(frames),
                         self.testpmd("io", frames) if len(queues) == 1 else None)

    def peer(self, name: str, program: str, frames: Frames, cores: str, flags: str) -> Contender:
        eal = ["-l", cores, "--vdev", self.source(frames), "--vdev", SINK]

        @contextmanager
        def start() -> Iterator[Turn]:
            with started([program], eal, ["--", *flags.split()], mebibytes=sizes_for(frames)[1]) as run:
                yield lambda: run.turn()[0]
            if run.sent < 0.99 * run.received:
                raise SystemExit(f"{name} does not forward what it receives:\n{run.output}")

        return Contender(name, start)

    def testpmd(self, mode: str, frames: Frames) -> Contender:
        return self.peer(f"testpmd {mode}", "dpdk-testpmd", frames, "0-1",
                         f"--forward-mode={mode} --total-num-mbufs={sizes_for(frames)[0]} --no-flush-rx")

    def l3fwd(self, frames: Frames, ipv4_routes: list[str], is_large: bool = False) -> Contender:
        program = example("l3fwd") if not is_large else example("l3fwd", "-large", {
            "l3fwd_fib.c": ("max_routes = (1 << 16);", "max_routes = 1 << 21;"),
            "main.c": ("(unsigned)8192", f"{sizes_for(frames)[0]}u")})
        ipv4 = self.text_file([f"R{prefix} 1" for prefix in ipv4_routes])
        ipv6 = self.text_file(["R2001:0db8:0002:0000:0000:0000:0000:0000/48 1"])
        return self.peer("l3fwd", program, frames, "1", f"-p 3 -P --parse-ptype --config (0,0,1) --rule_ipv4 {ipv4} "
                         f"--rule_ipv6 {ipv6} {'--lookup fib' * is_large}")

    @staticmethod
    def crc(name: str, lengths: str, size: int) -> Contender:
        """One of the implementations in kernels_bench. Its turns give buffers a second."""
        def rate() -> float:
            result = subprocess.run(
                [BUILD / "perf" / "kernels_bench", "--benchmark_format=json", "--benchmark_min_time=0.1",
                 f"--benchmark_filter=^crc/{lengths}/{size}/{name}$"], capture_output=True, check=True)
            return 1e9 / float(json.loads(result.stdout)["benchmarks"][-1]["cpu_time"])

        return Contender(name.replace("isa-l", "ISA-L"), lambda: nullcontext(rate))
