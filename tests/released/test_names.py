"""What was written against release 0.1.0 keeps working."""

from pathlib import Path

import pytest
from installed import Library
from names import all_names

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return Library(tmp_path_factory.mktemp("installed"))


def test_a_program_that_uses_every_released_header_compiles_and_runs(lab, library):
    [host] = lab.hosts(1)
    host.run("ip link set lo up")
    lines = host.run(str(library.build(HERE / "program.cpp"))).splitlines()
    assert len(set(lines)) == 45 and all((library.headers / line).is_file() for line in lines), lines


def test_the_sockets_header_still_brings_what_it_did(library, tmp_path):
    (tmp_path / "short.cpp").write_text("""#include "socket.hpp"
        using namespace surplus;
        std::map<Peer, Way> ways; std::deque<RawSocket> sockets; std::optional<Receiver> receiver; Fd fd;
        int main() { return Signal::answer(Envelope{}, crc32c({}), {}, ethernet_mtu).size() > own_mrds.size; }""")
    assert library.build(tmp_path / "short.cpp").exists()


def test_every_released_key_counter_metric_and_field_is_still_there(lab, tmp_path):
    released = set((HERE / "0.1.0.txt").read_text().splitlines())
    assert len(released) > 400 and released - all_names(lab, tmp_path) == set()
