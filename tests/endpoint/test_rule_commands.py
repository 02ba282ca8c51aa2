"""`surplus rule`, and what a reload does with its changes."""

import json

from lab import silent
from machines import Machines
from program import Instance
from test_operation import IDLE


def rule(number, keys=""):
    return f"inside=a,local=10.0.0.0/24,remote=10.1.{number >> 8}.{number & 255}{keys}"


def configure(file, *rules):
    file.write_text("".join(f"endpoint = {each}\n" for each in rules))
    return file


def listed(instance):
    return [(row["remote"], row["origin"]) for row in json.loads(instance.ask("rule", "show", "--json").stdout)]


def test_a_host_serves_a_remote_from_add_until_del(lab):
    machines = Machines(lab).black_hole()
    machines.start_far()
    near = machines.a.surplus("east", machines.b.address[6], command="host")
    assert near.ask("rule", "add", "10.0.2.1,ports=1812").stdout == "added rule 2\n"
    flow = machines.flow(4, 1812)
    assert flow.carries(8000) and machines.flow(6).carries(8000)
    assert near.ask("rule", "del", "ports=1812,remote=10.0.2.1/32").stdout == "deleted rule 2\n"
    flow.send(8000)
    assert silent(flow.receiver) and machines.flow(6).carries(8000)
    assert "configuration still has" in near.ask("rule", "delete", machines.b.address[6]).stdout
    assert listed(near) == []


def test_a_reload_replaces_only_the_configurations_rules(tmp_path):
    file = configure(tmp_path / "conf", rule(1), rule(2))
    with Instance(*IDLE, "--config", file) as wire:
        assert json.loads(wire.ask("rule", "add", rule(3), "--json").stdout) == {"rule": 3, "origin": "command"}
        wire.ask("rule", "add", rule(4))
        wire.ask("rule", "del", rule(1, ",apc=on"))
        assert listed(wire) == [("10.1.0.2/32", "static"), ("10.1.0.3/32", "command"), ("10.1.0.4/32", "command")]
        configure(file, rule(1), rule(4, ",apc=on"))
        wire.ask("reload")
        assert listed(wire) == [("10.1.0.1/32", "static"), ("10.1.0.4/32", "static"), ("10.1.0.3/32", "command")]
        configure(file)
        wire.ask("reload")
        assert listed(wire) == [("10.1.0.3/32", "command")]


def test_a_refused_command_says_why_and_changes_nothing():
    with Instance(*IDLE, "--endpoint", rule(1)) as wire:
        for words, reason in [(("add", rule(1, ",apc=on")), "rule 1 is for the same traffic"),
                              (("del", rule(1, ",ports=53")), "there is no rule"), (("add", "10.0.0.1"), "KEY=VALUE"),
                              (("add", rule(2, ",pear=known")), "'peer'?"), (("add",), "too few")]:
            assert reason in wire.ask("rule", *words, status=2).stderr
        assert listed(wire) == [("10.1.0.1/32", "static")]
    with Instance(*IDLE) as wire:
        assert "--endpoint or --config" in wire.ask("rule", "add", rule(1), status=2).stderr


def test_commands_and_the_file_share_the_limit(tmp_path):
    file = configure(tmp_path / "conf", *map(rule, range(65535)))
    with Instance(*IDLE, "--mode", "router", "--address", "a=10.0.0.1/24", "--config", file) as router:
        assert router.ask("rule", "add", rule(1, ",ports=1")).stdout == "added rule 65536\n"
        assert "65536 rules" in router.ask("rule", "add", rule(1, ",ports=2"), status=2).stderr
        routes = router.show("routes")
        file.write_text(file.read_text() + f"endpoint = {rule(65535)}\nroute = 10.9.0.0/16=10.0.0.2\n")
        assert "65536 rules" in router.ask("reload", status=2).stderr
        assert router.show("routes") == routes
