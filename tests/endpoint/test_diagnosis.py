"""`surplus status`, and the same diagnosis in `top`, the log and the metrics. tests/browser has it on the page."""

import re
import subprocess
import time

import faults
import packets
import pytest
import web
from ends import Ends, pairs
from faults import causes, status, unwrapped
from lab import WIRE
from machines import MTU, Machines
from program import surplus, wait_for


def problem_of(instance, cause):
    return next((each for each in status(instance)["problems"] if each["cause"] == cause), None)


@pairs
@pytest.mark.parametrize("fault", faults.FAULTS)
def test_each_cause_is_named_everywhere(lab, kind, fault):
    ends, verdicts = faults.plant(lab, kind, fault)
    with faults.traffic(ends):
        for name, cause, words in verdicts:
            end = getattr(ends, name)
            instance, box = end.instance, end.machine
            wait_for(lambda: words in "{finding}. {remedy}".format_map(
                problem_of(instance, cause) or {"finding": "", "remedy": ""}), 20)
            wait_for(lambda: words in instance.log())
            assert words in unwrapped(instance.ask("status", status=1).stdout)
            assert words in unwrapped(instance.ask("top", "--count", 1, "--interval", "100ms").stdout)
            samples = web.samples(box)
            assert samples["surplus_healthy"] == 0
            assert any(f'surplus_problems{{kind="{each}",cause="{cause}"}}' in samples for each in ("peer", "rule"))
            for page in ("/metrics", "/diagnosis.json"):
                assert not re.search(r"10\.0\.|fd00", web.get(box, page, headers=["Host: other.example"])[2])


@pairs
def test_a_pair_that_helps_says_how_much_at_both_ends(lab, kind):
    ends = Ends(lab, kind).black_hole()
    faults.helped_for_a_while(ends)
    before = [status(end.instance)["peers"][0] for end in (ends.near, ends.far)]
    assert ends.flow(4).carries(*[4000] * 20, 100)
    ends.exchange(4, 3000)
    for end, earlier, sent, received in zip((ends.near, ends.far), before, (20, 1), (1, 20)):
        found = wait_for(lambda: (now := status(end.instance))["peers"][0]["pmtu"] == MTU and
                         now["summary"] == ["Helping 2 peers."] and now)
        peer, label = found["peers"][0], f'peer="{earlier["address"]}"'
        assert found["problems"] == [] and peer["rtt_ms"] > 0
        assert [peer[way] - earlier[way] for way in ("helped_out", "helped_in")] == [sent, received]
        assert [port["name"] for port in found["ports"]] == (["west", "east"] if end.box else ["link"])
        assert end.instance.ask("status").stdout.startswith("No problem. Helping 2 peers.\n")

        box = end.machine
        samples = web.samples(box, "/metrics/peers")
        assert samples[f'surplus_peer_state{{{label},state="helping",cause="helping"}}'] == 1
        assert samples[f"surplus_peer_pmtu_bytes{{{label}}}"] == MTU
        assert 0 < samples[f"surplus_peer_rtt_seconds{{{label}}}"] < 1
        assert samples[f'surplus_peer_helped_datagrams_total{{{label},direction="in"}}'] == peer["helped_in"]
        samples = web.samples(box)
        assert samples['surplus_rule_hits_total{rule="1",direction="out"}'] >= sent and samples["surplus_healthy"] == 1
        assert samples[f'surplus_build_info{{version="{surplus("--version").stdout.split()[1]}"}}'] == 1
        for page in ("/metrics", "/metrics/peers"):
            subprocess.run(["promtool", "check", "metrics"], input=web.get(box, page)[2], text=True, check=True)
        assert "status page http://127.0.0.1:9868/" in end.instance.ready


@pairs
@pytest.mark.parametrize("path", ["healthy", "drops surplus areas", "behind a NAT", "passes small fragments"])
def test_a_pair_that_works_reports_no_problem(lab, kind, path):
    ends = Ends(lab, kind, nat=path == "behind a NAT")
    if path == "drops surplus areas":
        ends.router.drop_surplus_areas()
    elif path == "passes small fragments":
        ends.router.filter(f"meta length > {MTU} drop")
    elif path == "behind a NAT":
        ends.black_hole()
    faults.start(ends.far, ends.near)
    cause = {"healthy": "not_needed", "drops surplus areas": "options_dropped"}.get(path, "helping")
    with faults.traffic(ends):
        time.sleep(3)  # for fragments to expire
        for end in (ends.near, ends.far):
            wait_for(lambda: [peer["cause"] for peer in status(end.instance)["peers"]] == [cause] * 2)
            assert causes(end.instance) == []
    assert cause == "helping" or "2 peers need no help" in ends.near.instance.ask("status").stdout


