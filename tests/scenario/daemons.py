"""Debian's daemons, which `scripts/test` unpacks into the build directory."""

import os
import sysconfig
import tempfile
from pathlib import Path

import pytest
from program import ROOT, wait_for

UNPACKED = ROOT / "build" / "daemons"


def program(name):
    found = [path for folder in ("usr/sbin", "usr/bin", "bin", "usr/lib/frr", "usr/lib/ipsec")
             if (path := UNPACKED / folder / name).exists()]
    if not found:
        pytest.skip(f"needs {name}, which scripts/test unpacks")
    return found[0]


class Daemon:
    """One with a directory of its own, which is also its /run. Its output is shown if the test fails."""

    def __init__(self, host, configuration):
        self.host = host
        self.directory = Path(host.lab.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.directory.chmod(0o777)
        self.file, self.log = self.directory / "conf", self.directory / "log"
        self.file.write_text(configuration + "\n")
        self.log.touch()
        host.lab.cleanup.callback(lambda: "PYTEST_CURRENT_TEST" in os.environ and print(self.log.read_text()[-3000:]))

    def prefix(self):
        return ["sh", "-ec", f'mount --bind {self.directory} /run; exec "$@"', "sh"]

    def start(self, name, *arguments):
        with open(self.log, "a") as log:
            return self.host.start(*self.prefix(), program(name), *arguments, stdout=log, stderr=log)


class Bird(Daemon):
    def __init__(self, host, configuration):
        super().__init__(host, "log stderr all;\n" + configuration)
        self.start("bird", "-f", "-c", self.file, "-s", self.directory / "socket")

    def ask(self, command):
        return self.host.run(f"{program('birdc')} -s {self.directory}/socket {command}")


class Frr(Daemon):
    def __init__(self, host, configuration, *protocols):
        super().__init__(host, configuration)
        # It insists on its own user and groups.
        (self.directory / "passwd").write_text("root:x:0:0::/:\nfrr:x:990:990::/:\n")
        (self.directory / "group").write_text("root:x:0:\nfrr:x:990:\nfrrvty:x:991:frr\n")
        (self.directory / "frr").mkdir(0o777)
        (self.directory / "frr").chmod(0o777)
        # Each daemon skips the lines that are for the others.
        for name in ("zebra", *protocols):
            self.start(name, "-f", self.file, "-P", 0, "--log", "stdout")
            wait_for((self.directory / "frr" / f"{name}.vty").exists, 30)

    def prefix(self):
        libraries = UNPACKED / "usr/lib" / sysconfig.get_config_var("MULTIARCH") / "frr"
        return ["sh", "-ec", f"mount --bind {self.directory} /run; mount -t tmpfs none /var/tmp;"
                "mount -t tmpfs none /var/lib; mkdir -m 777 /var/lib/frr;"
                "mount --bind /run/passwd /etc/passwd; mount --bind /run/group /etc/group;"
                f'LD_LIBRARY_PATH={libraries} exec "$@"', "sh"]


class Keepalived(Daemon):
    def __init__(self, host, configuration):
        super().__init__(host, configuration)
        self.process = self.start("keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
                                  "-f", self.file)
        host.lab.cleanup.callback(self.stop)

    def prefix(self):
        """From version 2.3 on, it does not start without a file that its package puts in /etc."""
        return [*super().prefix(), "sh", "-ec", f'mount --bind {UNPACKED}/etc /etc; exec "$@"', "sh"]

    def stop(self):
        """It has a child, which a kill would leave."""
        self.process.terminate()
        self.process.wait(20)
