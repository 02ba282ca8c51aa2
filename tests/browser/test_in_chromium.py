"""The status page in headless Chromium. If SURPLUS_SCREENSHOTS names a directory, tests leave pictures there."""

import base64
import contextlib
import os
import re
import struct
import time
from pathlib import Path

import faults
import packets
import pytest
from ends import Ends, pairs
from lab import WIRE
from program import wait_for
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from sites import Sites, Trickle, rules

MARKUP = "<img src onerror>&amp;\"'"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def evaluate(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def texts(self, selector):
        return self.evaluate(f"[...document.querySelectorAll('{selector}')].map(each => each.textContent)")

    def await_text(self, selector, pattern, seconds=60):
        wait_for(lambda: any(re.search(pattern, text) for text in self.texts(selector)), seconds)

    def box(self, selector):
        return self.evaluate(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")

    def click(self, name):
        self.driver.find_element("id", name).click()

    def emulate(self, width, scheme):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 600})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def brightness(self, quality):
        return sum(map(int, re.findall(r"\d+", self.evaluate(f"getComputedStyle(document.body).{quality}")))) / 3

    def photograph(self, name):
        if directory := os.environ.get("SURPLUS_SCREENSHOTS"):
            whole = self.driver.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
            picture = self.driver.execute_cdp_cmd("Page.captureScreenshot", {
                "clip": {**whole, "scale": 1}, "captureBeyondViewport": True})
            Path(directory, f"{name}.png").write_bytes(base64.b64decode(picture["data"]))

    def search(self, text):
        field = self.driver.find_element("id", "address")
        field.clear()
        field.send_keys(text + "\n")


@contextlib.contextmanager
def browsing(host, name="localhost"):
    """The browser runs in the host's namespace, and so can reach nothing else."""
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--disable-background-networking",
                 "--no-proxy-server", "--host-resolver-rules=MAP rebound.example 127.0.0.1"):
        options.add_argument(flag)
    options.ignore_local_proxy_environment_variables()
    with host.entered(), webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options) as driver:
        driver.get(f"http://{name}:9868/")
        yield Page(driver)


@pytest.fixture
def sites(lab):
    made = Sites(lab)
    made.near_box.run("ip link set lo up")
    made.router.narrow(1357)
    made.near = made.near_box.surplus("--port", f"{MARKUP}=iface:west", "--port", f"{'w' * 64}=iface:east",
                                      *rules(MARKUP, 1, 2), "--metrics", 9868, "--drop", "apc_bad")
    made.far = made.far_box.surplus(*WIRE, *rules("east", 2, 1))
    made.await_neighbours()
    return made


def test_it_shows_a_pair_at_work_on_a_desk_and_on_a_phone_in_the_dark(sites):
    sites.a.wiretap("east").send(packets.frame(b"data", packets.apc(b"else")))
    with Trickle(sites.flow(4), 4000), Trickle(sites.flow(6), 2000), browsing(sites.near_box) as page:
        page.await_text("#paths .row", r"^10\.0\.1\.1:\d+ to 10\.0\.2\.1:\d+MTU 1357")
        page.await_text("#paths .row", r"^\[fd00:1::1\]:\d+ to .*MTU 1357")
        page.await_text("#ports .received", r"Received [1-9][\d.]* [kM]bit/s, [1-9]")
        page.await_text("#graph .busy", r"^endpoint_out leads to .*endpoint_out[1-9][\d.]* pps")
        page.await_text("#losses .row", "drop_policyFrames with a fault that --drop names. apc_bad: .*1 in all")
        page.await_text("#peers .row", r"^10\.0\.2\.1 helping.*MTU 1357, round trip [\d.]+ ms" r"Helped [1-9]")
        page.await_text("#paths .history", "ago1357now")
        assert page.texts("#verdict") == ["No problem"]
        page.await_text("#rules .row", r"Rule 1 10.0.1.0/24 to 10.0.2.0/24.*[1-9][\d,]* outbound")
        sites.router.narrow(1300)
        page.await_text("#paths .history", "fell from 1357 to 1300")
        page.await_text("#paths .row", "MTU 1300")

        assert page.texts("#ports .name")[0] == page.texts("#rules bdi")[0] == MARKUP and not page.texts("img")
        for width, scheme in ((1280, "light"), (320, "dark"), (390, "dark")):
            page.emulate(width, scheme)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            text, background = page.brightness("color"), page.brightness("backgroundColor")
            assert (text - background if scheme == "dark" else background - text) > 150
            assert page.box("#verdict")["top"] < page.box("#peers")["top"] < 300 < page.box("#graph")["top"]
            page.photograph(f"pair-{width}-{scheme}")
        fetched = page.evaluate("performance.getEntriesByType('resource').map(each => each.name)")
        assert fetched and all(url.startswith("http://localhost:9868/") for url in fetched)
        assert not page.driver.get_log("browser")

        for flow in page.texts("#paths .name"):
            for address in flow.split(" to "):
                page.search(address)
                page.await_text("#paths .row:only-child", "^" + re.escape(flow))
        page.search("")
        page.click("only-problems")
        page.await_text("#paths", "^No path matches")

        page.evaluate("getSelection().selectAllChildren(document.querySelector('#peers .name'))")
        sites.far.stop()
        page.await_text("#peers .row", r"^10\.0\.2\.1 stopped")
        page.await_text("#paths .bad", "No answer from the peer")
        assert page.evaluate("getSelection().toString()") == "10.0.2.1" and "MTU 1300" not in page.texts("main")[0]
        sites.near.stop()
        page.await_text("#stale", "surplus does not answer. These figures are from")
        page.photograph("stopped")
        page.evaluate("scrollTo(0, 100000)")
        assert page.evaluate("scrollY") > 500 and 0 <= page.box("#stale")["top"] < 100


