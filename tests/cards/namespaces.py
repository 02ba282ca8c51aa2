"""The lab's hosts as network namespaces inside the guest, for what only the guest's kernel has."""

import contextlib
import json
import shlex
from pathlib import Path

from lab import SERIAL, Host, Lab
from program import assert_balanced, wait_for


class Namespace(Host):
    """A host that runs commands. It has no sockets here: `GuestLab.traffic` opens them in the guest."""

    def __init__(self, lab):
        self.lab, self.guest, self.name, self.address = lab, lab.guest, f"host{next(SERIAL)}", {}
        self.guest.run(f"ip netns add {self.name}")
        self.sysctl("ipv6/conf/default/accept_dad=0")
        self.run("ip link set lo up")

    def inside(self, command):
        return f"nsenter --net=/run/netns/{self.name} sh -ec {shlex.quote(command)}"

    def run(self, command, check=True, input=None):
        feed = "" if input is None else f"printf %s {shlex.quote(input)} | "
        return self.guest.run(feed + self.inside(command), 0 if check else None)

    def sysctl(self, *settings):
        self.run(";".join(f"echo {value} >/proc/sys/net/{path}"
                          for path, value in (setting.split("=") for setting in settings)))

    def start(self, command):
        return Process(self, command)

    def surplus(self, *arguments):
        return Surplus(self, *arguments)


class Process:
    """A command in the background, with a /run of its own. Its log is shown if the test fails."""

    def __init__(self, host, command):
        self.host, self.guest, self.directory = host, host.guest, f"/tmp/process{next(SERIAL)}"
        self.pid = int(self.guest.run(f"mkdir {self.directory}; cd {self.directory};"
                                      f"{self.inside(command)} >output 2>log & echo $!"))

    def inside(self, command):
        private = shlex.quote(f"mount --bind {self.directory} /run; exec {command}")
        return self.host.inside(f"exec unshare --mount sh -ec {private}")

    def run(self, command, status=0):
        """Runs a client that looks for this process under /run."""
        return self.guest.run(self.inside(command), status)

    def read(self, name):
        return self.guest.run(f"cat {self.directory}/{name}")

    def await_file(self, name):
        self.guest.run(f"for _ in $(seq 600); do [ ! -e {self.directory}/{name} ] || exit 0;"
                       f"kill -0 {self.pid} || break; sleep 0.1; done; cat {self.directory}/log; false")

    def end(self):
        """Returns the end of its log and of its output."""
        return self.guest.run(f"if kill {self.pid} 2>&-; then timeout 30 tail --pid {self.pid} -s 0.1 -f /dev/null; fi;"
                              f"cd {self.directory}; tail -c 3000 log output")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.host.name, self.end(), sep=":\n")


class Surplus(Process):
    """`surplus host`, with default settings."""

    def __init__(self, host, *arguments):
        super().__init__(host, f"surplus host {shlex.join(arguments)} --json --control /run/control")

    def peers(self):
        rows = json.loads(self.guest.run(f"surplus show peers --json --control {self.directory}/control"))
        return {row["address"]: row["state"] for row in rows}

    def await_peers(self, state, *addresses):
        self.await_file("control")
        expected = dict.fromkeys(addresses, state).items()
        with contextlib.suppress(AssertionError):
            return wait_for(lambda: expected <= self.peers().items(), 20)
        raise AssertionError(f"the peers are {self.peers()}, and not {state}")

    def stop(self):
        """Returns the final counters, which balance."""
        self.end()
        counters = json.loads(self.read("output").partition("\n")[2])
        assert_balanced(counters)
        return counters


class GuestLab(Lab):
    def __init__(self, guest):
        super().__init__()
        self.guest = guest
        guest.write("/tmp/traffic.py", Path(__file__).with_name("traffic.py").read_text())

    def hosts(self, count):
        return [Namespace(self) for _ in range(count)]

    def traffic(self, *calls):
        """Each call is a function's name in traffic.py, and its arguments. Returns their results."""
        return json.loads(self.guest.run(f"python3 -S /tmp/traffic.py {shlex.quote(json.dumps(calls))}"))
