"""The status page in headless Chromium. If SURPLUS_SCREENSHOTS names a directory, tests leave pictures there."""

import base64
import contextlib
import os
import re
import struct
import time
from pathlib import Path

import packets
import pytest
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

    def await_text(self, selector, pattern):
        wait_for(lambda: any(re.search(pattern, text) for text in self.texts(selector)), 60)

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
        page.await_text("#drops .row", "drop_policyFrames with a fault that --drop names.*1 in all")
        page.await_text("#rules .row", r"Rule 1 10.0.1.0/24 to 10.0.2.0/24.*[1-9][\d,]* outbound")
        sites.router.narrow(1300)
        page.await_text("#paths .history", "to 1357")
        page.await_text("#paths .row", "MTU 1300")

        assert page.texts("#ports .name")[0] == page.texts("#rules bdi")[0] == MARKUP and not page.texts("img")
        for width, scheme in ((1280, "light"), (320, "dark"), (390, "dark")):
            page.emulate(width, scheme)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            text, background = page.brightness("color"), page.brightness("backgroundColor")
            assert (text - background if scheme == "dark" else background - text) > 150
            page.photograph(f"pair-{width}-{scheme}")
        fetched = page.evaluate("performance.getEntriesByType('resource').map(each => each.name)")
        assert fetched and all(url.startswith("http://localhost:9868/") for url in fetched)
        assert not page.driver.get_log("browser")

        sites.far.stop()
        page.await_text("#paths .bad", "The peer does not answer")
        sites.near.stop()
        page.await_text("#stale", "surplus does not answer. These figures are from")
        page.photograph("stopped")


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
    wire = box.surplus("--port", "in=iface:west", "--port", "out=pcap:", "--metrics", 9868,
                       "--endpoint", "inside=in,local=10.0.0.0/8,remote=198.51.100.2,apc=on")
    sender, datagram, count = left.wiretap("east"), struct.pack("!HHHH", 4000, 5000, 8, 0), 100_000
    for n in range(count):
        sender.send(packets.ethernet(packets.ip(datagram, (f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}", "198.51.100.2"))))
        while n % 1000 == 999 and wire.request(["show", "counters"])["result"]["paths_open"] <= n - 500:
            time.sleep(0.01)
    with browsing(box) as page:
        page.await_text("#path-count", "^100,000 open")
        page.await_text("#paths .name", r"^10\.0\.0\.24:")
        assert len(page.texts("#paths .row")) == 25 and page.evaluate("document.querySelectorAll('*').length") < 1000
        page.driver.find_element("id", "later").click()
        page.await_text("#paths .row:first-child", r"^10\.0\.0\.25:")
        page.search("10.1.134.159")
        page.await_text("#paths .row:only-child", r"^10\.1\.134\.159:4000 to 198\.51\.100\.2:5000")
        page.emulate(1280, "dark")
        page.photograph("search")
        page.search(MARKUP)
        page.await_text("#paths", re.escape(MARKUP) + "' is not a prefix")
        assert not page.texts("img")