def test_a_problem_ends_with_its_cause(lab):
    ends, _ = faults.plant(lab, "hosts", faults.far_rules_leave_out_the_port)
    with faults.traffic(ends):
        wait_for(lambda: causes(ends.near.instance) == ["ports_not_covered"])
        wait_for(lambda: status(ends.near.instance)["summary"] == ["Not helping some flows to 2 peers."])
        ends.far.configure()
        ends.far.instance.ask("reload")
        wait_for(lambda: "ports_not_covered" not in causes(ends.near.instance))
        wait_for(lambda: status(ends.near.instance)["summary"] == ["Helping 2 peers."])
        assert causes(ends.near.instance) == []


@pytest.mark.parametrize("remote, cause, subject", [
    ("10.0.1.1", "rule_for_itself", "endpoint rule 1"), ("10.0.1.77", "rule_unreachable", "endpoint rule 1"),
    ("10.0.7.1", "unreachable", "peer 10.0.7.1"), ("nowhere.invalid", "name_unresolved", "DNS name nowhere.invalid")])
def test_a_host_knows_a_wrong_remote_with_no_traffic_and_no_far_end(lab, remote, cause, subject):
    host = Machines(lab).a.surplus("east", remote, command="host", prefix=("env", "RES_OPTIONS=attempts:0"))
    wait_for(lambda: causes(host) == [cause], 20)
    assert [problem["subject"] for problem in status(host)["problems"]] == [subject]


def test_a_peer_that_answers_only_some_local_hosts_does_not_cover_the_others(lab):
    ends = Ends(lab, "wires").black_hole()
    ends.a.run("ip address add 10.0.1.2/24 dev east")
    ends.far.remote = ["10.0.1.1"]
    faults.start(ends.near, ends.far)
    for ends.a.address[4] in ("10.0.1.1", "10.0.1.2"):
        ends.flow(4).send(4000)
    assert "do not cover 10.0.1.2" in wait_for(lambda: problem_of(ends.near.instance, "not_covered"))["finding"]


def test_a_trusted_peer_behind_a_firewall_is_no_problem(lab):
    ends = Ends(lab, "hosts").black_hole()
    faults.add_firewall(ends, *faults.ONLY_THE_SERVICE, "meta l4proto udp drop")
    faults.start(ends.near, ends.far, keys=",peer=known")
    wait_for(lambda: [peer["cause"] for peer in ends.near.peers()] == ["trusted"] * 2)
    assert causes(ends.near.instance) == [] and ends.flow(4, faults.SERVICE).carries(4000)
    assert "firewall" not in ends.near.instance.log()


def test_a_receiver_whose_sender_trusts_it_is_no_problem(lab):
    ends = Ends(lab, "hosts").black_hole()
    faults.add_firewall(ends, *faults.ONLY_THE_SERVICE, "meta l4proto udp drop")
    faults.start(ends.near, keys=",peer=known")
    faults.start(ends.far)
    wait_for(lambda: causes(ends.far.instance) == ["firewall"])
    with faults.traffic(ends):
        ends.far.await_state("helping")
        assert causes(ends.far.instance) == [] and ends.far.peers()[0]["helped_in"] > 0


def test_a_peer_behind_a_nat_is_seen_to_stop_and_to_start(lab):
    ends = Ends(lab, "hosts", nat=True).black_hole()
    faults.start(ends.far, ends.near)
    ends.far.await_state("helping")
    ends.near.await_state("helping")
    ends.exchange(4, 3000)
    ends.near.instance.stop()
    assert wait_for(lambda: problem_of(ends.far.instance, "stopped"))["subject"] == "peer 10.0.1.1"
    ends.near.start()
    wait_for(lambda: causes(ends.far.instance) == [])


def test_a_wire_does_not_take_a_pair_behind_it_for_strangers(lab):
    ends = Ends(lab, "wires")
    ends.far.remote = ["192.0.2.0/24"]
    wire = ends.far.start()
    for host, link, other in ((ends.b, "west", ends.a), (ends.a, "east", ends.b)):
        instance = host.surplus(link, other.address[4], command="host")
    wait_for(lambda: [peer["state"] for peer in instance.show("peers")] == ["not_needed"])
    time.sleep(1.5)
    assert causes(wire) == []


