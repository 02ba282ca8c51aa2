"""The example program, built against the installed library."""

import os
import subprocess
from pathlib import Path

import pytest
from lab import WIRE
from program import ROOT, SURPLUS
from sites import Sites, rules


@pytest.fixture(scope="module")
def echo_client(tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")
    subprocess.run(["meson", "install", "--quiet", "--no-rebuild", "-C", Path(SURPLUS).parent, "--destdir", root],
                   check=True)
    [description] = root.rglob("libsurplus.pc")
    flags = subprocess.run(["pkg-config", "--cflags", "--libs", "libsurplus"],
                           capture_output=True, text=True, check=True,
                           env={**os.environ, "PKG_CONFIG_LIBDIR": description.parent, "PKG_CONFIG_SYSROOT_DIR": root})
    subprocess.run(["c++", "-std=c++20", "-Wall", "-Wextra", "-Werror", ROOT / "examples" / "echo_client.cpp",
                    *flags.stdout.split(), f"-Wl,-rpath,{description.parents[1]}", "-o", root / "echo"], check=True)
    assert "rte_" not in subprocess.run(["ldd", root / "echo"], capture_output=True, text=True).stdout
    return root / "echo"


def echo(sites, program, version, size):
    """Returns the program's exit status and output."""
    server = sites.b.udp(version)
    client = sites.a.start(program, sites.b.address[version], server.getsockname()[1], size,
                           stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    server.settimeout(0.1)
    while client.poll() is None:
        try:
            data, sender = server.recvfrom(1 << 16)
            if data:
                server.sendto(data, sender)
        except TimeoutError:
            pass
    return client.returncode, client.stdout.read()


def test_a_program_talks_to_an_ordinary_socket_with_and_without_an_appliance(lab, echo_client):
    sites = Sites(lab)
    sites.router.narrow(1357)
    sites.near_box.surplus(*WIRE)
    with sites.far_box.surplus(*WIRE, *rules("east", 2, 1, "apc=on")):
        sites.await_neighbours()
        for version in (4, 6):
            status, output = echo(sites, echo_client, version, 20000)
            assert status == 0 and "20000 bytes came back" in output
    sites.far_box.surplus(*WIRE)
    for version in (4, 6):
        assert echo(sites, echo_client, version, 1001)[0] == 0
    assert echo(sites, echo_client, 4, 20000) == (1, "cannot send: Message too long\n")
