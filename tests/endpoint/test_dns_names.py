"""A rule's remote is a DNS name, which dnsmasq serves."""

import signal
import select
import socket
import subprocess
import time

import pytest
from machines import Machines
from packets import V4, frame, write_pcap
from program import CAPPED, SMALL_TABLES, refusal, surplus, wait_for, wire
from test_operation import IDLE
from web import figures

HOST = ("host", "eth0", "--check")


class Dns:
    """A name server on a host's loopback. It knows all of .test, and refuses other queries that it has no answer to.
    Those for .slow go to a server that never answers."""

    def __init__(self, host, directory, records=""):
        self.host, self.records = host, directory / "records"
        self.records.write_text(records)
        (directory / "resolv.conf").write_text("nameserver 127.0.0.1\nsearch .\noptions timeout:30\n")
        (directory / "nsswitch.conf").write_text("hosts: dns\n")
        # For a program that is to use this server.
        self.prefix = ("unshare", "--mount", "sh", "-ec", "for file in resolv.conf nsswitch.conf; do "
                       'mount --bind "$0/$file" /etc/$file; done; exec "$@"', directory)
        host.run("ip link set lo up")
        self.silent = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.silent.bind(("127.0.0.1", 5300))
        self.start()

    def start(self):
        self.server = self.host.start(
            "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/",
            "--server=/slow/127.0.0.1#5300", "--dns-forward-max=1000", f"--addn-hosts={self.records}",
            stderr=subprocess.DEVNULL)
        wait_for(lambda: ":53 " in self.host.run("ss -uln"))

    def stop(self):
        self.server.kill()
        self.server.wait()

    def change(self, records):
        self.records.write_text(records)
        self.server.send_signal(signal.SIGHUP)


def rows(instance):
    return [(row["rule"], row["remote"], row["dns"]) for row in instance.show("rules")]


def test_a_host_follows_a_name_that_appears_and_moves(lab, tmp_path):
    machines = Machines(lab).black_hole()
    dns = Dns(machines.a, tmp_path)
    machines.start_far()
    near = machines.a.surplus("east", "Peer.test", command="host", prefix=dns.prefix)
    wait_for(lambda: rows(near) == [(1, "", "failed")])
    assert "not known" in near.ask("show", "rules").stdout

    dns.change("10.0.2.1 peer.test\nfd00:2::1 peer.test\n")
    wait_for(lambda: [peer["state"] for peer in near.show("peers")] == ["helping"] * 2)
    assert machines.flow(4).carries(8000) and machines.flow(6).carries(8000)
    hits = near.show("rules")[1]["hits"]

    machines.b.run("ip address delete 10.0.2.1/24 dev west; ip address add 10.0.2.2/24 dev west;"
                   "ip route replace default via 10.0.2.254")
    machines.b.address[4] = "10.0.2.2"
    dns.change("10.0.2.2 peer.test\nfd00:2::1 peer.test\n")
    wait_for(lambda: rows(near) == [(1, "10.0.2.2/32", "resolved"), (1, "fd00:2::1/128", "resolved")])
    assert machines.flow(4).carries(8000) and near.show("rules")[1]["hits"] >= hits > 0
    assert [line for line in near.await_log("resolves to 10.0.2.2").splitlines() if "peer.test" in line] == [
        "surplus: peer.test does not resolve, and will be tried again: Name or service not known",
        "surplus: peer.test resolves to 10.0.2.1, fd00:2::1", "surplus: peer.test resolves to 10.0.2.2, fd00:2::1"]
    machines.far.kill()  # it would wait for a notice from its old address to be confirmed


def test_only_a_lasting_failure_takes_a_names_addresses(lab, tmp_path):
    box, _ = lab.chain(1500)
    dns = Dns(box, tmp_path, "10.0.2.1 a.test b.other\nfd00:2::1 b.other\n")
    (tmp_path / "conf").write_text("")
    host = box.surplus("east", "a.test", "b.other", "--config", tmp_path / "conf", command="host", prefix=dns.prefix)

    def await_rows(*wanted):
        wait_for(lambda: host.ask("reload") and rows(host) == list(wanted))

    def both(state):
        return (2, "10.0.2.1/32", state), (2, "fd00:2::1/128", state)

    await_rows((1, "10.0.2.1/32", "resolved"), *both("resolved"))
    dns.stop()
    for _ in range(3):
        await_rows((1, "10.0.2.1/32", "stale"), *both("stale"))
    assert host.await_log("its rules keep 10.0.2.1\n").count("a.test does not resolve") == 1
    dns.records.write_text("10.0.2.1 b.other\n")
    dns.start()
    await_rows((1, "", "failed"), *both("stale"))  # only the query for AAAA is refused


