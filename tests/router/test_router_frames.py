"""A router on capture files, frame by frame."""

import collections
import concurrent.futures
import ipaddress
import random

import pytest
from lab import hear
from packets import V4, V6, apc, ethernet, frag, frame, icmp, ip, ip_fragments, packed, read_pcap, udp, write_pcap
from program import inspect, refusal, wait_for, wire

WIRE_OF_FILES = ("--port", "a=pcap:", "--port", "b=pcap:")
CONFIG = """mode = router
address = a=192.0.2.254/24
address = a=2001:db8::fe/64
address = b=198.51.100.254/24
address = b=2001:db8:1::fe/64
address = b.7=203.0.113.254/24
neighbor = 192.0.2.1=02:00:00:00:00:01
neighbor = 2001:db8::1=02:00:00:00:00:01
neighbor = 198.51.100.2=02:00:00:00:00:0b
neighbor = 198.51.100.3=02:00:00:00:00:0c
neighbor = 2001:db8:1::2=02:00:00:00:00:0b
neighbor = 203.0.113.2=02:00:00:00:00:0d
"""


def route(tmp_path, frames, *flags, more=""):
    """Returns what goes on, what comes back, and the counters."""
    (tmp_path / "conf").write_text(CONFIG + more)
    source = write_pcap(tmp_path / "in.pcap", frames)
    onward, counters = wire(tmp_path, f"{source},tx={tmp_path}/back.pcap", "--config", tmp_path / "conf", *flags)
    return onward, read_pcap(tmp_path / "back.pcap"), counters


def forwarded(packet, to="0b", tags=b""):
    whole = ethernet(packet, tags, "0200000000" + to)
    return whole[:11] + b"\2" + whole[12:]


def to(destination, source=V4[0], **fields):
    return ethernet(ip(udp(hosts=(source, destination)), (source, destination), **fields))


def next_routed(wiretap):
    """Skips the router's announcements."""
    return wait_for(lambda: not (frame := hear(wiretap))[0] & 1 and frame)


def test_a_packet_gets_a_new_link_header_and_loses_a_hop(tmp_path):
    datagram, tagged = udp(b"x", apc(b"x")), (V4[0], "203.0.113.2")
    sent = [ethernet(ip(datagram, ttl=ttl)) + b"\xaa" * 9 for ttl in range(2, 256)]
    onward, _, counters = route(tmp_path, [*sent, frame(hosts=V6), frame(hosts=tagged)])
    assert onward == [*(forwarded(ip(datagram, ttl=ttl)) for ttl in range(1, 255)),
                      forwarded(ip(udp(hosts=V6), V6, ttl=63)),
                      forwarded(ip(udp(hosts=tagged), tagged, ttl=63), "0d", b"\x81\0\0\7")]
    assert counters["apc_ok"] == 254


def test_a_vlan_is_an_interface_of_its_own(tmp_path):
    hosts = ("10.5.0.1", V4[1])
    sent = [ethernet(ip(udp(hosts=hosts), hosts), bytes.fromhex(tag)) for tag in ("8100e005", "81000006", "88a80005")]
    onward, _, counters = route(tmp_path, sent, more="address = a.5=10.5.0.254/24")
    assert onward == [forwarded(ip(udp(hosts=hosts), hosts, ttl=63))]
    assert counters["drop_no_interface"] == 2


@pytest.mark.parametrize("sent, counter, error", [
    (to(V4[1], ttl=1), "drop_hop_limit", (11, 0)),
    (to(V6[1], V6[0], ttl=0), "drop_hop_limit", (3, 0)),
    (to("10.9.9.9"), "drop_no_route", (3, 0)),
    (to(V6[1], "fe80::1"), "drop_martian", (1, 2)),
    (to(V4[1], "127.0.0.1"), "drop_martian", None),
    (to(V4[1], "224.0.0.1"), "drop_martian", None),
    (to(V6[1], "::1:0:0:1"), "drop_martian", None),
    (to("::1:0:0:1", V6[0]), "drop_martian", None),
    (to(V6[1], "::"), "drop_martian", None),
    (to("127.0.0.1"), "drop_martian", None),
    (to("169.254.1.1"), "drop_martian", None),
    (to(V4[1], "169.254.1.1"), "drop_martian", None),
    (to("192.0.2.254"), "drop_not_ours", (3, 3)),
    (to("192.0.2.254", protocol=253), "drop_not_ours", (3, 2)),
    (to("2001:db8::fe", V6[0], protocol=253), "drop_not_ours", (4, 1)),
    (to("2001:db8::fe", V6[0], protocol=59), "drop_not_ours", None),
    (to("198.51.100.255"), "drop_martian", None),
    (to("224.0.0.5"), "drop_not_ours", None),
    (to("fe80::9", V6[0]), "drop_not_ours", None),
    (ethernet(ip(udp()), to="ffffffffffff"), "drop_martian", None),
    (frame()[:22] + b"\1" + frame()[23:], "drop_bad_header", None),
    (frame(b"abc")[:-1], "drop_bad_header", None),
    (ethernet(ip(bytes.fromhex("1100 9e04 00000000") + udp(hosts=V6), V6, 0)), "drop_bad_header", (4, 2)),
    (ethernet(ip(bytes.fromhex("1100 5e04 00000000") + udp(hosts=V6), V6, 0)), "drop_bad_header", None),
    (ethernet(ip(icmp(3, 0, bytes(40), V4), protocol=1, ttl=1)), "drop_hop_limit", None),
    (ethernet(ip(bytes(8), fragment=9, ttl=1)), "drop_hop_limit", None)])
