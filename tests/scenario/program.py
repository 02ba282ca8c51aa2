"""Runs the program under test."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import packets

ROOT = Path(__file__).resolve().parents[2]
SURPLUS = os.environ.get("SURPLUS", str(ROOT / "build" / "surplus"))
# A prefix that leaves the program 512 MiB. That counts tables at their full size, used or not, and
# would count a sanitizer's terabytes of shadow.
CAPPED = () if Path(SURPLUS).parent.name.endswith("san") else ("prlimit", f"--data={512 << 20}")
SMALL_TABLES = ("--reassembly-memory", "1536K", "--peers", 20000)
# Arguments for `subprocess`.
ORDINARY_USER = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}


def surplus(*arguments, status=0, prefix=(), **options):
    options.setdefault("stdout", subprocess.PIPE)
    result = subprocess.run([*prefix, SURPLUS, *map(str, arguments)], stderr=subprocess.PIPE,
                            text=True, timeout=120, **options)
    assert result.returncode == status, result.stderr
    return result


def refusal(*arguments, status, **options):
    """The one line with which the program fails."""
    lines = surplus(*arguments, status=status, **options).stderr.splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def inspect(path, *flags):
    return [json.loads(line)
            for line in surplus("inspect", path, "--json", *flags).stdout.splitlines()]


def wire(directory, source, *flags, **options):
    """Sends a capture, or a list of frames, across a wire. Returns what left, and the counters."""
    if isinstance(source, list):
        source = packets.write_pcap(directory / "in.pcap", source)
    output = directory / "out.pcap"
    result = surplus("run", "--json", "--port", f"a=pcap:rx={source}", "--port",
                     f"b=pcap:tx={output}", *flags, **options)
    counters = json.loads(result.stdout)
    assert_balanced(counters)
    return packets.read_pcap(output), counters


def assert_balanced(counters):
    """Of a run that has ended: every frame is accounted for, and every buffer is back."""
    drops = sum(total for name, total in counters.items() if name.startswith("drop_"))
    assert (counters["rx_packets"] + counters["created"]
            == counters["tx_packets"] + counters["consumed"] + drops), counters
    assert counters["buffers_in_use"] == 0


def wait_for(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


@contextlib.contextmanager
def ordinary_home(*paths):
    """A directory that ORDINARY_USER may use, with copies of these files and folders."""
    with tempfile.TemporaryDirectory() as home:
        subprocess.run(["cp", "-RL", *paths, home], check=True)
        subprocess.run(["chmod", "-R", "a+rwX", home], check=True)
        yield home


def memory_kib(process, *fields):
    """The sum of these fields of the process's status file, such as VmRSS."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return sum(int(status.split(f"{field}:")[1].split()[0]) for field in fields)


def suspend(process):
    """Returns once every thread has stopped."""
    process.send_signal(signal.SIGSTOP)
    wait_for(lambda: {task.read_text().rpartition(")")[2].split()[0]
                      for task in Path(f"/proc/{process.pid}/task").glob("*/stat")} == {"T"})


class Instance:
    """A `surplus run` or `surplus host` in the background."""

    def __init__(self, *arguments, prefix=(), program=SURPLUS, command="run", stderr=None):
        self.directory = tempfile.TemporaryDirectory()
        self.control = Path(self.directory.name) / "control"
        self.log_file = Path(self.directory.name) / "log"
        with open(self.log_file, "w") as log:
            self.process = subprocess.Popen(
                [*prefix, program, command, "--json", "--control", self.control,
                 *map(str, arguments)], stdout=subprocess.PIPE, stderr=stderr or log, text=True)
        spoke = select.select([self.process.stdout], [], [], 60)[0]
        self.ready = self.process.stdout.readline() if spoke else ""
        if "ready" not in self.ready:
            self.kill()
            raise AssertionError(self.log())

    def log(self):
        return self.log_file.read_text()

    def await_log(self, words):
        """The log, once it has these words. A thread of its own writes it, after all else has shown an event."""
        return wait_for(lambda: words in (log := self.log()) and log)

    def ask(self, *words, **options):
        return surplus(*words, "--control", self.control, **options)

    def request(self, words):
        """Speaks the control socket's own protocol."""
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(30)
            client.connect(str(self.control))
            client.sendall(json.dumps(words).encode() + b"\n")
            return json.loads(client.makefile().read())

    def show(self, subject):
        return json.loads(self.ask("show", subject, "--json").stdout)

    def await_count(self, name, seconds=10):
        """All the counters, once that one is not zero."""
        return wait_for(lambda: (counters := self.show("counters"))[name] and counters, seconds)

    def stop(self, how=signal.SIGTERM):
        """Returns the final counters."""
        self.process.send_signal(how)
        output = self.process.communicate(timeout=30)[0]
        assert self.process.returncode == 0, self.log()
        counters = json.loads(output)
        assert_balanced(counters)
        return counters

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if self.process.returncode is None:
            if failure:
                print(self.log()[-4000:])
                self.kill()
            else:
                self.stop()
