"""What is installed of the library, and the example programs built against that."""

import re
import subprocess

import pytest
from installed import Library
from lab import WIRE
from program import ROOT
from sites import Sites, rules


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return Library(tmp_path_factory.mktemp("installed"))


@pytest.fixture(scope="module", params=["echo_client.cpp", "echo_client.c"])
def echo_client(library, request):
    program = library.build(ROOT / "examples" / request.param)
    assert "rte_" not in subprocess.run(["ldd", program], capture_output=True, text=True).stdout
    return program


@pytest.mark.parametrize("header", sorted(file.name for file in (ROOT / "include" / "surplus").iterdir()))
def test_each_public_header_stands_alone(header):
    compiled = subprocess.run(["c++", "-std=c++20", "-fsyntax-only", "-xc++", "/dev/null",
                               "-include", ROOT / "include" / "surplus" / header], capture_output=True, text=True)
    assert (compiled.returncode, compiled.stderr) == (0, "")


def test_the_installed_headers_are_the_documented_ones(library):
    section = (ROOT / "docs/tools.md").read_text().split("## libsurplus")[1].split("\n## ")[0]
    documented = set(re.findall(r"`(?:surplus/)?(\w+\.h(?:pp)?)`", section))
    assert {str(file.relative_to(library.headers)) for file in library.headers.rglob("*")} == documented


def test_programs_link_with_the_shared_library_alone(library):
    link, shared = sorted(library.directory.glob("libsurplus*"))
    assert (link.name, shared.name) == ("libsurplus.so", "libsurplus.so.1") and link.samefile(shared)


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
            assert status == 0 and "20000 bytes came back" in output, output
    sites.far_box.surplus(*WIRE)
    for version in (4, 6):
        assert echo(sites, echo_client, version, 1001)[0] == 0
    assert echo(sites, echo_client, 4, 20000) == (1, "cannot send: Message too long\n")
