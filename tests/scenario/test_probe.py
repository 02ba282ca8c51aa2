import json
import re
import shutil
import subprocess
import tempfile

import program
import pytest
from lab import PACKET_IGNORE_OUTGOING, SOL_PACKET, WIRE, hear, silent
from packets import write_pcap
from program import SURPLUS, refusal, surplus, wait_for
from quic import start_quic_servers
from sites import Sites, rules


@pytest.fixture
def sites(lab):
    """With plain wires, but for an endpoint on the far side's port 7001."""
    made = Sites(lab)
    made.near_box.surplus(*WIRE)
    made.far_box.surplus(*WIRE, *rules("east", 2, 1, "ports=7001"))
    made.await_neighbours()
    assert "ready" in made.b.start(SURPLUS, "respond", 7000, stdout=subprocess.PIPE).stdout.readline()
    return made


def probe_both(sites, *arguments):
    """Over IPv4 and IPv6 at once."""
    running = [sites.a.start(SURPLUS, "probe", address, *arguments, "--json", stdout=subprocess.PIPE)
               for address in sites.b.address.values()]
    return [json.loads(each.stdout.read()) for each in running]


@pytest.mark.parametrize("arguments, passes_surplus", [
    ((7000,), True), ((7001,), True), ((443, "--via", "quic"), True), (("--via", "icmp"), None)])
def test_an_odd_silent_mtu_is_found_to_the_byte(sites, tmp_path, arguments, passes_surplus):
    sites.router.narrow(1357)
    start_quic_servers(sites.b, tmp_path)
    found = probe_both(sites, *arguments)
    assert [(each["pmtu"], each["surplus"], each["hop_by_hop"], each["ptb"]) for each in found] == [
        (1357, passes_surplus, None, False), (1357, passes_surplus, True, False)]


@pytest.mark.parametrize("flags", [(), ("--validate-addr",)])
def test_a_quic_server_that_negotiates_no_version_is_probed_with_initials(sites, tmp_path, flags):
    sites.router.narrow(1357, "udp sport 443 @th,72,32 0 drop")
    start_quic_servers(sites.b, tmp_path, *flags)
    assert [(each["pmtu"], each["via"], each["method"], each["surplus"])
            for each in probe_both(sites, 443, "--via", "quic")] == [(1357, "quic", "quic_initial", True)] * 2


def start_usrsctp(host):
    """Its discard server has SCTP port 9, over UDP and, since it runs as root, over IP too."""
    host.start("/usr/lib/usrsctp/discard_server", 9899, 9899, stdout=subprocess.DEVNULL)
    wait_for(lambda: host.run("ss -uln").count(":9899") == 2)


@pytest.mark.parametrize("via", ["sctp", "sctp-native"])
def test_sctp_finds_a_silent_mtu_in_steps_of_four_and_shuts_down(sites, tmp_path, via):
    sites.router.narrow(1359)
    start_usrsctp(sites.b)
    wiretap = sites.a.wiretap("east")
    wiretap.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 0)
    assert [(each["pmtu"], each["step"]) for each in probe_both(sites, 9, "--via", via)] == [(1356, 4)] * 2
    frames = []
    while not silent(wiretap):
        frames.append(hear(wiretap))
    chunks = subprocess.run(["tshark", "-r", write_pcap(tmp_path / "all", frames), "-o", "sctp.checksum:CRC-32C", "-Y",
                             "sctp.checksum.status == 1 and not icmp and not icmpv6",
                             "-T", "fields", "-e", "sctp.chunk_type"],
                            capture_output=True, text=True, check=True).stdout.split()
    assert {"4,132", "5"} <= set(chunks) and [chunks.count(each) for each in ("7", "8", "14", "6")] == [2, 2, 2, 0]


@pytest.mark.parametrize("port, via, pmtu", [(9, "sctp", 1408), (9, "sctp-native", 1408), (443, "quic-initial", 1411)])
def test_sctp_and_quic_initials_take_ptbs(sites, tmp_path, port, via, pmtu):
    sites.router.run("ip link set east mtu 1411")
    start_usrsctp(sites.b) if port == 9 else start_quic_servers(sites.b, tmp_path)
    assert [(each["pmtu"], each["ptb"], each["narrows"]["after"]["hop"])
            for each in probe_both(sites, port, "--via", via)] == [(pmtu, True, 1)] * 2


