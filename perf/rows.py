"""What is compared: for each row, our run, the peer's run and the frames for both."""

import functools
import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import traffic
from forwarder import MEBIBYTES, Starter, Turn, started
from traffic import Frames

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "scenario"))
import packets  # noqa: E402

BUILD = ROOT / "build"
SINK = "net_null0,no-rx=1"
FLOWS = 1024
ROUTER = ("--mode router --address a=192.0.2.1/24 --address b=203.0.113.1/24 --address b=2001:db8:f::1/64 "
          "--route 198.19.0.0/16=203.0.113.2 --route 2001:db8:2::/48=2001:db8:f::2 "
          "--neighbor 203.0.113.2=02:00:00:00:00:03 --neighbor 2001:db8:f::2=02:00:00:00:00:03")
EVERYONE = "local=0.0.0.0/0,remote=0.0.0.0/0,peer=known,apc=require"


@functools.cache
def about_program() -> Any:
    """The report of a short `surplus bench`."""
    return json.loads(subprocess.run([BUILD / "surplus", "bench", "--json", "--duration", "10ms"],
                                     capture_output=True, check=True).stdout)


@dataclass
class Contender:
    name: str
    start: Starter  # its turns give frames a second
    frame_size: float = 0
    frames_each: int = 1  # for one unit of the work that is compared
    ceiling: "Contender | None" = None  # testpmd io, on the same frames


@dataclass
class Row:
    work: str
    target: float | None
    prepare: Callable[[], tuple[Contender, Contender]]


