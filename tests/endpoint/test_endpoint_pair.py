"""Ordinary sockets on two hosts, and a pair of appliances between them."""

import errno
import random
import socket
import time

import pytest
from dns import answer_sizes, start_dns_server
from lab import WIRE, silent
from program import memory_kib, wait_for
from sites import Flow, Sites, Trickle, rules

both_versions = pytest.mark.parametrize("version", [4, 6])
QUICK = ("--confirm-timer", "300ms", "--raise-timer", "1s")
IP_MTU, IPV6_MTU = 14, 24


def every_size(flow):
    chance = random.Random(4)
    sizes = [1800, 0, 1, 65507, 65506, *range(1140, 1480), *chance.sample(range(65508), 200)]
    return all(flow.carries(*sizes[at:at + 10]) for at in range(0, len(sizes), 10))


@pytest.mark.parametrize("options, flags", [("", ()), ("apc=on", ("--workers", 2)),
                                            ("peer=known,apc=require", ())])
def test_every_size_crosses_a_black_hole_from_the_first_datagram(lab, options, flags):
    sites = Sites(lab).start(options, *flags)
    sites.router.narrow(1357)
    flows = [sites.flow(4), sites.flow(6)]
    for flow in flows:
        assert every_size(flow)
    assert all(silent(end) for flow in flows for end in (flow.sender, flow.receiver))
    wait_for(lambda: [path["pmtu"] for path in sites.near.show("paths")] == [1357, 1357])
    wait_for(lambda: "helping: the path drops packets over 1357 bytes" in sites.near.log())
    assert sites.far.show("paths") == []


def test_the_first_datagram_does_not_wait_for_linux_to_clear_a_hugepage_for_each_table(lab):
    sites = Sites(lab).start()
    sites.router.narrow(1357)

    def resident():
        return sum(memory_kib(end.process, "RssAnon") for end in (sites.near, sites.far))

    before = resident()
    assert sites.flow(4).carries(65507)
    assert resident() - before < 6 << 10


def test_every_size_crosses_a_nat_both_ways(lab):
    sites = Sites(lab).start(behind_nat=True)
    sites.router.narrow(1357)
    sites.router.masquerade("east")
    flow = sites.flow(4)
    assert every_size(flow)
    flow.send(1)
    translated = flow.receiver.recvfrom(1)[1]
    assert translated[0] == "10.0.2.254"
    flow.receiver.sendto(b"x" * 30000, translated)
    assert flow.sender.recv(1 << 16) == b"x" * 30000


@pytest.mark.parametrize("version, mtu, size", [(6, 1280, 1340), (4, 1280, 1340), (4, 700, 1340)])
def test_datagrams_arrive_while_the_search_runs(lab, version, mtu, size):
    sites = Sites(lab).start()
    sites.router.narrow(mtu)
    flow = sites.flow(version)
    assert all(flow.carries(size) for _ in range(300))
    wait_for(lambda: sites.pmtu() == mtu)
    assert flow.carries(*range(600, 1300, 7))


@both_versions
def test_the_size_follows_the_path_down_and_up(lab, version):
    sites = Sites(lab, [9000] * 4).start("", *QUICK, "--log-level", "debug")
    flow = sites.flow(version)
    with Trickle(flow, 20000):
        for mtu in (8001, 1399, 4567):
            sites.router.narrow(mtu)
            wait_for(lambda: sites.pmtu() == mtu, 20)
    flow.await_new(20000)
    assert "(black_hole)" in sites.near.await_log("pmtu 4567")


@both_versions
def test_ptbs_end_the_search_and_stay_from_the_host(lab, version):
    sites = Sites(lab, [9000, 9000, 1411, 9000]).start("", "--workers", 2)
    flow = sites.flow(version)
    flow.sender.connect(flow.receiver.getsockname())
    assert flow.carries(8000)
    wait_for(lambda: [(path["state"], path["pmtu"]) for path in sites.near.show("paths")]
             == [("search_complete", 1411)])
    assert flow.carries(8000) and silent(flow.sender)
    counters = sites.near.show("counters")
    assert counters["ptb_accepted"] > 0 and 0 < counters["answer_accepted"] <= sites.far.show("counters")["answer_sent"]


def test_jumbo_datagrams_are_ip_fragmented_for_a_small_inside(lab):
    sites = Sites(lab, [9000, 9000, 9000, 1500]).start("apc=on")
    for flow in (sites.flow(4), sites.flow(6)):
        assert flow.carries(8000, 20000)
        wait_for(lambda: {path["pmtu"] for path in sites.near.show("paths")} == {9000})
        assert flow.carries(8000, 20000)