class Box:
    """A wire with a rule, and a sender of frames at each side."""

    def __init__(self, lab, *flags, rule="inside=west,local=192.0.2.0/24,remote=198.51.100.0/24"):
        left, self.host, right = lab.chain(1500, 1500)
        self.wire = self.host.surplus(*WIRE, "--endpoint", rule, *flags)
        self.left, self.right = left.wiretap("east"), right.wiretap("west")

    def losses(self):
        return {loss["name"]: loss for loss in status(self.wire)["losses"]}


def test_datagrams_that_expire_in_reassembly_are_a_loss(lab):
    box = Box(lab, "--reassembly-timeout", "1s", rule="inside=east,local=198.51.100.0/24,remote=192.0.2.0/24")
    for number in range(20):
        box.left.send(packets.ethernet(packets.ip(packets.frag(number, 8, bytes(1000)))))
        if number >= 8:
            box.left.send(packets.ethernet(packets.ip(packets.frag(number, 1008, bytes(1000), 2008))))
    wait_for(lambda: box.losses().get("frag_expired", {}).get("last_minute") == 8)
    assert causes(box.wire) == ["frag_expired"]
    wait_for(lambda: "frag_expired: " in box.wire.log())


def test_a_full_table_is_a_problem_and_names_its_key(lab):
    box = Box(lab, "--peers", 1, "--paths", 2, rule="inside=west,local=192.0.2.0/24,remote=198.51.100.0/24,apc=on")
    for port in range(60):
        box.left.send(packets.frame(bytes(1400), ports=(1000 + port, 5000)))
    problem = wait_for(lambda: problem_of(box.wire, "path_table_full"))
    assert problem["kind"] == "table" and "Raise the key paths" in problem["remedy"]


def test_a_drop_by_policy_names_its_fault_and_is_no_problem(lab):
    box = Box(lab, "--drop", "apc_bad,ocs_bad", rule="inside=west,local=10.0.0.0/8,remote=172.16.0.0/12")
    box.left.send(packets.frame(b"data", packets.apc(b"else")))
    meaning = wait_for(lambda: box.losses().get("drop_policy"))["meaning"]
    assert "apc_bad: The payload's CRC" in meaning and "ocs_bad" not in meaning and causes(box.wire) == []


def test_rare_losses_are_listed_and_frequent_ones_are_a_problem(lab):
    box = Box(lab, "--mtu", "east=1400", rule="inside=west,local=10.0.0.0/8,remote=172.16.0.0/12")
    for size in [10] * 300 + [1450] * 3:
        box.left.send(packets.frame(bytes(size)))
    wait_for(lambda: "drop_over_mtu" in box.losses())
    assert causes(box.wire) == []
    for _ in range(2):
        box.left.send(packets.frame(bytes(1450)))
    wait_for(lambda: causes(box.wire) == ["drop_over_mtu"])


def test_a_link_that_is_down_is_a_problem(lab):
    _, box, right = lab.chain(1500, 1500)
    wire = box.surplus(*WIRE)
    assert wait_for(lambda: status(wire)["healthy"]) and "There is no endpoint rule" in wire.ask("status").stdout
    right.run("ip link set west down")
    assert wait_for(lambda: problem_of(wire, "link_down"))["subject"] == "port east"


@pytest.mark.parametrize("side", ["left", "right"])
def test_ip_fragments_count_as_reversed(lab, side):
    box = Box(lab, rule="inside=west,local=198.51.100.0/24,remote=192.0.2.0/24" if side == "left" else
              "inside=west,local=192.0.2.0/24,remote=198.51.100.0/24")
    for fragment in packets.ip_fragments(packets.udp(bytes(2000)), 1000):
        getattr(box, side).send(packets.ethernet(fragment))
    assert wait_for(lambda: causes(box.wire)) == ["rule_reversed"]


def test_flows_have_lines_only_at_the_level_debug(lab):
    ends = Ends(lab, "hosts").black_hole()
    faults.helped_for_a_while(ends)
    for _ in range(100):
        ends.exchange(4, 3000)
    far = ends.far.instance
    wait_for(lambda: far.log().count("packets over 1357 bytes") == 2)
    assert "surplus: path" not in far.log() and far.log().count("surplus: peer") < 10
    with ends.far.file.open("a") as file:
        file.write("log-level = debug\n")
    assert far.ask("reload").stdout == "reloaded\n"
    ends.exchange(4, 3000)
    wait_for(lambda: "surplus: path 10.0.2.1:" in far.log())
