"""How an operator finds out why a rule does nothing."""

import json

import pytest
from lab import WIRE, hear
from packets import V4, V6, ethernet, frame, ip, udp
from program import wait_for
from test_operation import Cable, reload
from web import figures

RULE = f"inside=west,local={V4[0]},remote={V4[1]},ports=5000"


def hits(cable):
    return [(rule["outbound"], rule["inbound"], rule["reversed"]) for rule in cable.wire.show("rules")]


def test_rules_are_shown_with_hits_that_outlive_a_reload(lab, tmp_path):
    file = tmp_path / "a.conf"
    file.write_text(f"endpoint = {RULE}\n")
    cable = Cable(lab, *WIRE, "--config", file, "--workers", 2)
    assert cable.passes(frame(b"small")) and cable.passes(frame(b"other", ports=(1, 2)))
    cable.sender.send(frame(bytes(1400)))  # it waits, and so comes by twice
    cable.receiver.send(frame(b"reply", None, V4[::-1], (5000, 4000)))
    wait_for(lambda: hits(cable) == [(2, 1, 0)])
    reload(cable.wire, file, f"endpoint = inside=west,local=::/0,remote=::/0\nendpoint = {RULE},apc=on\n")
    assert cable.wire.show("rules")[1] == {
        "rule": 2, "inside": "west", "local": f"{V4[0]}/32", "remote": f"{V4[1]}/32", "ports": "5000",
        "peer": "discover", "apc": "on", "oversize": "frag", "quic": "pass", "wrap": "off", "hits": 3,
        "outbound": 2, "inbound": 1, "reversed": 0, "origin": "static", "name": None, "dns": None, "error": None}
    assert "0-65535" in cable.wire.ask("show", "rules").stdout


def test_the_most_rules_are_shown_watched_cleared_and_reloaded(lab, tmp_path):
    others = [f"endpoint = inside=west,local=10.0.0.0/8,remote=11.0.{n >> 8}.{n & 255}\n" for n in range(65534)]
    used = [f"endpoint = {RULE}\n", f"endpoint = inside=west,local={V6[1]},remote={V6[0]}\n"]
    file = tmp_path / "a.conf"
    file.write_text("".join(others + used))
    cable = Cable(lab, *WIRE, "--config", file, "--metrics", 9868)
    assert cable.passes(frame(b"small")) and cable.passes(frame(b"reversed", hosts=V6))
    wait_for(lambda: "endpoint rule 65536: it matches traffic only in reverse" in cable.wire.log())
    assert hits(cable) == [(0, 0, 0)] * 65534 + [(1, 0, 0), (0, 0, 1)]
    cable.wire.ask("clear", "counters")
    assert cable.passes(frame(b"again")) and cable.passes(frame(b"and again"))
    assert "reloaded" in reload(cable.wire, file, "".join(used + others[:300]))
    assert hits(cable) == [(2, 0, 0)] + [(0, 0, 0)] * 301
    page = figures(cable.box, "/rules.json")
    assert (page["rules"], len(page["rows"]), page["rows"][0]["outbound"]) == (302, 256, 3)


@pytest.mark.parametrize("rule", [RULE.replace("west", "east"), f"inside=west,local={V4[1]},remote={V4[0]}"])
def test_a_rule_that_matches_only_in_reverse_draws_a_hint(lab, rule):
    cable = Cable(lab, *WIRE, "--endpoint", rule)
    assert cable.passes(frame(bytes(1400))) and cable.passes(frame(b"again"))
    wait_for(lambda: "endpoint rule 1: it matches traffic only in reverse" in cable.wire.log())
    assert hits(cable) == [(0, 0, 2)]


def test_a_trace_says_why_a_datagram_was_left_alone(lab):
    cable = Cable(lab, *WIRE, "--endpoint", RULE, "--endpoint-wait", "0s")
    reasons = {"it fits the path": frame(b"small"), "no rule has these ports": frame(b"x", ports=(1, 2)),
               "this destination as remote": frame(b"x", hosts=(V4[0], "203.0.113.1")),
               "only in reverse": frame(b"x", hosts=V4[::-1]), "of its own": frame(b"x", b"", ports=(7, 5000)),
               "not unicast": ethernet(ip(udp(b"x")), to="ffffffffffff"), "has not answered": frame(bytes(1400))}
    trace = cable.watch("trace", len(reasons), "--json")
    for each in reasons.values():
        cable.sender.send(each)
    packets = sorted(map(json.loads, trace.communicate(timeout=10)[0].splitlines()), key=lambda each: each["packet"])
    for reason, packet in zip(reasons, packets, strict=True):
        [note] = [step["note"] for step in packet["steps"] if step["event"] == "noted"]
        assert note.startswith("left alone: ") and reason in note
    trace = cable.watch("trace", 1)
    cable.sender.send(frame(b"small"))
    assert "left alone: it fits the path\n" in trace.communicate(timeout=10)[0]


def test_one_line_names_the_key_for_a_port_without_checksums(lab):
    cable = Cable(lab, *WIRE, "--endpoint", f"inside=west,local={V6[0]},remote={V6[1]}")
    for port in (4000, 4001, 4002):
        datagram = udp(bytes(1400), hosts=V6, ports=(port, 5000))
        cable.sender.send(sent := ethernet(ip(datagram[:6] + bytes(2) + datagram[8:], V6)))
        assert hear(cable.receiver) == sent
    wait_for(lambda: "zero-checksum-ports" in cable.wire.log())
    assert cable.wire.show("counters")["passed_zero_checksum"] == 3
    assert cable.wire.log().count("zero-checksum-ports = 5000") == 1


def test_reprobe_refuses_what_it_cannot_do(lab):
    cable = Cable(lab, *WIRE)
    assert "no endpoint rules" in cable.wire.ask("reprobe", status=2).stderr
    assert "not a prefix" in cable.wire.ask("reprobe", "everything", status=2).stderr
