"""tshark with the dissector must see what `inspect` sees."""

import json
import random
import subprocess

from corpus import RECEIVER, captures, needs_corpus
from packets import V4, V6, apc, ethernet, frag, frame, ip, ip_fragments, udp, write_pcap
from program import ORDINARY_USER, ROOT, inspect, ordinary_home, surplus
from test_endpoint_cases import VLAN, home_address, pppoe_mpls
from test_endpoint_frames import pieces

FIELDS = ["verdict", "fault", "data_length", "ocs.status", "apc.status", "mds", "mrds.size", "mrds.segments", "req",
          "res", "time.tsval", "time.tsecr", "exp.id", "frag.id", "frag.piece"]


def dissect(capture):
    """The fields of each frame. tshark runs no Lua as root, so there it runs as nobody."""
    with ordinary_home(capture, ROOT / "wireshark" / "udp_options.lua") as home:
        result = subprocess.run(
            ["tshark", "-n", "-r", capture.name, "-X", "lua_script:udp_options.lua", "-T", "json",
             "-e_ws.lua.error", *(f"-eudpopt.{name}" for name in FIELDS)],
            cwd=home, capture_output=True,
            env={"HOME": home, "PATH": "/usr/bin"}, **ORDINARY_USER)
    assert result.returncode == 0, result.stderr
    frames = [{name.removeprefix("udpopt."): values for name, values in each["_source"]["layers"].items()}
              for each in json.loads(result.stdout)]
    assert not [each for each in frames if "_ws.lua.error" in each]
    return frames


def options_of(fields):
    def numbers(*names):
        return [int(fields[name][-1].split()[0], 0) for name in names]

    options = {name: numbers(name)[0] for name in ("mds", "req", "res") if name in fields}
    options |= {name: numbers(*parts) for name, parts in (("mrds", ("mrds.size", "mrds.segments")),
                                                          ("time", ("time.tsval", "time.tsecr"))) if parts[0] in fields}
    return options | ({"exp": [int(each.split()[0], 0) for each in fields["exp.id"]]} if "exp.id" in fields else {})


def comparisons(line, frames):
    """Pairs of what the dissector and `inspect` say about one frame."""
    fields = frames[line["frame"] - 1]
    if not fields:
        yield [], [name for name in line["findings"] if not name.startswith(("ip_", "udp_checksum"))]
        return
    yield fields["verdict"], [line["verdict"]]
    own_ocs = fields.get("ocs.status", ["none"])[0]
    if own_ocs != "none":
        yield True, f"ocs_{own_ocs}" in line["findings"]
    yield own_ocs == "ok", "ocs_ok" in line["findings"]
    yield fields.get("fault", [line.get("reason")]), [line.get("reason")]
    if fields["verdict"] == [line["verdict"]] == ["deliver"]:
        yield int(fields["data_length"][0]), line["length"]
        yield fields.get("apc.status", ["absent"])[0], line["apc"]
        options = options_of(fields)
        # The options on pieces are shown where they stand, and `inspect` adds them up.
        on_pieces = [options_of(frames[int(number) - 1]) for number in fields.get("frag.piece", [])]
        if sizes := [each["mds"] for each in on_pieces if "mds" in each]:
            options["mds"] = min(sizes)
        yield options, line["options"]


def disagreements(capture):
    frames, lines = dissect(capture), inspect(capture)
    assert lines, "there is nothing to compare"
    return [(shown, line) for line in lines for shown, inspected in comparisons(line, frames) if shown != inspected]


@needs_corpus
def test_the_receiver_cases_agree():
    assert disagreements(RECEIVER) == []
    assert disagreements(RECEIVER.with_name("libcrafter.pcap")) == []


@needs_corpus
def test_ordinary_captures_show_no_options(tmp_path):
    subprocess.run(["mergecap", "-a", "-w", tmp_path / "all", *captures()], check=True)
    assert not any(dissect(tmp_path / "all"))


def test_generated_and_random_options_agree(tmp_path):
    surplus("gen", tmp_path / "sample")
    assert disagreements(tmp_path / "sample") == []

    chance = random.Random(7)
    parts = [apc(b"abc"), apc(b""), *map(bytes.fromhex, (
        "00", "01", "0101", "040405dc", "0505123402", "060600000001", "0706ffffffff", "080a0000000100000002",
        "7f041234", "7fff0007123400", "0405000000", "0403", "0204", "4d02", "4d01", "c002", "030a00140000000100"))]
    frames = [frame(b"abc", b"".join(chance.choices(parts, k=chance.randrange(5))), chance.choice([V4, V6]))
              for _ in range(1500)]
    frames += [ethernet(ip(frag(n // 6, offset := chance.choice([0, 8, 8, 10, 12]), b"ab",
                                chance.choice([None, offset + 2]))))
               for n in range(900)]
    frames += [ethernet(each, b"\x81\0\0\1") for hosts in (V4, V6)
               for each in ip_fragments(udp(bytes(3000), apc(bytes(3000)), hosts), 1000, hosts)]
    assert disagreements(write_pcap(tmp_path / "random", frames)) == []


def test_vlans_shims_and_home_addresses_agree(tmp_path):
    a, b = ([each[:12] + VLAN[number] + each[12:] for each in pieces(data, 2)]
            for number, data in ((10, b"aaaa"), (20, b"bbbbbb")))
    frames = [a[0], b[0], b[1], a[1], b[2], *pppoe_mpls(), *home_address(apc(b"hello"))]
    assert [fields["verdict"] for fields in dissect(write_pcap(tmp_path / "in.pcap", frames))] == [
        ["hold"]] * 3 + [["deliver"]] * 5
