"""The alerting rules, judged by promtool."""

import json
import re
import subprocess

import pytest
from program import ROOT, surplus

RULES = ROOT / "packaging" / "surplus-alerts.yml"


def metrics():
    """Each counter's."""
    return {f"surplus_{row['name']}" + "_total" * (row["kind"] != "level")
            for row in json.loads(surplus("show", "counters", "--describe", "--json").stdout)}


def test_the_rules_are_valid_and_use_metrics_that_exist():
    subprocess.run(["promtool", "check", "rules", RULES], check=True)
    assert set(re.findall(r"surplus_\w+", RULES.read_text())) - metrics() == {"surplus_port_up"}
    for alert in re.findall(r"alert: (\w+)", RULES.read_text()):
        assert f"`{alert}`" in (ROOT / "docs" / "operation.md").read_text()


# Each series has a sample every minute, for half an hour. All counters that are not named stay at zero.
@pytest.mark.parametrize("changed, firing", [
    ({}, []),
    ({"surplus_port_up": "1x20 0x10"}, ["SurplusPortDown"]),
    ({"surplus_port_up": "1x29 0"}, []),
    ({"surplus_drop_over_mtu_total": "0+20x30"}, ["SurplusDropping"]),
    ({"surplus_rx_missed_total": "0+20x30"}, ["SurplusDropping"]),
    ({"surplus_drop_over_mtu_total": "0+5x30", "surplus_drop_not_ours_total": "0+500x30"}, []),
    ({"surplus_rx_packets_total": "0x30"}, []),
    ({"surplus_paths_silent": "0x20 3x10"}, ["SurplusPeerSilent"]),
    ({"surplus_paths_silent": "0x28 3x2"}, []),
    ({"surplus_paths_silent": "0x23 1 0x6"}, []),
    ({"surplus_paths_silent": "0 1 0 " * 11}, ["SurplusPeerSilent"]),
    ({"surplus_path_table_full_total": "0x28 9x2"}, ["SurplusTableFull"]),
    ({"surplus_wait_room_full_total": "0x28 9x2"}, ["SurplusTableFull"]),
    ({"surplus_frag_evicted_total": "0x28 9x2"}, ["SurplusTableFull"]),
    ({"surplus_frag_evicted_total": "0x10 9x20"}, [])])
def test_an_alert_fires_for_its_fault_alone(tmp_path, changed, firing):
    series = {**dict.fromkeys(metrics(), "0x30"), "surplus_port_up": "1x30", "surplus_rx_packets_total": "0+1000x30",
              **changed}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [{
        "interval": "1m",
        "input_series": [{"series": name + '{instance="box"}', "values": values} for name, values in series.items()],
        "promql_expr_test": [{
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "30m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing]}]}]}))
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], check=True)