def test_what_may_not_be_forwarded_is_counted_and_reported_where_allowed(tmp_path, sent, counter, error):
    onward, back, counters = route(tmp_path, [sent])
    assert (onward, counters[counter]) == ([], 1)
    at = 34 if sent[12] == 8 else 54
    assert [(tuple(each[at:at + 2]), each[at + 8:]) for each in back] == ([(error, sent[14:])] if error else [])


def test_one_byte_over_the_mtu_draws_icmp_or_fragments(tmp_path):
    tagged = (V4[0], "203.0.113.2")
    exact = ip(udp(bytes(1372), hosts=tagged), tagged, fragment=0x4000)
    over = [ip(udp(bytes(1373)), fragment=0x4000), ip(udp(bytes(1373))), ip(udp(bytes(1353), hosts=V6), V6)]
    onward, back, _ = route(tmp_path, list(map(ethernet, [exact, *over])), "--mtu", "b=1400")
    assert len(onward[0]) == 1418
    assert onward[1:] == [forwarded(each) for each in ip_fragments(udp(bytes(1373)), 1376, ttl=63)]
    assert [(len(back[0]), back[0][34:36], back[0][40:42]), (len(back[1]), back[1][54:56], back[1][60:62])] == [
        (14 + 576, b"\3\4", b"\x05\x78"), (14 + 1280, b"\2\0", b"\x05\x78")]


def test_ipv4_link_local_addresses_serve_as_next_hops_and_are_never_forwarded(tmp_path):
    more = ("address = b=169.254.0.1/30\nneighbor = 169.254.0.2=02:00:00:00:00:0e\nroute = default=169.254.0.2\n"
            "route = 169.254.169.254/32=198.51.100.2")
    sent = [to(each) for each in ("10.9.9.9", "169.254.0.2", "169.254.169.254", "169.254.7.7")]
    onward, _, counters = route(tmp_path, sent, more=more)
    assert ([each[5] for each in onward], counters["drop_martian"]) == ([0x0E], 3)


@pytest.mark.parametrize("own, source", [(["fe80::fe/64", "2001:db8::fe/64"], "2001:db8::fe"),
                                         (["fe80::fe/64"], "2001:db8:1::fe")])
def test_errors_to_hosts_off_the_link_come_from_a_global_address(tmp_path, own, source):
    given = [*(f"address=a={each}" for each in own), "address=b=2001:db8:1::fe/64", "route=::/0=fe80::1%a",
             "neighbor=fe80::1%a=02:00:00:00:00:01", "mtu=b=1280", "mode=router"]
    hosts = ("2001:db8:9::1", V6[1])
    sent = write_pcap(tmp_path / "in.pcap", [ethernet(ip(udp(bytes(1400), hosts=hosts), hosts)),
                                             to(hosts[1], hosts[0], ttl=1)])
    wire(tmp_path, f"{sent},tx={tmp_path}/back.pcap", *(f"--{each}" for each in given))
    assert [(each[54], each[22:38]) for each in read_pcap(tmp_path / "back.pcap")] == [
        (2, packed(source)), (3, packed(source))]


def test_the_routers_own_packets_fit_their_way_back(tmp_path):
    v4, v6 = ("10.5.0.1", "192.0.2.254"), ("fd05::1", "2001:db8::fe")
    sent = [ethernet(ip(icmp(8, 0, bytes(8000), v4), v4, 1)), ethernet(ip(icmp(128, 0, bytes(8000), v6), v6, 58)),
            ethernet(ip(udp(bytes(900), hosts=v4), v4))]
    onward, _, _ = route(tmp_path, sent, "--mtu", "a=9000", "--route", "default=2001:db8:1::2",
                         "--route", "default via 198.51.100.2 mtu 500")
    sizes = [len(each) - 14 for each in onward]
    assert sizes == [500] * 16 + [344] + [1496] * 5 + [812, 500]


