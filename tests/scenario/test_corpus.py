import collections
import gzip
import json

import pytest
from corpus import RECEIVER, captures, frames_of, needs_corpus
from program import inspect, wire

pytestmark = needs_corpus


def test_inspect_agrees_with_every_receiver_case():
    cases = [json.loads(line) for line in RECEIVER.with_suffix(".jsonl").read_text().splitlines()]
    for case, line in zip(cases, inspect(RECEIVER), strict=True):
        name = case.pop("case")
        assert {field: line.get(field) for field in case} == case, name


def test_the_wire_counts_the_receiver_cases_as_inspect_does(tmp_path):
    lines = inspect(RECEIVER)
    counters = wire(tmp_path, RECEIVER, "--mtu", "b=9000")[1]
    found = collections.Counter(name for line in lines for name in line["findings"])
    assert {name: counters[name] for name in found} == found
    for result in ("ok", "bad"):
        assert counters[f"apc_{result}"] == sum(line.get("apc") == result for line in lines)


def test_inspect_agrees_with_libcrafter():
    lines = inspect(RECEIVER.with_name("libcrafter.pcap"))
    assert all("ocs_ok" in line["findings"] for line in lines)
    assert [(line["verdict"], line.get("reason")) for line in lines] == [
        ("drop", "unsafe_option"), ("deliver", None), ("deliver", "frag_with_data"),
        ("drop", "unsafe_option")]


@pytest.mark.parametrize("capture", captures(), ids=lambda path: path.name)
def test_ordinary_captures_have_no_options_gzipped_or_not(tmp_path, capture):
    lines = inspect(capture)
    assert not [line for line in lines if any(name.startswith("ocs") for name in line["findings"])]
    (tmp_path / "gz").write_bytes(gzip.compress(capture.read_bytes()))
    assert inspect(tmp_path / "gz") == lines


@pytest.mark.parametrize("capture", [*captures("yes", "jumbo"), RECEIVER], ids=lambda path: path.name)
def test_a_capture_crosses_byte_for_byte(tmp_path, capture):
    assert wire(tmp_path, capture, "--mtu", "b=9000")[0] == frames_of(capture, tmp_path)
