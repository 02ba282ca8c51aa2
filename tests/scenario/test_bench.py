import json

import pytest
from program import surplus


def bench(*arguments, duration="100ms", **options):
    return json.loads(surplus("bench", *arguments, "--json", "--duration", duration, **options).stdout)


@pytest.mark.parametrize("workload, counter, frames_each", [
    ("plain", "tx_packets", 1), ("ocs", "ocs_ok", 1), ("apc", "apc_ok", 1), ("minpmtu", "min_pmtu_rewritten", 1),
    ("frag", "reassembled", 2), ("endpoint", "split", 1), ("endpoint-in", "apc_ok", 2), ("router", "tx_packets", 1),
    ("mix", "apc_ok", 6)])
def test_each_workload_does_its_work(workload, counter, frames_each):
    result = bench(workload, "--workers", 2, "--flows", 1000)
    counters = result["counters"]
    work = counters["rx_packets"] - result["latency_us"]["samples"]
    assert counters[counter] * frames_each == pytest.approx(work, rel=0.1)
    assert not [name for name, total in counters.items() if total and name.startswith("drop_")]
    assert 0 < result["latency_us"]["p50"] <= result["latency_us"]["p99"] <= result["latency_us"]["max"]


def test_the_rates_agree_with_the_frame_size():
    result = bench("--size", "imix", duration="1s")
    assert result["gbps"] / result["mpps"] == pytest.approx(358 * 8 / 1000, rel=0.05)
    assert result["fills_gbe"] <= result["line_gbps"]
    assert "cycles: rx" in surplus("bench", "--duration", "50ms").stdout
