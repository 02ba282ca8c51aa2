import pytest
from packets import frame, write_pcap
from program import CAPPED, SMALL_TABLES, Instance, refusal, surplus, wire

PORTS = ("--port", "a=pcap:", "--port", "b=pcap:")


@pytest.mark.parametrize("arguments, cause", [
    ((), "command is missing"),
    (("inspekt",), "'inspect'?"),
    (("inspect",), "argument is missing"),
    (("inspect", "a", "b"), "unexpected 'b'"),
    (("show", "port"), "'ports'?"),
    (("run",), "no ports"),
    (("run", "--port"), "--port"),
    (("run", "--port", "a=pcap:"), "no partner"),
    (("run", "--port", "pcap:rx=a"), "NAME=SPEC"),
    (("run", "--port", "a=pcpa:"), "'pcap'?"),
    (("run", "--config", "/none"), "cannot read /none"),
    (("run", *PORTS, "--port", "a=pcap:"), "port a is given twice"),
    (("run", *PORTS, "--brust", "5"), "'--burst'?"),
    (("run", *PORTS, "--burst", "0"), "--burst: '0' is not a whole number from 1 to 256"),
    (("run", *PORTS, "--mtu", "c=1500"), "no port named 'c'"),
    (("run", *PORTS, "--mtu", "a=-1"), "from 68"),
    (("run", *PORTS, "--drop", "apc_ok"), "unknown fault"),
    (("run", *PORTS, "--drop", "a\nb"), "unknown fault"),
    (("run", *PORTS, "--reassembly-timeout", "2"), "with its unit"),
    (("run", *PORTS, "--", "-l", "0"), "need 2 lcores")])
def test_wrong_usage_gets_one_line_and_status_2(arguments, cause):
    assert cause in refusal(*arguments, status=2)


SAMPLE = """# A comment; with more
[wire]
MTU = "b=100"   ; quoted, and with a comment
Min_PMTU = OFF
\tdrop=OCS_BAD, apc_bad # two at once
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "conf").write_bytes((SAMPLE + "mtuu = 5").replace("\n", newline).encode(encoding))
    assert refusal("run", "--config", tmp_path / "conf", *PORTS, "--check", status=2).endswith(
        "conf:6: unknown key 'mtuu'; did you mean 'mtu'?")


def test_flags_win_over_the_file(tmp_path):
    (tmp_path / "conf").write_text(SAMPLE + "port = a=pcap:rx=/none\n", "utf-16")
    source = write_pcap(tmp_path / "a", [frame(bytes(200)), frame(b"", b"\x02\x06junk")])
    assert len(wire(tmp_path, source, "--config", tmp_path / "conf")[0]) == 0
    assert len(wire(tmp_path, source, "--config", tmp_path / "conf", "--mtu", "a=999")[0]) == 0
    assert len(wire(tmp_path, source, "--config", tmp_path / "conf", "--mtu", "b=999",
                    "--drop", "ocs_bad")[0]) == 2


def test_check_touches_nothing(tmp_path):
    surplus("run", "--check", "--port", "a=pcap:", "--port", f"b=pcap:tx={tmp_path}/out")
    assert not (tmp_path / "out").exists()


def test_each_command_has_help_with_examples():
    listing = surplus("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
    for line in listing.splitlines():
        command = line.split()[0]
        assert f"surplus {command}" in surplus(command, "--help").stdout.split("Examples:")[1]


def test_an_mtu_is_no_more_than_a_buffer_holds():
    with Instance("--port", "a=pcap:", "--port", "b=dpdk:net_ring0", "--mtu", "a=65535", *SMALL_TABLES,
                  prefix=CAPPED) as wire:
        assert wire.show("ports")[0]["mtu"] == 65279


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_file_is_read_whole_wherever_its_lines_and_characters_fall(tmp_path, encoding):
    for shift in range(12):
        text = " " * shift + "#\U0001f600\r\n\xa0\r\n" * 30000 + "brust = 1\r\n"
        (tmp_path / "conf").write_bytes(text.encode(encoding))
        assert "conf:60001: unknown key" in refusal("run", "--config", tmp_path / "conf", status=2)
