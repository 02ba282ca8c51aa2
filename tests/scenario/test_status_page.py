"""What the metrics port serves for the status page, and to whom. tests/browser has the page itself."""

import re
import time
import urllib.error
import urllib.request

import packets
import pytest
import web
from lab import WIRE
from machines import Machines
from program import refusal, wait_for
from sites import Trickle
from test_operation import IDLE

PAGES = ("/", "/status.js", "/status.css", "/status.json", "/rules.json", "/paths.json", "/diagnosis.json",
         "/metrics")


def pair(lab, *flags):
    machines = Machines(lab).black_hole()
    machines.a.run("ip link set lo up")
    machines.start_near("--metrics", "[::]:9868", *flags)
    machines.start_far()
    machines.await_peers(machines.near, "helping")
    machines.busy = machines.flow(4)
    assert machines.busy.carries(4000)
    return machines


@pytest.fixture
def box(lab):
    """It has a rule for 192.0.2.7, and no traffic."""
    [host] = lab.hosts(1)
    host.run("ip link set lo up")
    host.surplus(*IDLE, "--metrics", web.PORT, "--endpoint", "inside=a,local=10.0.0.0/8,remote=192.0.2.7")
    return host


def curl(host, flags, path="/rules.json"):
    """Returns the status, and whether the answer has the rule's address."""
    answer = host.run(f"curl -q -sS --noproxy '*' -w '%{{http_code}}' {flags} http://127.0.0.1:{web.PORT}{path}")
    return int(answer[-3:]), "192.0.2.7" in answer


def sees_addresses(host, server, *headers):
    everything = "".join(web.get(host, page, server, headers)[2] for page in PAGES)
    found = [address in everything for address in ("10.0.1.1", "10.0.2.1", "fd00:2::1")]
    searched = web.get(host, "/paths.json?address=10.0.2.1", server, headers)[0] == 200
    assert web.get(host, "/metrics/peers", server, headers)[0] == (200 if searched else 403)
    assert found == [searched] * 3 and web.figures(host, "/paths.json", server=server, headers=headers)["rows"]
    return searched


def test_only_loopback_clients_under_a_name_of_ours_see_addresses(lab):
    machines = pair(lab)
    for server, name in (("127.0.0.1", "localhost:9868"), ("127.0.0.1", "127.0.0.1"), ("::1", "[::1]:8000"),
                         ("::1", "LocalHost")):
        assert sees_addresses(machines.a, server, f"hOst:  {name} "), name
    for headers in (["Host: evil.example:9868"], ["Host: localhost.evil.example"], ["Host: 127.0.0.1.evil.example"],
                    ["Host: localhost:1@evil.example"], ["Host: 203.0.113.9"], ["Host:"],
                    ["X-Host: localhost", "Host: evil.example"]):
        assert not sees_addresses(machines.a, "127.0.0.1", *headers), headers
    for name in ("10.0.1.1:9868", "localhost"):
        assert not sees_addresses(machines.router, "10.0.1.1", f"Host: {name}")


def test_the_host_in_an_absolute_url_replaces_the_host_field(box):
    for url, field, expected in (("http://localhost:9868/rules.json", "evil.example", (200, True)),
                                 ("HTTP://[::1]/rules.json?x=/", "evil.example", (200, True)),
                                 ("http://evil.example/rules.json", "localhost", (200, False)),
                                 ("http://localhost:1@evil.example/rules.json", "localhost", (200, False)),
                                 ("http://evil.example/metrics/peers", "localhost", (403, False)),
                                 ("http://localhost/paths.json?from=x", "localhost", (400, False)),
                                 ("http://localhost", "localhost", (200, False)),
                                 ("http://localhost?x=/nothing", "localhost", (200, False))):
        assert curl(box, f"--request-target '{url}' -H 'Host: {field}'") == expected, url


