import pytest
from packets import V4, frame, read_pcap
from program import inspect, refusal, surplus


def generate(tmp_path, *flags):
    surplus("gen", tmp_path / "a", *flags)
    return inspect(tmp_path / "a")


def test_a_datagram_is_what_the_rfc_describes(tmp_path):
    generate(tmp_path, "--size", 0, "--options", "req", "--count", 1)
    expected = frame(b"", bytes.fromhex("060600000001"), V4, (10000, 7000))
    assert read_pcap(tmp_path / "a")[0][42:] == expected[42:]


def test_sizes_versions_and_flows_are_taken_in_turn(tmp_path):
    lines = generate(tmp_path, "--options", "apc", "--frame-size", "90,1514", "--ip", "4,6",
                     "--flows", 100)
    assert [len(each) for each in read_pcap(tmp_path / "a")] == [90, 90, 1514, 1514] * 25
    assert len({line["source"] for line in lines if line["apc"] == "ok"}) == 100


def test_a_datagram_over_the_mtu_is_split(tmp_path):
    lines = generate(tmp_path, "--size", 65000, "--mtu", 1280, "--count", 1, "--vlan", 5)
    assert max(map(len, read_pcap(tmp_path / "a"))) == 1280 + 18
    assert lines[-1]["length"] == 65000


@pytest.mark.parametrize("fault, reason", [
    ("udp", "udp_checksum_bad"), ("ocs", "ocs_bad"), ("apc", "apc_bad"), ("unsafe", "unsafe_option"),
    ("malformed", "option_malformed"), ("duplicate", "frag_duplicate"), ("overlap", "frag_overlap")])
def test_each_fault_is_found(tmp_path, fault, reason):
    lines = generate(tmp_path, "--fault", fault, "--fault-every", 5, "--count", 20)
    assert [line["reason"] for line in lines if "reason" in line] == [reason] * 4


def test_a_lost_piece_leaves_the_rest_held(tmp_path):
    assert {line["verdict"] for line in generate(tmp_path, "--fault", "lost")} == {"hold"}


def test_mistakes_get_one_line_and_leave_no_file(tmp_path):
    assert "'apc'?" in refusal("gen", tmp_path / "a", "--options", "acp", status=2)
    assert "65,535" in refusal("gen", tmp_path / "a", "--size", 65530, status=2)
    assert not (tmp_path / "a").exists()
    assert "No space" in refusal("gen", "/dev/full", status=1)
