"""Networks with one fault each, and what the ends that can know of it are to say."""

import contextlib
import json
import subprocess
from typing import NamedTuple

import web
from ends import Ends
from program import SURPLUS
from sites import Trickle

SERVICE = 5000
ONLY_THE_SERVICE = (f"udp dport {SERVICE} accept", f"udp sport {SERVICE} accept")


class Verdict(NamedTuple):
    end: str
    cause: str
    words: str


def status(instance):
    """The JSON, which must agree with the exit status."""
    result = subprocess.run([SURPLUS, "status", "--json", "--control", instance.control],
                            stdout=subprocess.PIPE, timeout=60)
    found = json.loads(result.stdout)
    assert result.returncode == (not found["healthy"]) == bool(found["problems"])
    return found


def unwrapped(text):
    return " ".join(text.split())


def causes(instance):
    return [problem["cause"] for problem in status(instance)["problems"]]


def start(*ends, keys=""):
    for end in ends:
        end.machine.run("ip link set lo up")
        end.start("--metrics", web.PORT, keys=keys)


def mistype(addresses):
    return [address.replace(".1.", ".11.").replace(":1:", ":11:") for address in addresses]


def no_surplus(ends):
    start(ends.near)
    return [Verdict("near", "no_surplus", "no surplus runs there")]


def far_rules_are_for_others(ends):
    """The far end's only rule is in use, for the router."""
    ends.far.remote = ["10.0.2.254"]
    start(ends.far, ends.near)
    ends.b.udp(4).sendto(b"a hit", ("10.0.2.254", SERVICE))
    return [Verdict("near", "no_surplus", "its rules do not cover this end"),
            Verdict("far", "rule_missing", "but no rule here covers that traffic")]


def far_rules_leave_out_the_port(ends):
    start(ends.near)
    start(ends.far, keys=",ports=1812")
    return [Verdict("near", "ports_not_covered", f"its rules do not cover port {SERVICE}, but only 1812")]


def rules_share_no_port(ends):
    start(ends.near, keys=f",ports={SERVICE + 1}")
    start(ends.far, keys=f",ports={SERVICE}")
    for version in (4, 6):
        ends.b.udp(version).sendto(b"a hit", (ends.a.address[version], SERVICE))
    return [Verdict("far", "ports_not_covered", f"do not cover any port of this end's, but only {SERVICE + 1}")]


def add_firewall(ends, *rules):
    ends.router.run("nft -f -", input="table inet wall { chain passing { type filter hook forward priority 0;"
                    + "".join(rule + ";" for rule in rules) + "}; }")


def firewall(ends, verdict="drop", words="a firewall probably drops them"):
    add_firewall(ends, *ONLY_THE_SERVICE, f"meta l4proto udp {verdict}")
    start(ends.near, ends.far)
    return [Verdict("near", "firewall", words), Verdict("near", "firewall", "open UDP port 9868, or set peer=known")]


def firewall_that_rejects(ends):
    return firewall(ends, "reject", "a firewall rejects the greetings")


def firewall_for_the_service(ends):
    add_firewall(ends, f"udp dport {SERVICE} udp length 8 drop")
    start(ends.near, ends.far)
    return [Verdict("near", "port_blocked", f"it answers, but not on UDP port {SERVICE}")]


def surplus_areas_dropped(ends):
    ends.router.drop_surplus_areas()
    start(ends.near, ends.far)
    return [Verdict(end, "options_dropped", "Set wrap=on at both ends") for end in ("near", "far")]


def helped_for_a_while(ends):
    """On return, no datagram is under way."""
    start(ends.near, ends.far)
    flows = [ends.flow(4), ends.flow(6)]
    for flow in flows:
        flow.send(4000)
    for end in (ends.near, ends.far):
        end.await_state("helping")
    for flow in flows:
        flow.await_new(4000)


def stopped_peer(ends):
    helped_for_a_while(ends)
    ends.far.instance.stop()
    return [Verdict("near", "stopped", "surplus has stopped there")]


def path_down(ends):
    helped_for_a_while(ends)
    ends.router.filter("drop")
    return [Verdict("near", "went_silent", "it has stopped answering")]


def mistyped_remote(ends):
    ends.far.remote = mistype(ends.far.remote)
    start(ends.far, ends.near)
    return [Verdict("far", "rule_mistyped", "its remote is probably mistyped")]


def start_with_local(end):
    """A host's rule has no `local` unless it is given one."""
    end.local = end.local[:1]
    start(end, keys="" if end.box else f",local={end.local[0]}")


def mistyped_local(ends):
    ends.far.local = ["10.0.22.0/24"]
    start_with_local(ends.far)
    start(ends.near)
    return [Verdict("far", "rule_mistyped", "change local from 10.0.22.0/24 to cover 10.0.2.1")]


def reversed_rule(ends):
    ends.far.local, ends.far.remote = ends.far.remote, ends.far.local
    start_with_local(ends.far)
    start(ends.near)
    return [Verdict("far", "rule_reversed", "Swap local and remote")]


FAULTS = [no_surplus, far_rules_are_for_others, far_rules_leave_out_the_port, rules_share_no_port, firewall,
          firewall_that_rejects, firewall_for_the_service, surplus_areas_dropped, stopped_peer, path_down,
          mistyped_remote, mistyped_local, reversed_rule]


def plant(lab, kind, fault):
    """On a path that needs help. Returns the network, and the verdicts."""
    ends = Ends(lab, kind).black_hole()
    return ends, fault(ends)


@contextlib.contextmanager
def traffic(ends):
    """Large datagrams from the near end to the service, over both IP versions."""
    with Trickle(ends.flow(4, SERVICE), 4000, 0.1), Trickle(ends.flow(6, SERVICE), 4000, 0.1):
        yield