def test_icmp_errors_are_rate_limited(tmp_path):
    _, back, counters = route(tmp_path, [to(V4[1], ttl=1)] * 500 + [to("10.9.9.9")], "--icmp-rate", 100)
    assert (len(back), counters["icmp_sent"], counters["icmp_withheld"]) == (21, 21, 480)


def test_equal_routes_share_flows_but_not_the_pieces_of_a_datagram(tmp_path):
    hosts = (V4[0], "10.1.1.1")
    sent = [ethernet(each) for port in range(200) for each in (
        ip(frag(1, 8, b"ab", hosts=hosts, ports=(port, 1)), hosts),
        ip(frag(1, 10, b"cd", 12, hosts=hosts, ports=(port, 1)), hosts),
        *ip_fragments(udp(bytes(16), hosts=hosts, ports=(port, 2)), 16, hosts))]
    gateways = [each[5] for each in route(tmp_path, sent, "--route", "default=198.51.100.2,198.51.100.3")[0]]
    assert gateways[0::4] == gateways[1::4] and gateways[2::4] == gateways[3::4]
    assert 60 < collections.Counter(gateways[0::4])[0x0B] < 140


def test_the_routers_addresses_answer_probes_only_when_told(tmp_path):
    hosts = (V6[0], "2001:db8:1::fe")
    asking = bytes.fromhex("3004 0578 0001")
    sent = [ethernet(ip(b"\x11\0" + asking + udp(b"", b"\6\6\0\0\0\x09", hosts), hosts, 0)),
            ethernet(ip(b"\x3a\0" + asking + icmp(128, 0, b"ping", hosts), hosts, 0))]
    assert [each[54] for each in route(tmp_path, sent)[1]] == [1, 129]
    echo = route(tmp_path, sent, "--answer-probes", "on")[1][1]
    [answer] = inspect(tmp_path / "back.pcap")
    assert (answer["options"]["res"], answer["rtn_pmtu"]) == (9, 1400)
    assert echo[54:] == bytes.fromhex("3a00 3004 05dc 0578") + icmp(129, 0, b"ping", hosts[::-1])


def test_the_routers_addresses_and_its_endpoint_share_the_answer_rate(tmp_path):
    sent = [frame(b"", b"\6\6\0\0\0\1", (V4[0], host), (port, 5000))
            for port in range(100) for host in ("192.0.2.254", V4[1])]
    counters = route(tmp_path, sent, "--answer-probes", "on", "--answer-rate", 10,
                     "--endpoint", f"inside=b,local={V4[1]},remote={V4[0]}")[2]
    assert (counters["answer_sent"], counters["answer_withheld"]) == (33, 167)


def test_what_the_router_asks_has_the_time_of_the_frames_around_it(tmp_path):
    (tmp_path / "conf").write_text(CONFIG)
    wire(tmp_path, write_pcap(tmp_path / "in.pcap", [to("198.51.100.9")], times=[1234]), "--config", tmp_path / "conf")
    assert (tmp_path / "out.pcap").read_bytes()[24:28] == (1234).to_bytes(4, "little")


def test_lookups_agree_with_a_plain_list_while_routes_change(lab, tmp_path):
    chance = random.Random(5)
    bases = [ipaddress.ip_address("10.20.30.40"), ipaddress.ip_address("2001:db8:77:88::99")]

    def near(base):
        return type(base)(int(base) ^ chance.getrandbits(chance.randrange(base.max_prefixlen - 7)))

    def gateway(prefix, number):
        return f"198.51.100.{number}" if prefix.version == 4 else f"2001:db8:1::{number}"

    def some_prefix():
        base = chance.choice(bases)
        return ipaddress.ip_network((near(base), chance.randrange(8, base.max_prefixlen + 1)), strict=False)

    table = {ipaddress.ip_network(each): 10 for each in ("0.0.0.0/0", "::/0")}
    table.update({some_prefix(): chance.randrange(10, 20) for _ in range(300)})
    (tmp_path / "routes").write_text("".join(f"{key} via {gateway(key, n)}\n" for key, n in table.items()))
    (tmp_path / "conf").write_text(CONFIG + "".join(
        f"neighbor = {address}{n}=02:00:00:00:01:{n:02x}\n"
        for n in range(10, 20) for address in ("198.51.100.", "2001:db8:1::")))
    a, box, b = lab.chain(1500, 1500)
    router = box.surplus("--port", "a=iface:west", "--port", "b=iface:east", "--config", tmp_path / "conf",
                         "--route-file", tmp_path / "routes", "--workers", 2)
    sender, receiver = a.wiretap("east"), b.wiretap("west")
    mac = bytes.fromhex(router.show("ports")[0]["mac"].replace(":", ""))
    connected = [ipaddress.ip_network(each) for each in ("2001:db8::/64", "2001:db8:1::/64")]

    def expected(address):
        return table[max((key for key in table if address in key), key=lambda key: key.prefixlen)]

    with concurrent.futures.ThreadPoolExecutor(1) as background:
        for _ in range(80):
            prefix = chance.choice([some_prefix(), *chance.sample([key for key in table if key.prefixlen], 1)])
            targets = [near(chance.choice(bases)) for _ in range(10)] + [prefix[0], prefix[-1]]
            targets = [each for each in targets if not any(each in network for network in connected)]
            before = list(map(expected, targets))
            if table.pop(prefix, None):
                change = background.submit(router.ask, "route", "del", prefix)
            else:
                table[prefix] = chance.randrange(10, 20)
                change = background.submit(router.ask, "route", "add", prefix, gateway(prefix, table[prefix]))
            after, finished = list(map(expected, targets)), False
            while not finished:
                finished = change.done() and change.result()
                for target, old, new in zip(targets, before, after):
                    sender.send(mac + to(str(target), V4[0] if target.version == 4 else V6[0])[6:])
                    assert next_routed(receiver)[5] in ((new,) if finished else (old, new))
    assert sum(each["kind"] == "static" for each in router.show("routes")) == len(table)


