"""The alerting rules, judged by promtool."""

import json
import re
import subprocess

import pytest
from program import ROOT

RULES = ROOT / "packaging" / "surplus-alerts.yml"


def problem(kind, cause):
    return f'surplus_problems{{kind="{kind}",cause="{cause}"}}'


def test_the_rules_are_valid_and_documented():
    assert subprocess.run(["promtool", "check", "rules", RULES]).returncode == 0
    assert set(re.findall(r"surplus_\w+", RULES.read_text())) == {"surplus_port_up", "surplus_problems"}
    for alert in re.findall(r"alert: (\w+)", RULES.read_text()):
        assert f"`{alert}`" in (ROOT / "docs" / "operation.md").read_text()


# Each series has a sample every minute, for half an hour. A problem has none while it is not there.
@pytest.mark.parametrize("series, values, firing", [
    ("surplus_port_up{}", "1x30", []),
    ("surplus_port_up{}", "1x20 0x10", ["SurplusPortDown"]),
    ("surplus_port_up{}", "1x29 0", []),
    (problem("loss", "frag_expired"), "1x30", ["SurplusDropping"]),
    (problem("loss", "drop_over_mtu"), "_x25 1x5", []),
    (problem("loss", "drop_over_mtu"), "_x20 1 1 stale", []),
    (problem("peer", "firewall"), "_x20 3x10", ["SurplusPeerSilent"]),
    (problem("peer", "firewall"), "_x28 3x2", []),
    (problem("peer", "firewall"), "_x23 1 stale", []),
    (problem("peer", "firewall"), "_ 1 stale " * 11, ["SurplusPeerSilent"]),
    (problem("rule", "rule_reversed"), "1x30", ["SurplusRuleWrong"]),
    (problem("rule", "rule_missing"), "1x30", []),
    (problem("rule", "rule_mistyped"), "1x30", []),
    (problem("table", "path_table_full"), "_x28 1 stale", ["SurplusTableFull"]),
    (problem("table", "frag_evicted"), "_x10 1 stale", [])])
def test_an_alert_fires_for_its_fault_alone(tmp_path, series, values, firing):
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [{
        "interval": "1m",
        "input_series": [{"series": series, "values": values}],
        "promql_expr_test": [{
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "30m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing]}]}]}))
    assert subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"]).returncode == 0