@pytest.mark.parametrize("options", ["", "apc=on"])
@pytest.mark.parametrize("far_side", ["no appliance", "drops options"])
def test_what_a_cable_would_deliver_still_arrives(lab, options, far_side):
    sites = Sites(lab).start(options, far_is_endpoint=far_side != "no appliance")
    if far_side == "drops options":
        sites.router.drop_surplus_areas()
    for version in (4, 6):
        flow = sites.flow(version)
        assert flow.carries(1600, 5, 1400, 65507, 100)
        assert Flow(sites.a.udp(version), flow.receiver).carries(1600) and silent(flow.receiver)
    state = "absent" if far_side == "no appliance" else "options_dropped"
    wait_for(lambda: [peer["state"] for peer in sites.near.show("peers")] == [state] * 2)
    counters = sites.near.show("counters")
    assert (counters["split"], counters["apc_added"], counters["probe_sent"]) == (0, 0, 0)


def test_traffic_goes_back_to_plain_when_the_peer_stops(lab):
    sites = Sites(lab).start("apc=on", *QUICK)
    flow = sites.flow(4)
    assert flow.carries(3000)
    sites.far.stop()
    sites.far_box.surplus(*WIRE)
    with Trickle(flow, 10):
        wait_for(lambda: [path["state"] for path in sites.near.show("paths")] == ["disabled"], 15)
    flow.await_new(3000)


def test_many_flows_to_a_silent_known_peer_share_its_few_probes(lab):
    sites = Sites(lab).start("peer=known", far_is_endpoint=False)
    receiver = sites.b.udp(4, 5000)
    flows = [Flow(sites.a.udp(4), receiver) for _ in range(30)]
    for _ in range(10):
        for flow in flows:
            flow.send(1400)
        time.sleep(0.4)
    sizes = list(map(len, flows[0].drain()))
    assert sizes.count(1400) == 300 and 3 <= sizes.count(0) <= 8


def test_one_blocked_flow_does_not_silence_similar_ones(lab):
    sites = Sites(lab).start("", "--confirm-timer", "300ms")
    sites.router.narrow(1400, "udp dport 5001 drop", "udp sport 40000 drop")
    receiver, sender = sites.b.udp(4, 5000), sites.a.udp(4, 50000)
    blocked = [Flow(sender, sites.b.udp(4, 5001)), Flow(sites.a.udp(4, 40000), receiver)]
    with Trickle(blocked[0], 3000):
        wait_for(lambda: [path["state"] for path in sites.near.show("paths")] == ["disabled"])
        assert Flow(sender, receiver).carries(3000)
    with Trickle(blocked[1], 3000):
        wait_for(lambda: [path["state"] for path in sites.near.show("paths")].count("disabled") == 2)
        for _ in range(5):
            time.sleep(0.4)
            assert Flow(sites.a.udp(4), receiver).carries(3000)


def test_a_lossy_path_keeps_its_size(lab):
    sites = Sites(lab).start("", "--log-level", "debug")
    sites.router.narrow(1433)
    with Trickle(sites.flow(4), 5000):
        wait_for(lambda: [(path["state"], path["pmtu"]) for path in sites.near.show("paths")]
                 == [("search_complete", 1433)])
        sites.near.await_log("drops packets over 1433 bytes")  # the peer has a search of its own
        logged, before = sites.near.await_log("pmtu 1433"), sites.near.show("counters")
        sites.router.narrow(1433, sites.router.loss(5))

        def unanswered():
            now = sites.near.show("counters")
            sent = sum(now[name] - before[name] for name in ("probe_sent", "probe_in_data"))
            return sent - (now["answer_accepted"] - before["answer_accepted"])

        wait_for(lambda: unanswered() >= 4, 60)
        wait_for(lambda: sites.pmtu() == 1433)
    assert sites.near.log() == logged


def test_one_shot_flows_cost_one_probe_each(lab):
    sites = Sites(lab).start()
    sites.router.narrow(1400)
    first = sites.flow(4)
    assert first.carries(3000)
    wait_for(lambda: [path["state"] for path in sites.near.show("paths")] == ["search_complete"])
    probes = sites.near.show("counters")["probe_sent"]
    assert all(Flow(sites.a.udp(4), first.receiver).carries(3000) for _ in range(300))
    assert {path["pmtu"] for path in sites.near.show("paths")} == {1400}
    assert 300 <= sites.near.show("counters")["probe_sent"] - probes <= 330


def test_a_new_flow_tries_the_smallest_size_where_like_flows_differ(lab):
    sites = Sites(lab).start()
    sites.router.narrow(1500, "udp sport 1002 meta length > 1300 drop")
    receiver = sites.b.udp(4)
    wide, narrow, new = (Flow(sites.a.udp(4, port), receiver) for port in (1001, 1002, 1003))

    def sizes():
        return {path["local_port"]: path["pmtu"] for path in sites.near.show("paths")
                if path["state"] == "search_complete"}

    assert wide.carries(3000)
    wait_for(lambda: sizes() == {1001: 1500})
    assert narrow.carries(3000)
    wait_for(lambda: sizes() == {1001: 1500, 1002: 1300})
    assert new.carries(3000) and sizes()[1003] <= 1300
    with Trickle(new, 3000):
        wait_for(lambda: sizes().get(1003) == 1500)