@pytest.mark.parametrize("arguments", [(7000,), ("--via", "icmp")])
def test_it_says_where_the_path_narrows_and_what_to_set(lab, arguments):
    a, *routers, b = lab.chain(*[1500] * 4)
    a.join("east", 1, 1, 254)
    b.join("west", 4, 254, 1)
    for number, router in enumerate(routers, 1):
        router.forward()
        router.join("west", number, 254, 1 if number > 1 else None)
        router.join("east", number + 1, 1)
        if number < 3:
            router.run(f"ip route add 10.0.4.0/24 via 10.0.{number + 1}.254;"
                       f"ip route add fd00:4::/64 via fd00:{number + 1}::254")
    routers[2].narrow(1357)
    assert "ready" in b.start(SURPLUS, "respond", 7000, stdout=subprocess.PIPE).stdout.readline()
    for address in b.address.values():
        wait_for(lambda: a.ping(address))
    found = json.loads(surplus("probe", "fd00:4::254", *arguments, "--json", prefix=a.prefix).stdout)
    assert found["narrows"] == {"after": {"hop": 2, "address": "fd00:2::254"},
                                "before": {"hop": 3, "address": "fd00:3::254"},
                                "or_on_the_way_back": False}
    assert found["remedy"] == {"mtu": 1357, "mss": 1297, "wireguard_mtu": 1277, "vxlan_mtu": 1287,
                               "command": "surplus host east fd00:4::254"}
    said = surplus("probe", "10.0.4.254", *arguments, prefix=a.prefix).stdout
    assert "between hop 2 (10.0.2.254) and hop 3 (10.0.3.254)" in said
    assert re.findall(r"^  \w.* (\S+)$", said.rpartition("\n\n")[2], re.MULTILINE) == [
        "1357", "1317", "1297", "1307", "10.0.4.254"]


def test_what_the_path_drops_and_sends_is_reported(sites, tmp_path):
    sites.router.run("ip link set east mtu 1411")
    sites.router.filter("ip6 nexthdr 0 drop", "udp dport 443 udp length 1208 meta length { 1234, 1254 } drop")
    start_quic_servers(sites.b, tmp_path)
    found = probe_both(sites, 443, "--via", "quic")
    assert [(each["pmtu"], each["surplus"], each["hop_by_hop"], each["ptb"]) for each in found] == [
        (1411, False, None, True), (1411, False, False, True)]
    remedy = surplus("probe", sites.b.address[4], 443, "--via", "quic", prefix=sites.a.prefix).stdout.splitlines()[-1]
    assert remedy.endswith(f" {sites.b.address[4]},wrap=on")
    sites.a.run(f"{SURPLUS} {remedy.removeprefix('  surplus ')} --check")
    shown = surplus("probe", sites.b.address[4], 7000, prefix=sites.a.prefix).stdout
    assert "too big for 10.0.1.254, whose MTU is 1411" in shown and "Path MTU:  1411" in shown


@pytest.mark.parametrize("host, port, cause", [("no-such-host.invalid", 7000, "unknown host"),
                                               ("10.0.2.1", 9, "port 9 of 10.0.2.1 is closed"),
                                               ("fd00:2::1", 9, "port 9 of fd00:2::1 is closed"),
                                               ("fd00:2::1", 8, "no answer from fd00:2::1")])
def test_each_failure_has_its_own_message(sites, tmp_path, host, port, cause):
    sites.router.filter("udp dport 8 drop")
    # The resolver is to ask nobody outside the lab.
    (tmp_path / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    sites.a.run("ip link set lo up")
    isolated = [*sites.a.prefix, "sh", "-ec", f'mount --bind {tmp_path}/resolv.conf /etc/resolv.conf; exec "$@"', "-"]
    assert cause in refusal("probe", host, port, status=1, prefix=isolated)


def test_without_the_capability_the_remedy_is_named(lab, monkeypatch):
    [host] = lab.hosts(1)
    host.run("ip link set lo up")
    with tempfile.TemporaryDirectory() as home:
        subprocess.run(["chmod", "755", home], check=True)
        monkeypatch.setattr(program, "SURPLUS", shutil.copy(SURPLUS, home))
        nobody = [*host.prefix, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
        for command in (("probe", "127.0.0.1", 7), ("respond", 7000)):
            assert "setcap cap_net_raw" in refusal(*command, status=1, prefix=nobody)


def test_the_link_is_that_of_the_route_whatever_the_source_and_the_kernels_path_mtu(lab):
    a, router, b = lab.chain(4000, 1400)
    router.sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1")
    for host, *place in ((router, "west", 1, 254), (router, "east", 2, 254), (a, "east", 1, 1, 254),
                         (b, "west", 2, 1, 254)):
        host.join(*place)
    a.run("ip link set lo up; ip address add 10.0.1.9/32 dev lo;"
          "ip route change default via 10.0.1.254 src 10.0.1.9")
    for address in b.address.values():
        wait_for(lambda: a.ping(address))
        wait_for(lambda: not a.ping(address, "-M do -s 3000") and "mtu 1400" in a.run(f"ip route get {address}"))
    router.run("ip link set east mtu 4000")
    b.run("ip link set west mtu 4000")
    for address in b.address.values():
        found = json.loads(surplus("probe", address, "--via", "icmp", "--json", prefix=a.prefix).stdout)
        assert (found["link_mtu"], found["pmtu"]) == (4000, 4000)