@pairs
@pytest.mark.parametrize("fault", faults.FAULTS)
def test_the_page_and_status_name_each_cause_within_5_s_of_traffic(lab, kind, fault):
    ends = Ends(lab, kind).black_hole()
    with contextlib.ExitStack() as stack:
        verdicts = fault(ends)
        pages = {name: stack.enter_context(browsing(getattr(ends, name).machine))
                 for name in {verdict.end for verdict in verdicts}}
        start = time.monotonic()
        stack.enter_context(faults.traffic(ends))
        for name, cause, words in verdicts:
            pages[name].await_text(f"#problems [data-cause={cause}]", "(?i)" + re.escape(words))
            assert cause in faults.causes(getattr(ends, name).instance)
        seconds = time.monotonic() - start
        print(f"named after {seconds:.1f} s")
        for name, page in pages.items():
            page.emulate(390, "light")
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
            page.photograph(f"{fault.__name__}-{kind}-{name}")
    assert seconds < 5


@pytest.mark.parametrize("path", ["healthy", "black hole"])
def test_a_host_that_only_receives_says_what_the_pair_does(lab, path):
    ends = Ends(lab, "hosts")
    if path == "black hole":
        ends.black_hole()
    faults.start(ends.near, ends.far)
    with faults.traffic(ends), browsing(ends.b) as page:
        page.await_text("#peers .row", "needs no help.*MTU 1500.*Helped 0 out, 0 in" if path == "healthy" else
                        r"helping.*MTU 1357.*Helped 0 out, [1-9]\d+ in")
        assert page.texts("#verdict") == ["No problem"] and page.texts("#ports .name") == ["link"]
        page.emulate(1280, "light")
        page.photograph(f"receiver-{path}")


def test_a_site_that_points_its_name_at_loopback_gets_no_address(sites):
    assert sites.flow(4).carries(4000)
    with browsing(sites.near_box, "rebound.example") as page:
        page.await_text("#paths .row", r"^Path \d+MTU")
        shown = page.evaluate("document.body.innerText")
        assert "Addresses are hidden" in shown and not re.search(r"10\.0\.|fd00", shown)
        page.photograph("hidden")


def test_it_pages_and_searches_through_100000_paths(lab):
    left, box = lab.chain(1500)
    box.run("ip link set lo up")
    flags = ("--port", "in=iface:west", "--port", "out=pcap:", "--metrics", 9868,
             "--endpoint", "inside=in,local=10.0.0.0/8,remote=198.51.100.2,apc=on")
    wire = box.surplus(*flags)
    sender, datagram, count = left.wiretap("east"), struct.pack("!HHHH", 4000, 5000, 8, 0), 100_000
    for n in range(count):
        sender.send(packets.ethernet(packets.ip(datagram, (f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}", "198.51.100.2"))))
        while n % 1000 == 999 and wire.request(["show", "counters"])["result"]["paths_open"] <= n - 500:
            time.sleep(0.01)
    with browsing(box) as page:
        page.await_text("#path-count", "^Page 1 of 4,000, 100,000 paths")
        page.await_text("#paths .name", r"^10\.0\.0\.24:")
        assert len(page.texts("#paths .row")) == 25 and page.evaluate("document.querySelectorAll('*').length") < 1000
        place = page.box("#later")["left"]
        page.click("later")
        page.await_text("#paths .row:first-child", r"^10\.0\.0\.25:")
        assert page.box("#later")["left"] == place and page.texts("#path-count")[0].startswith("Page 2 of")
        page.search("10.1.134.128/27")
        page.await_text("#path-count", "^Page 1 of 2, 32 paths")
        page.click("later")
        page.await_text("#paths .row:last-child", r"^10\.1\.134\.159:")
        page.search("10.1.134.159")
        page.await_text("#paths .row:only-child", r"^10\.1\.134\.159:4000 to 198\.51\.100\.2:5000")
        page.emulate(1280, "dark")
        page.photograph("search")
        page.search(MARKUP)
        page.await_text("#paths", re.escape(MARKUP) + "' is not a prefix")
        assert not page.texts("img")

        page.search("")
        page.await_text("#path-count", "^Page 1 of 4,000")
        page.click("later")
        page.await_text("#path-count", "^Page 2 of 4,000")
        wire.stop()
        box.surplus(*flags)
        sender.send(packets.ethernet(packets.ip(datagram, ("10.9.9.9", "198.51.100.2"))))
        page.await_text("#paths .row:only-child", r"^10\.9\.9\.9:")
        assert page.texts("#path-count") == ["Page 1 of 1, 1 path"]
