"""This build pairs with release 0.2.0, which `scripts/test --all` builds."""

import os
from pathlib import Path

import pytest
from ends import Ends, pairs
from lab import WIRE, silent
from machines import MTU
from program import ROOT, SURPLUS, wait_for
from sites import Flow, Sites, rules
from tcp import connection, segment_sizes, stalls

RELEASED = Path(os.environ.get("SURPLUS_RELEASED", ROOT / "build-released" / "7d767b8" / "build" / "surplus"))
pytestmark = [pytest.mark.skipif(not RELEASED.exists(), reason="release 0.2.0 is not built")]
either_order = pytest.mark.parametrize("programs", [(RELEASED, SURPLUS), (SURPLUS, RELEASED)],
                                       ids=["released first", "released second"])


def start(ends, programs, *flags, keys=""):
    ends.far.start(*flags, keys=keys, program=programs[1])
    ends.near.start(*flags, keys=keys, program=programs[0])
    return ends


@pairs
@either_order
@pytest.mark.parametrize("keys", ["", ",apc=on", ",peer=known,apc=require", ",ports=5000"])
def test_every_size_crosses_a_black_hole(lab, kind, programs, keys):
    ends = start(Ends(lab, kind).black_hole(), programs, keys=keys)
    for flow in (ends.flow(4, 5000), ends.flow(6, 5000)):
        assert flow.carries(1800, 0, 1, 65507) and flow.carries(*range(1140, 1480))
        assert flow.stream(3000, 30, 20) == 30
        assert Flow(flow.receiver, flow.sender).carries(9000)
        assert silent(flow.sender) and silent(flow.receiver)
    wait_for(lambda: [path["pmtu"] for path in ends.near.instance.show("paths")] == [MTU] * 2)


@pairs
@either_order
def test_tcp_is_clamped_by_either_end(lab, kind, programs):
    ends = Ends(lab, kind).black_hole()
    ends.far.start("--mss-clamp", "off", program=programs[1])
    ends.near.start("--mss-clamp", "on", program=programs[0])
    for version in (4, 6):
        both = connection(ends.a, ends.b, version)
        assert max(segment_sizes(both)) <= MTU - 40 and not stalls(*both)


@either_order
def test_a_jumbo_core_between_ordinary_lans(lab, programs):
    sites = Sites(lab, (1500, 9000, 9000, 1500))
    sites.near_box.surplus(*WIRE, *rules("west", 1, 2), program=programs[0])
    sites.far_box.surplus(*WIRE, *rules("east", 2, 1), program=programs[1])
    sites.await_neighbours()
    assert [sites.flow(version).stream(4000, 20, 50) for version in (4, 6)] == [20, 20]


@pairs
@either_order
def test_nothing_is_lost_to_a_planned_stop(lab, kind, programs):
    ends = start(Ends(lab, kind), programs)
    assert ends.flow(4).stream(4000, 180, 20, ends.far.instance.stop) == 180
    assert 50 < ends.near.count("split") < 120
