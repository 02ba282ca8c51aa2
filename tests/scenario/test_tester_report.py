"""What `surplus bench --port` says of its results, and the file that it puts them in."""

import datetime
import re
import signal
import subprocess

import pytest
from program import SURPLUS, refusal
from tester import PORTS, Bench

SEARCH = ("--search", "--rate", 20, "--duration", "100ms")


def interrupt(bench, cue, *flags):
    """Presses Ctrl-C after the line that has `cue`."""
    running = bench.tester.start(SURPLUS, "bench", *PORTS, *flags, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    while cue not in running.stdout.readline():
        assert running.poll() is None
    running.send_signal(signal.SIGINT)
    said = running.stdout.read()
    running.wait()
    return said


def test_the_latency_is_that_of_a_trial_at_the_stated_rate(lab):
    """The first trial passes by filling a queue. The one after it, at the true rate, loses a frame."""
    bench = Bench(lab, flags=()).bridge("meta length > 900 numgen inc mod 100000 == 220 drop")
    bench.box.run("tc qdisc add dev east root tbf rate 2mbit burst 3000 limit 300000")
    [size] = bench.run("--search", "--size", 1020, "--rate", "3Mbit", "--duration", "500ms")["search"]
    for found in (size["no_loss"], size["with_loss"]):
        trial = [each for each in size["trials"] if each["latency_us"] == found["latency_us"]][-1]
        assert trial["asked_pps"] == pytest.approx(found["pps"], abs=0.1) and trial["lost"] == 0
    assert size["no_loss"] == size["with_loss"]


@pytest.mark.parametrize("flags, size, with_fcs", [(("minpmtu", "--size", 60, *SEARCH), 78, 82),
                                                   (("--size", 42, "--count", 10), 50, 64)])
def test_the_page_has_the_date_the_real_frame_size_and_the_link_speed(lab, tmp_path, flags, size, with_fcs):
    def now():
        return datetime.datetime.now(datetime.timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")

    before = now()
    result = Bench(lab, flags=()).bridge().run(*flags, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "10000 Mbit/s" in page and before <= result["date"] <= now() and result["date"] in page
    assert re.search(f"<tr><td>{size}<td>{with_fcs}<|is {size} bytes, or {with_fcs} on the link", page)
    about = result.get("search", [result])[0]
    assert (about["mean_size"], about["size_with_fcs"]) == (size, with_fcs)
    assert about["link_pps"] == round(10e9 / 8 / (with_fcs + 20))


def test_ctrl_c_before_the_first_result_leaves_the_file_as_it_was(lab, tmp_path):
    bench, report = Bench(lab).bridge(), tmp_path / "r.html"
    interrupt(bench, "flows", "--search", "--rate", 20, "--report", report)
    assert not report.exists()
    report.write_text("a full report")
    interrupt(bench, "flows", "--search", "--rate", 20, "--report", report)
    assert report.read_text() == "a full report" and list(tmp_path.iterdir()) == [report]


def test_partial_results_go_beside_an_earlier_report_and_full_ones_replace_it(lab, tmp_path):
    bench, report = Bench(lab).bridge(), tmp_path / "r.html"
    report.write_text("a full report")
    said = interrupt(bench, "size 2 of", *SEARCH, "--report", report)
    assert report.read_text() == "a full report" and "r.partial.html" in said
    assert re.search("interrupted.*<tr><td>60<", (tmp_path / "r.partial.html").read_text(), re.DOTALL)
    bench.run("--count", 10, "--report", report)
    assert "Load test" in report.read_text()


def test_a_report_that_cannot_be_written_is_refused_at_once(tmp_path):
    assert "cannot write" in refusal("bench", "--port", "dpdk:net_null0", "--report", tmp_path / "no" / "r", status=1)
