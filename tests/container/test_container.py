"""The commands of docs/container.md work as written. scripts/test-container sets up what they need."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from lab import silent
from pages import CLIENT, SERVER, Ends, blocks
from program import ROOT, wait_for
from sites import Flow

PAGE, TOOLS = "docs/container.md", ROOT / "build-container"
[BUILD], [SECCOMP], [HOST], [ROUTER], [OPERATE] = (
    blocks(PAGE, heading) for heading in ("Building", "What it needs", "A host", "A router or a wire", "Operating it"))
HOST_CAPABILITIES = ("NET_ADMIN", "BPF", "PERFMON")
# Podman's default limits can be over the machine's, and crun does not run where cgroups v1 and v2 are mixed.
SETTINGS = """[containers]
default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
tmp_dir = "{directory}/tmp"
[network]
network_config_dir = "{directory}/networks"
"""


class Podman:
    """It keeps all its state in one directory, which is also where commands run."""

    def __init__(self, directory):
        self.directory = directory
        (directory / "conf").write_text(SETTINGS.format(directory=directory))

    def attempt(self, script, host=None):
        """`--network host` then means that host."""
        # Unlike `ip netns exec`, nsenter leaves the cgroups mounted.
        prefix = ["nsenter", f"--net=/run/netns/{host.name}"] if host else []
        podman = (f"podman() {{ CONTAINERS_CONF={self.directory}/conf {TOOLS}/podman/usr/bin/podman "
                  f'--root {self.directory}/root --runroot {self.directory}/run --storage-driver overlay "$@"; }}\n')
        return subprocess.run([*prefix, "bash", "-eo", "pipefail", "-c", podman + script], cwd=self.directory,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=600)

    def run(self, script, host=None):
        result = self.attempt(script, host)
        assert result.returncode == 0, result.stdout
        return result.stdout

    def start(self, command, host, name="surplus"):
        self.run(command.replace("--name surplus", f"--name {name}"), host)
        wait_for(lambda: "ready" in self.run(f"podman logs {name}") or not self.state(name)["Running"], 30)
        assert self.state(name)["Running"], self.run(f"podman logs {name}")

    def state(self, name="surplus"):
        return json.loads(self.run(f"podman container inspect {name}"))[0]["State"]

    def show(self, subject):
        return json.loads(self.run(f"podman exec surplus surplus show {subject} --json"))

    def capabilities(self):
        status = Path(f"/proc/{self.state()['Pid']}/status").read_text()
        numbers = dict(re.findall(r"#define CAP_(\w+)\s+(\d+)", Path("/usr/include/linux/capability.h").read_text()))
        held = int(re.search(r"CapEff:\s+(\w+)", status)[1], 16)
        return {name for name, number in numbers.items() if held >> int(number) & 1}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if os.geteuid() != 0 or "SURPLUS_PACKAGES" not in os.environ:
        pytest.skip("needs root, and what `scripts/test-container` sets up")
    # Podman refuses a long path.
    podman = Podman(tmp_path_factory.mktemp("c"))
    (podman.directory / "Containerfile").symlink_to(ROOT / "Containerfile")
    (podman.directory / "build-packages").symlink_to(os.environ["SURPLUS_PACKAGES"])
    podman.run(f"tar -c -C {TOOLS}/base . | podman import - base")
    podman.run(f"{BUILD.strip()} --build-arg BASE=localhost/base --network host --pull-never --layers=false")
    podman.run(SECCOMP)
    yield podman
    podman.run("podman rmi --all")


@pytest.fixture
def podman(built, lab):
    yield built
    built.run("podman rm --all --force --time 0")


def assert_black_hole(flow):
    assert flow.carries(100)
    flow.send(20000)
    assert silent(flow.receiver)


def assert_carries_large_datagrams(podman, flow):
    assert flow.carries(100)
    wait_for(lambda: [peer["state"] for peer in podman.show("peers")] == ["helping"], 30)
    assert flow.carries(20000) and Flow(flow.receiver, flow.sender).carries(20000)
    assert podman.show("counters")["split"] == 1


def test_the_image_is_no_larger_than_its_page_says(podman):
    base, image = (each["Size"] for each in json.loads(podman.run("podman image inspect base surplus")))
    assert 0 < image - base < 120e6


def test_two_hosts_cross_a_black_hole_and_leave_nothing_behind(podman, lab):
    ends = Ends(lab)
    assert_black_hole(ends.flow(4))
    found = ends.a.settled_state()
    podman.start(HOST, ends.a)
    podman.start(HOST.replace(SERVER, CLIENT), ends.b, "far")
    assert podman.capabilities() == set(HOST_CAPABILITIES)
    assert_carries_large_datagrams(podman, ends.flow(4))
    podman.run("podman stop surplus")
    assert podman.state()["ExitCode"] == 0 and ends.a.state() == found


@pytest.mark.parametrize("left_out", ["NET_ADMIN,", "BPF,", ",PERFMON", "--device /dev/net/tun"])
def test_a_host_needs_all_that_it_is_given(podman, lab, left_out):
    podman.run(HOST.replace(left_out, ""), Ends(lab).a)
    wait_for(lambda: not podman.state()["Running"], 30)
    assert podman.state()["ExitCode"] == 1 and "surplus: cannot" in podman.run("podman logs surplus")


def test_a_router_crosses_a_black_hole_and_reloads(podman, lab):
    a, box, router, b = lab.chain(1500, 1500, 1500)
    a.join("east", 1, 1, 254)
    router.forward()
    router.join("west", 2, 1, 254)
    router.join("east", 3, 254)
    b.join("west", 3, 1, 254)
    router.narrow(1357)
    settings = podman.directory / "surplus.conf"
    settings.write_text((ROOT / "packaging/examples/router.conf").read_text())
    podman.start(ROUTER, box)
    podman.start(HOST.replace(f"eth0 {SERVER}", "west 10.0.1.0/24"), b, "far")
    assert podman.capabilities() == {"NET_RAW", "NET_ADMIN", "BPF", "IPC_LOCK"}
    assert {port["driver"] for port in podman.show("ports")} == {"AF_XDP"}
    wait_for(lambda: a.ping(b.address[4]))
    assert_black_hole(Flow(a.udp(4), b.udp(4)))

    settings.write_text(settings.read_text() + "endpoint = inside=lan,local=10.0.1.0/24,remote=10.0.3.1\n")
    *operate, stop = OPERATE.splitlines()
    podman.run("\n".join(operate))
    wait_for(lambda: podman.show("rules"))
    assert_carries_large_datagrams(podman, Flow(a.udp(4), b.udp(4)))
    podman.run(stop)
    assert podman.state()["ExitCode"] == 0