def test_urllib_gets_the_same_directly_and_with_surplus_as_its_proxy(box):
    """A client sends its proxy absolute URLs."""
    for through_proxy in (False, True):
        def fetch(path, method="GET"):
            request = urllib.request.Request(f"http://127.0.0.1:{web.PORT}{path}", method=method)
            if through_proxy:
                request.set_proxy(request.host, "http")
            with box.entered(), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
                return answer.headers, answer.read()

        fields, body = fetch("/rules.json")
        assert b"192.0.2.7" in body and fields["Content-Length"] == str(len(body))
        assert (fields["Content-Type"], fields["X-Content-Type-Options"], fields["Cache-Control"]) == (
            "application/json", "nosniff", "no-store")
        assert fetch("/rules.json", "HEAD")[0].items() == fields.items()
        with pytest.raises(urllib.error.HTTPError, match="404: Not Found"):
            fetch("/nothing")


def test_only_http_1_0_may_leave_out_the_host_field_and_none_may_repeat_it(box):
    assert curl(box, "") == curl(box, "--http1.0") == (200, True)
    assert curl(box, "-H Host:") == curl(box, "-H Host: --request-target http://localhost/") == (400, False)
    assert curl(box, "--http1.0 -H Host:") == (200, False)
    assert curl(box, "--http1.0 -H Host:", "/metrics/peers") == (403, False)
    for version in ("1.0", "1.1"):
        for fields in (["Host: localhost", "host: localhost"], ["Host: evil.example", "Host: localhost"]):
            assert web.get(box, "/", headers=fields, version=version)[0] == 400
    assert web.get(box, "/", headers=[], method="HEAD")[::2] == (400, "")


def test_a_head_may_have_8_kib(box):
    room = 8192 - len("GET / HTTP/1.1\r\nHost: \r\n\r\n")
    assert web.get(box, "/", headers=["Host: " + "x" * room])[0] == 200
    with box.socket() as client:
        client.connect(("127.0.0.1", web.PORT))
        client.sendall(b"GET / HTTP/1.1\r\nHost: " + b"x" * (room + 1) + b"\r\n\r")
        assert client.recv(12) == b"HTTP/1.1 400"


def test_a_malformed_head_is_refused(box):
    for field in ("Host : localhost", "no colon", "Content-Length: many", "X: a\r\n " + "b" * 5000):
        assert web.get(box, "/", headers=["Host: localhost", field])[0] == 400, field


def test_keys_allow_other_clients_and_names(lab):
    machines = pair(lab, "--status-client", "10.0.1.254, fd00:1::/64", "--status-name", "Near.example")
    assert sees_addresses(machines.router, "10.0.1.1", "Host: 10.0.1.1:9868")
    assert sees_addresses(machines.router, "fd00:1::1", "Host: near.example:9868")
    assert not sees_addresses(machines.router, "10.0.1.1", "Host: evil.example")
    assert not sees_addresses(machines.b, "10.0.1.1", "Host: near.example")


@pytest.mark.parametrize("key, value, complaint",
                         [("client", "lan", "not a prefix"), ("name", "box:80", "without a port")])
def test_a_wrong_key_is_refused(key, value, complaint):
    assert complaint in refusal("run", "--port", "a=pcap:", "--port", "b=pcap:", f"--status-{key}", value, status=2)