def test_a_name_keeps_its_place_and_has_the_family_of_local(lab, tmp_path):
    [box] = lab.hosts(1)
    dns = Dns(box, tmp_path, "10.0.2.2 a.test\n10.0.2.1 a.test four.test\nfd00:2::1 a.test\n0.0.0.0 blocked.test\n"
              + "".join(f"10.0.3.{number} many.test\n" for number in range(40)))
    rules = ["local=::/0,remote=four.test", "local=10.0.1.0/24,remote=a.test", "local=10.0.1.0/24,remote=10.0.0.0/8",
             "local=::/0,remote=a.test", "local=0.0.0.0/0,remote=blocked.test", "local=0.0.0.0/0,remote=many.test"]
    instance = box.surplus(*IDLE, *(f"--endpoint=inside=a,{rule}" for rule in rules), "--metrics", "0.0.0.0:9868",
                           prefix=dns.prefix)
    wait_for(lambda: rows(instance) == [
        (1, "", "failed"), (2, "10.0.2.1/32", "resolved"), (2, "10.0.2.2/32", "resolved"), (3, "10.0.0.0/8", None),
        (4, "fd00:2::1/128", "resolved"), (5, "", "failed"), *((6, f"10.0.3.{n}/32", "resolved") for n in range(32))])
    wait_for(lambda: "many.test has 8 more" in instance.log())
    assert figures(box, "/rules.json")["rows"][0]["name"] == "four.test"
    client = box.socket()
    client.connect(("127.0.0.1", 9868))
    client.sendall(b"GET /rules.json HTTP/1.1\r\nHost: stranger.example\r\n\r\n")
    page = client.makefile().read()
    assert '"dns":"failed"' in page and ".test" not in page


def test_a_resolver_that_hangs_holds_up_nothing_else(lab, tmp_path):
    box, _ = lab.chain(1500)
    dns = Dns(box, tmp_path, "10.0.2.1 z.test\n")
    began = time.monotonic()
    host = box.surplus("east", *(f"host{number}.slow" for number in range(100)), "z.test", *SMALL_TABLES,
                       command="host", prefix=(*dns.prefix, *CAPPED))
    assert b"slow" in dns.silent.recv(512)
    wait_for(lambda: [state for _, _, state in rows(host)] == ["pending"] * 100 + ["resolved"])
    host.ask("rule", "del", "host0.slow")
    host.ask("rule", "add", "z.test,ports=53")
    assert rows(host)[-1] == (101, "10.0.2.1/32", "resolved")
    host.stop()
    assert time.monotonic() - began < 25  # no look-up has timed out yet


def test_check_looks_nothing_up(lab, tmp_path):
    [box] = lab.hosts(1)
    dns = Dns(box, tmp_path)
    surplus(*HOST, "a.slow", "peer", "peer.example.", "_x.3com.example,ports=53", prefix=(*box.prefix, *dns.prefix))
    assert select.select([dns.silent], [], [], 0)[0] == []


def test_a_run_on_files_waits_for_its_names(lab, tmp_path):
    [box] = lab.hosts(1)
    dns = Dns(box, tmp_path, f"{V4[0]} peer.test\n")
    source = write_pcap(tmp_path / "in.pcap", [frame(b"no CRC")])
    rule = f"inside=b,local={V4[1]},remote=peer.test,peer=known,apc=require"
    assert wire(tmp_path, source, "--endpoint", rule, prefix=(*box.prefix, *dns.prefix))[0] == []


@pytest.mark.parametrize("remote", ["10.0.0.300", "10.0.0.0/33", "10.0.0", "10.0.0.l", "10.0.0.1.", "0x7f000001", "7",
                                    "fd00::g", "a.test/24", "a.test:53", "a..test", "a.test..", ".", "a-.test",
                                    "a" * 64 + ".test", "a." * 127 + "test"])
def test_a_mistyped_address_is_no_name(remote):
    assert "is not a prefix" in refusal(*HOST, remote, status=2)


def test_the_names_are_limited():
    names = [f"host{number}.test" for number in range(1024)]
    surplus(*HOST, *names)
    assert "a DNS name counts as 64" in refusal(*HOST, *names, "10.0.0.1", status=2)
