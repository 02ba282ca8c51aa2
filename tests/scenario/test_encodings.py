"""Configuration and route files give what they gave in 0.2.0, however they were saved."""

import os

import pytest
from packets import frame, write_pcap
from program import refusal, surplus

ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
PORTS = ("--port", "a=pcap:", "--port", "b=pcap:")
ROUTER = ("--mode", "router", *PORTS, "--address", "a=10.0.1.254/24", "--address", "b=10.0.2.254/24")
# Several of these mislead a detector that goes by statistics.
BEGINNINGS = ["", "\n", "\r\n" * 40, "\t" * 40, "\xa0", "#\n", "# café\n", "#" + "─" * 40 + "\n", "#一　一　一\n",
              "# 日本語の設定ファイルです。これはコメントです\n", "; Настройки маршрутизатора\r\n", "#\U0001f600\r"]

saved_in_any_way = pytest.mark.parametrize("encoding, mark", [(each, mark) for each in ENCODINGS
                                                              for mark in ("", "\ufeff")])


@saved_in_any_way
def test_a_short_file_is_read_whatever_it_begins_with(tmp_path, encoding, mark):
    for beginning in BEGINNINGS:
        (tmp_path / "conf").write_bytes(f"{mark}{beginning}burst=é".encode(encoding))
        assert "'é' is not a whole number" in refusal("run", "--config", tmp_path / "conf", status=2), beginning


@saved_in_any_way
def test_a_file_with_next_to_nothing_is_accepted(tmp_path, encoding, mark):
    for text in ("", "\r\n", "#\n", "#─"):
        (tmp_path / "conf").write_bytes((mark + text).encode(encoding))
        assert surplus("run", "--config", tmp_path / "conf", *PORTS, "--check").stderr == ""


@saved_in_any_way
def test_a_route_file_of_one_line_is_read(tmp_path, encoding, mark):
    (tmp_path / "routes").write_bytes(f"{mark}::/0=é".encode(encoding))
    line = refusal("run", *ROUTER, "--route-file", tmp_path / "routes", "--check", status=2)
    assert "routes:1:" in line and "'é'" in line


@pytest.mark.parametrize("encoding", [*ENCODINGS, "latin-1"])
def test_a_name_with_an_accent_finds_its_file(tmp_path, encoding):
    name = os.fsdecode("café".encode("latin-1" if encoding == "latin-1" else "utf-8"))
    write_pcap(tmp_path / name, [frame()])
    (tmp_path / "conf").write_bytes(f"port = a=pcap:rx={tmp_path}/café\nport = b=pcap:\n".encode(encoding))
    assert '"rx_packets":1,' in surplus("run", "--config", tmp_path / "conf", "--json").stdout.replace(" ", "")


@pytest.mark.parametrize("data, encoding", [("burst = 8\n".encode("utf-16-le") + b"#", "UTF-16LE"),
                                            ("burst = 8\n#".encode("utf-16-be") + b"\xd8\0\0\n", "UTF-16BE"),
                                            (("burst = 8\n" * 9).encode("utf-32-le") + b"\xff" * 4, "UTF-32LE")])
def test_broken_text_is_refused(tmp_path, data, encoding):
    (tmp_path / "conf").write_bytes(data)
    assert refusal("run", "--config", tmp_path / "conf", status=2).endswith(f"is not valid {encoding} text")
