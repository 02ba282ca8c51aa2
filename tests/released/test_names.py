"""What was written against release 0.2.0 keeps working."""

from pathlib import Path

from installed import Library
from names import all_names

HERE = Path(__file__).parent


def test_a_program_that_uses_the_public_headers_compiles_and_runs(lab, tmp_path):
    [host] = lab.hosts(1)
    host.run("ip link set lo up")
    lines = host.run(str(Library(tmp_path).build(HERE / "program.cpp"))).splitlines()
    assert lines == [f"{name}.hpp" for name in "address checksum dplpmtud findings options socket types".split()]


def test_every_released_key_counter_metric_and_field_is_still_there(lab, tmp_path):
    released = set((HERE / "0.2.0.txt").read_text().splitlines())
    assert len(released) > 400 and released - all_names(lab, tmp_path) == set()