def test_the_table_grows_while_it_runs(lab, tmp_path):
    (tmp_path / "conf").write_text(CONFIG)
    a, box, b = lab.chain(1500, 1500)
    router = box.surplus("--port", "a=iface:west", "--port", "b=iface:east", "--config", tmp_path / "conf")
    for n in range(400):  # each of these takes 13 tables, and 2,048 are mapped at a time
        assert router.request(["route", "add", f"2001:{n + 1:x}::1={V6[1]}"]) == {"result": None}
    receiver, mac = b.wiretap("west"), bytes.fromhex(router.show("ports")[0]["mac"].replace(":", ""))
    for n in (1, 400):
        a.wiretap("east").send(mac + to(f"2001:{n:x}::1", V6[0])[6:])
        assert next_routed(receiver)[5] == 0x0B


@pytest.mark.parametrize("line, cause", [
    ("route = 10.0.0.0/8=10.9.9.9", "10.9.9.9 is on no connected subnet"),
    ("route = 10.0.0.1/8=192.0.2.1", "did you mean 10.0.0.0/8?"),
    ("route = ::/0=192.0.2.1", "different IP versions"),
    ("route = default=fe80::1", "fe80::1%NAME"),
    ("route = default=192.0.2.254", "own address"),
    ("route = 127.0.0.0/24=192.0.2.1", "never routed"),
    ("route = 10.0.0.0/8 via 192.0.2.1 dev b", "on no connected subnet"),
    ("route = 10.0.0.0/8 dev c", "no interface named 'c'"),
    ("route = 10.0.0.0/8 via 192.0.2.1 via 192.0.2.2", "begins with nexthop"),
    ("route = blackhole 10.0.0.0/8 via 192.0.2.1", "cannot use"),
    ("route = 10.0.0.0/8 metric 5", "has no next hop"),
    ("route = 10.0.0.0/8 via 192.0.2.1 proto static", "takes no proto"),
    ("route = ::/0 dev a mtu 1000", "at least 1280"),
    ("address = b=192.0.2.129/25", "overlaps 192.0.2.254/24 on a"),
    ("address = c=10.0.0.1/24", "no port named 'c'"),
    ("address = b.4095=10.0.0.1/24", "from 1 to 4094"),
    ("neighbor = 192.0.2.7=ff:ff:ff:ff:ff:ff", "MAC address"),
    ("route-file = /none", "cannot read /none")])
def test_a_mistake_is_refused_with_its_line(tmp_path, line, cause):
    (tmp_path / "conf").write_text(CONFIG + line)
    said = refusal("run", "--check", "--config", tmp_path / "conf", *WIRE_OF_FILES, status=2)
    assert "conf:13: " in said and cause in said


@pytest.mark.parametrize("text", [" 10.0.0.0/8=198.51.100.3", "10.0.0.0/8 = 198.51.100.3", "10.0.0.0/8\t198.51.100.3",
                                  "Default VIA 198.51.100.3", "10.0.0.0/8 = via 198.51.100.3",
                                  "10.0.0.0/8 dev b via inet 198.51.100.3 metric 7 mtu lock 1400",
                                  "default nexthop via 198.51.100.3 dev b weight 9"])
def test_a_route_may_be_written_in_several_ways(tmp_path, text):
    assert [each[5] for each in route(tmp_path, [to("10.1.1.1")], "--route", text)[0]] == [0x0C]


def test_an_ipv6_mtu_under_1280_is_refused_with_its_line(tmp_path):
    (tmp_path / "conf").write_text(CONFIG + "mtu = b=1279")
    said = refusal("run", "--check", "--config", tmp_path / "conf", *WIRE_OF_FILES, status=2)
    assert "conf:13: " in said and "1280" in said