def test_it_is_read_only_and_needs_nothing_from_elsewhere(lab):
    machines = pair(lab)
    for page in PAGES:
        status, head, body = web.get(machines.a, page)
        assert status == 200 and "default-src 'self'" in head
        assert set(re.findall(r"\w+://[\w.]+", body)) <= {"http://www.w3.org"}  # the name of SVG's namespace
        assert web.get(machines.a, page, method="HEAD")[::2] == (200, "")
        assert web.get(machines.a, page, method="POST")[0] == 400
    for query in ("from=x", "from=99999999999", "address=%ff%zz%", "address=10.0.0.0/33", "skip=-1",
                  "address=[::1", "address=10.0.0.1:65536", "address=:"):
        with machines.a.socket() as client:
            client.connect(("127.0.0.1", web.PORT))
            client.sendall(f"GET /paths.json?{query} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            assert client.recv(12) == b"HTTP/1.1 400"
    assert web.figures(machines.a, "/paths.json?from=4294967295") == {"rows": [], "next": None, "matches": 0}


def test_a_path_has_its_sizes_over_time_and_a_silent_peer_is_counted(lab):
    machines = pair(lab, "--path-timeout", "5s")

    def history():
        return web.figures(machines.a, "/paths.json")["rows"][0]["history"]

    def has_lasted(size):
        return any(change["pmtu"] == size and change["age_s"] >= 2 for change in history()[-1:])

    with Trickle(machines.busy, 4000):
        wait_for(lambda: has_lasted(1357), 30)
        machines.router.narrow(1300)
        wait_for(lambda: has_lasted(1300), 40)
        assert machines.near.show("counters")["paths_silent"] == 0
        machines.far.stop()
        wait_for(lambda: has_lasted(0), 30)
        assert [change["pmtu"] for change in history()][-3:] == [1357, 1300, 0]
        assert "\nsurplus_paths_silent 1\n" in web.get(machines.a, "/metrics")[2]
    wait_for(lambda: machines.near.show("counters")["paths_open"] == 0, 30)
    assert machines.near.show("counters")["paths_silent"] == 0


def test_rates_and_drops_are_there_before_anyone_looks(lab):
    left, box, _ = lab.chain(1500, 1400)
    box.run("ip link set lo up")
    box.surplus(*WIRE, "--metrics", web.PORT)
    sender = left.wiretap("east")
    for _ in range(100):
        sender.send(packets.frame(bytes(1458)))
    wait_for(lambda: web.figures(box, "/diagnosis.json")["uptime_s"] >= 6, 30)
    [loss] = web.figures(box, "/diagnosis.json")["losses"]
    assert (loss["name"], loss["total"]) == ("drop_over_mtu", 100) and "MTU" in loss["meaning"]
    west = web.figures(box, "/status.json")["ports"][0]
    assert 50 <= sum(west["rx_packets"]) * 2 <= 104 and not any(west["tx_packets"])


def test_each_request_for_paths_is_small_and_together_they_have_all(lab):
    left, box, _ = lab.chain(1500, 1500)
    box.run("ip link set lo up")
    wire = box.surplus(*WIRE, "--workers", 2, "--metrics", web.PORT,
                       "--endpoint", "inside=west,local=10.0.0.0/8,remote=198.51.100.2,apc=on")
    hosts, sender = [f"10.0.{n // 100}.{n % 100 + 1}" for n in range(300)], left.wiretap("east")
    for host in hosts:
        sender.send(packets.frame(b"data", hosts=(host, "198.51.100.2")))
    wait_for(lambda: len(wire.show("paths")) == len(hosts))
    pages = list(web.paths(box))
    assert max(map(len, pages)) == 25 and sorted(path["local"] for page in pages for path in page) == sorted(hosts)
    for address, matches in (("10.0.1.0%2F24", 100), ("10.0.1.7:4000", 1), ("10.0.1.7:5000", 0), (":5000", 300),
                             ("198.51.100.2:5000", 300), ("[2001:db8::1]:5000", 0), ("[2001:db8::1]", 0)):
        assert sum(map(len, web.paths(box, f"&address={address}"))) == matches, address


def test_an_idle_path_soon_stops_counting_as_silent(lab):
    machines = Machines(lab)
    host = machines.start_near()
    machines.flow(4).send(4000)
    wait_for(lambda: host.show("counters")["paths_silent"] == 1, 20)
    wait_for(lambda: time.sleep(1) or host.show("counters")["paths_silent"] == 0, 60)
    assert [path["peer"] for path in host.show("paths")] == ["silent"]