def test_peer_always_serves_a_one_way_firewall(lab):
    sites = Sites(lab).start("peer=always", "--log-level", "debug")
    sites.router.narrow(1357, "iifname east meta l4proto udp drop")
    for flow in (sites.flow(4), sites.flow(6)):
        assert flow.carries(3000, 1400, 100, 65507)
    wait_for(lambda: [(path["state"], path["sending"]) for path in sites.near.show("paths")]
             == [("disabled", "frag")] * 2)
    assert flow.carries(3000)
    assert "plain UDP" not in sites.near.await_log("split at 1280 bytes")


def test_require_says_that_it_splits_for_a_silent_peer(lab):
    sites = Sites(lab).start("peer=known,apc=require", "--log-level", "debug", far_is_endpoint=False)
    sites.flow(4).send(3000)
    wait_for(lambda: "split at 1200 bytes" in sites.near.log())
    assert sites.near.show("paths")[0]["sending"] == "frag" and "plain UDP" not in sites.near.log()


@pytest.mark.parametrize("sign", ["its own greeting", "reprobe"])
def test_a_site_that_comes_up_late_is_used_at_a_sign(lab, sign):
    sites = Sites(lab).start(far_is_endpoint=False)
    sites.router.narrow(1357)
    flow = sites.flow(4)
    with Trickle(flow, 3000, 0.1):
        wait_for(lambda: sites.near.show("counters")["greeting_sent"] >= 12, 20)  # the next is 4 s away
        sites.far.stop()
        sites.far_box.surplus(*WIRE, *rules("east", 2, 1))
        if sign == "reprobe":
            sites.near.ask("reprobe", "10.0.2.0/24")
        else:
            assert Flow(sites.b.udp(4), sites.a.udp(4)).carries(3000)
        wait_for(lambda: sites.near.show("counters")["split"], 2)


def test_a_slow_link_brings_a_large_datagram_after_the_reassembly_timeout(lab):
    sites = Sites(lab).start()
    sites.router.narrow(1357)
    flow = sites.flow(4)
    assert flow.carries(3000)
    sites.router.run("tc qdisc add dev east root tbf rate 128kbit burst 2k limit 200k")
    flow.receiver.settimeout(10)
    assert flow.carries(60000)


def test_apc_catches_what_the_udp_checksum_cannot(lab):
    sites = Sites(lab).start("peer=known,apc=on")
    # Two words change places, which leaves their sum as it was.
    sites.router.filter("meta l4proto udp @th,64,32 0x11112222 @th,64,32 set 0x22221111")
    for version in (4, 6):
        flow = sites.flow(version)
        flow.sender.sendto(bytes.fromhex("11112222"), flow.receiver.getsockname())
        assert flow.carries(4)
    counters = sites.far.show("counters")
    assert (counters["drop_apc_bad"], counters["apc_ok"], counters["udp_checksum_bad"]) == (2, 2, 0)


@both_versions
def test_a_datagram_of_the_size_that_our_ptb_names_is_delivered_whole(lab, version):
    sites = Sites(lab).start("oversize=ptb,apc=on")
    sites.router.narrow(1400)
    flow = sites.flow(version)
    flow.sender.connect(flow.receiver.getsockname())
    assert flow.carries(1)
    wait_for(lambda: [(path["state"], path["pmtu"]) for path in sites.near.show("paths")]
             == [("search_complete", 1400)])
    before = sites.near.show("counters")["apc_added"]
    flow.send(1440)
    with pytest.raises(OSError) as error:
        flow.sender.recv(1)
    assert error.value.errno == errno.EMSGSIZE
    level, name = (socket.IPPROTO_IP, IP_MTU) if version == 4 else (socket.IPPROTO_IPV6, IPV6_MTU)
    assert flow.sender.getsockopt(level, name) == 1391
    assert flow.carries(1391 - (28 if version == 4 else 48))
    counters = sites.near.show("counters")
    assert (counters["drop_told_sender"], counters["apc_added"] - before, counters["split"]) == (1, 1, 0)


def test_a_large_dns_answer_needs_the_pair(lab):
    sites = Sites(lab)
    sites.router.narrow(1357)
    start_dns_server(sites.b)
    plain = [box.surplus(*WIRE) for box in (sites.near_box, sites.far_box)]
    wait_for(lambda: "status:" in sites.a.run("dig @fd00:2::1 big.test a +tries=1 +time=1", check=False))
    assert answer_sizes(sites.a, sites.b) == ["", ""]
    for wire in plain:
        wire.stop()
    sites.start()
    assert answer_sizes(sites.a, sites.b) == ["4001", "4001"]