class Bench:
    def __init__(self, directory: Path) -> None:
        self.directory, self.files = directory, 0

    def generate(self, flags: str, flows: int = FLOWS) -> Frames:
        file = self.directory / "generated.pcap"
        subprocess.run([BUILD / "surplus", "gen", file, "--flows", str(flows), *flags.split()], check=True)
        return list(packets.read_pcap(file))

    def source(self, *queues: Frames) -> str:
        files = []
        for frames in queues:
            self.files += 1
            files.append(packets.write_pcap(self.directory / f"{self.files}.pcap", frames))
        return "net_pcap0,infinite_rx=1," + ",".join(f"rx_pcap={file}" for file in files)

    @staticmethod
    def sizes_for(frames: Frames) -> tuple[int, int]:
        """Buffers, and MiB. net_pcap keeps its whole file in buffers."""
        return (8192, 384) if len(frames) <= 2 * FLOWS else (len(frames) + 16384, MEBIBYTES)

    def ours(self, name: str, queues: list[Frames], proof: dict[str, int], flags: str = "",
             frames_each: int = 1) -> Contender:
        """`proof` names the counters that must rise once for every so many frames."""
        frames = [frame for queue in queues for frame in queue]
        command = [str(BUILD / "surplus"), "run", "--json", "--port", f"a=dpdk:{self.source(*queues)}", "--port",
                   f"b=dpdk:{SINK}", "--workers", str(len(queues)), *flags.split()]
        buffers, mebibytes = self.sizes_for(frames)
        if len(frames) > 2 * FLOWS:
            command += ["--buffers", str(buffers)]

        @contextmanager
        def start() -> Iterator[Turn]:
            cores = "0@0,1@1" if len(queues) == 1 else "0@0,1@0,2@1"
            # A table's pages are touched for the first time while it fills.
            with started([*command, "--"], ["--lcores", cores], [], 0.2 + len(frames) / 2e5, mebibytes) as run:
                yield lambda: run.turn()[0]
            counters = json.loads(run.output.splitlines()[-1])
            done = all(abs(counters[counter] * each - counters["rx_packets"]) <= len(frames)
                       for counter, each in proof.items())
            if not done or any(total for key, total in counters.items() if key.startswith("drop_")):
                raise SystemExit(f"{name}: the work was not done: {counters}")

        return Contender(name, start, sum(map(len, frames)) / len(frames), frames_each,
                         self.testpmd("io", frames) if len(queues) == 1 else None)

    def peer(self, name: str, program: str, frames: Frames, cores: str, flags: str, frames_each: int = 1,
             queues: int = 1) -> Contender:
        eal = ["-l", cores, "--vdev", self.source(frames, *[frames] * (queues - 1)), "--vdev", SINK]

        @contextmanager
        def start() -> Iterator[Turn]:
            with started([program], eal, ["--", *flags.split()], mebibytes=self.sizes_for(frames)[1]) as run:
                yield lambda: run.turn()[0]
            if run.sent * frames_each < 0.99 * run.received:
                raise SystemExit(f"{name} does not forward what it receives:\n{run.output}")

        return Contender(name, start, frames_each=frames_each)

    def testpmd(self, mode: str, frames: Frames) -> Contender:
        return self.peer(f"testpmd {mode}", "dpdk-testpmd", frames, "0-1",
                         f"--forward-mode={mode} --total-num-mbufs={self.sizes_for(frames)[0]} --no-flush-rx")

    def against_testpmd(self, mode: str, frames: Frames, proof: dict[str, int],
                        flags: str = "") -> tuple[Contender, Contender]:
        return self.ours("wire", [frames], proof, flags), self.testpmd(mode, frames)

    def example(self, name: str, variant: str = "", changes: dict[str, tuple[str, str]] | None = None) -> str:
        """Builds one of Debian's examples. `changes` are to what it has fixed in its source, by file."""
        folder = self.directory / "examples" / (name + variant)
        if not folder.exists():
            shutil.copytree("/usr/share/dpdk/examples/common", folder.parent / "common", dirs_exist_ok=True)
            shutil.copytree(f"/usr/share/dpdk/examples/{name}", folder)
            # Virtual ports have no receive offloads.
            for file, (old, new) in [("main.c", ("RTE_ETH_RX_OFFLOAD_CHECKSUM", "0")), *(changes or {}).items()]:
                (folder / file).write_text((folder / file).read_text().replace(old, new))
            subprocess.run(["make", "-s", "-C", folder], check=True)
        return str(folder / "build" / name)

    def l3fwd(self, program: str, frames: Frames, ipv4_routes: list[str], flags: str = "") -> Contender:
        self.files += 1
        rules = self.directory / str(self.files)
        rules.with_suffix(".4").write_text("".join(f"R{prefix} 1\n" for prefix in ipv4_routes))
        rules.with_suffix(".6").write_text("R2001:0db8:0002:0000:0000:0000:0000:0000/48 1\n")
        return self.peer("l3fwd", program, frames, "1",
                         f"-p 3 -P --parse-ptype --config (0,0,1) --rule_ipv4 {rules}.4 --rule_ipv6 {rules}.6 {flags}")

    def router(self, frames: Frames, flags: str = "") -> Contender:
        return self.ours("router", [frames], {"tx_packets": 1}, f"{ROUTER} {flags}")

    def against_l3fwd(self, version: int) -> tuple[Contender, Contender]:
        frames = self.generate(f"--ip {version} --frame-size 64")
        return self.router(frames), self.l3fwd(self.example("l3fwd"), frames, ["198.19.0.0/16"])

    def against_l3fwd_graph(self) -> tuple[Contender, Contender]:
        # Its routes are fixed, and it wants as many queues as there are lcores.
        frames = traffic.to_destinations([f"198.18.1.{flow % 250 + 1}" for flow in range(FLOWS)])
        return (self.router(frames, "--route 198.18.1.0/24=203.0.113.2"),
                self.peer("l3fwd-graph", self.example("l3fwd-graph"), frames, "0-1", "-p 3 -P --config (0,0,1)",
                          queues=2))

    def full_table(self) -> tuple[Contender, Contender]:
        table = traffic.ipv4_table(1_000_000)
        frames = traffic.to_random_routes(table, 65536)
        prefixes = [f"{traffic.dotted(network)}/{length}" for network, length in table]
        (self.directory / "routes").write_text("".join(f"{prefix}=203.0.113.2\n" for prefix in prefixes))
        program = self.example("l3fwd", "-large", {"l3fwd_fib.c": ("max_routes = (1 << 16);", "max_routes = 1 << 21;"),
                                                   "main.c": ("(unsigned)8192", f"{self.sizes_for(frames)[0]}u")})
        return (self.router(frames, f"--route-file {self.directory}/routes"),
                self.l3fwd(program, frames, prefixes, "--lookup fib"))

    def against_ip_frag(self, pieces: int) -> tuple[Contender, Contender]:
        ours = self.generate(f"--size {1460 * pieces - 2}")
        theirs = [packets.ethernet(fragment) for frame in ours[::pieces] for fragment in packets.ip_fragments(
            bytes(1480 * pieces), 1480, (".".join(map(str, frame[26:30])), "198.19.0.1"))]
        return (self.ours("wire", [ours], {"ocs_ok": 1, "reassembled": pieces}, frames_each=pieces),
                self.peer("rte_ip_frag", str(BUILD / "perf" / "ip_frag_peer"), theirs, "0-1", "", pieces))

    def verifying(self, size: int, name: str = "APC wire") -> Contender:
        return self.ours(name, [self.generate(f"--options apc --frame-size {size}")], {"ocs_ok": 1, "apc_ok": 1})

    def endpoint_out(self) -> tuple[Contender, Contender]:
        # Nobody answers probes here, so the size stays at the base of 1200, which gives two pieces.
        return (self.ours("endpoint", [self.generate("--size 1472")], {"split": 1, "apc_added": 1},
                          f"--endpoint inside=a,{EVERYONE} --endpoint-wait 0s"), self.verifying(1514))

    def endpoint_in(self) -> tuple[Contender, Contender]:
        return (self.ours("endpoint", [self.generate("--size 1472 --options apc --mtu 1200")],
                          {"apc_ok": 2, "tx_packets": 2}, f"--endpoint inside=b,{EVERYONE}", 2), self.verifying(1514))

    def two_workers(self) -> tuple[Contender, Contender]:
        # This stands in for a card: each queue has the flows that Toeplitz RSS with our key gives it.
        def bucket(frame: bytes) -> int:
            bits = int.from_bytes(frame[26:34], "big")
            return sum(bits >> 63 - at & 0x6D5A6D5A >> 16 - at % 16 & 1 for at in range(64)) % 2

        frames = self.generate("--options apc --frame-size 64")
        queues = [[frame for frame in frames if bucket(frame) == worker] for worker in (0, 1)]
        return self.ours("two workers", queues, {"apc_ok": 1}), self.verifying(64, "one worker")

    def many_flows(self) -> tuple[Contender, Contender]:
        def with_flows(flows: int) -> Contender:
            # Every first piece comes before any last one.
            frames = self.generate("--size 1000 --mtu 560", flows)
            return self.ours(f"{flows:,} flows", [frames[0::2] + frames[1::2]], {"reassembled": 2})

        return with_flows(100_000), with_flows(10_000)

    def costliest_options(self) -> tuple[Contender, Contender]:
        # Both limits at once: 64 NOPs among 32 options, of which one is the APC.
        data = bytes(2)
        options = b"\1\1" + packets.apc(data) + b"\1\1\x7f\xff\0\6\0\1" * 31
        frames = [packets.frame(data, options, ports=(10000 + flow, 7000)) for flow in range(FLOWS)]
        return self.ours("wire", [frames], {"apc_ok": 1}), self.verifying(len(frames[0]), "APC packet")

    @staticmethod
    def crc(lengths: str, size: int, kernels: str = "", peer: str = "isa-l") -> tuple[Contender, Contender]:
        def rate(contender: str) -> float:
            result = subprocess.run(
                [BUILD / "perf" / "kernels_bench", "--benchmark_format=json", "--benchmark_min_time=0.2",
                 f"--benchmark_filter=^crc/{lengths}/{size}/{contender}$"], capture_output=True, check=True)
            return 1e9 / float(json.loads(result.stdout)["benchmarks"][-1]["cpu_time"])

        kernels = kernels or about_program()["kernels"]
        return (Contender(kernels, lambda: nullcontext(lambda: rate(kernels))),
                Contender(peer.replace("isa-l", "ISA-L"), lambda: nullcontext(lambda: rate(peer))))

    def rows(self) -> list[Row]:
        def plain(flags: str = "") -> tuple[Contender, Contender]:
            return self.against_testpmd("io", self.generate("--frame-size 60"), {"tx_packets": 1}, flags)

        def verified(size: int | None, flags: str = "") -> tuple[Contender, Contender]:
            frames = self.generate(f"--options apc --frame-size {size}") if size else traffic.mixed(2 * FLOWS)
            return self.against_testpmd("csum", frames, {"ocs_ok": 1, "apc_ok": 1}, flags)

        without_avx512 = [
            Row("AVX2 only: plain 60-byte UDP", None, lambda: plain("--kernels avx2")),
            Row("AVX2 only: APC, 64 bytes", None, lambda: verified(64, "--kernels avx2")),
            Row("AVX2 only: APC, 1514 bytes", None, lambda: verified(1514, "--kernels avx2")),
            Row("AVX2 only: APC, mixed", None, lambda: verified(None, "--kernels avx2")),
            Row("AVX2 only: CRC32c, 1,408 bytes", 1.1, lambda: self.crc("equal", 1408, "avx2", "isa-l-sse")),
        ]
        return [
            Row("Wire, plain 60-byte UDP", 0.92, plain),
            Row("Wire, MinPMTU rewritten", 0.88, lambda: self.against_testpmd(
                "io", self.generate("--options min-pmtu --size 0"), {"min_pmtu_rewritten": 1})),
            Row("Checksum + OCS + APC, 64 bytes", 1.7, lambda: verified(64)),
            Row("Checksum + OCS + APC, 1514 bytes", 3.2, lambda: verified(1514)),
            Row("Checksum + OCS + APC, mixed", 2.2, lambda: verified(None)),
            Row("Router, IPv4, 64 bytes", 1, lambda: self.against_l3fwd(4)),
            Row("Router, IPv6, 64 bytes", 1, lambda: self.against_l3fwd(6)),
            Row("Router, IPv4, against a graph", None, self.against_l3fwd_graph),
            Row("Router, 1,000,000 routes", None, self.full_table),
            Row("FRAG reassembly, 2 pieces", 1.5, lambda: self.against_ip_frag(2)),
            Row("FRAG reassembly, 6 pieces", 1.5, lambda: self.against_ip_frag(6)),
            Row("CRC32c, 64 bytes, equal", 2, lambda: self.crc("equal", 64)),
            Row("CRC32c, 64 bytes, mixed", 2, lambda: self.crc("mixed", 64)),
            Row("CRC32c, 1,408 bytes, equal", 1.1, lambda: self.crc("equal", 1408)),
            Row("CRC32c, 1,408 bytes, mixed", 1.1, lambda: self.crc("mixed", 1408)),
            Row("Endpoint, split in two with APC", 0.65, self.endpoint_out),
            Row("Endpoint, the reverse", 0.5, self.endpoint_in),
            Row("Two workers, APC, 64 bytes", 1.85, self.two_workers),
            Row("100,000 open reassemblies", 0.75, self.many_flows),
            Row("The costliest option list", 0.3, self.costliest_options),
            *(without_avx512 if about_program()["kernels"] == "avx512" else []),
        ]
