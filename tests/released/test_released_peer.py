"""An appliance of this build pairs with one of release 0.1.0, which `scripts/test --all` builds."""

import os
from pathlib import Path

import pytest
from lab import WIRE, silent
from program import ROOT, SURPLUS, wait_for
from sites import Flow, Sites, rules

RELEASED = Path(os.environ.get("SURPLUS_RELEASED", ROOT / "build-released" / "build" / "surplus"))
pytestmark = [pytest.mark.skipif(not RELEASED.exists(), reason="release 0.1.0 is not built")]
either_order = pytest.mark.parametrize("programs", [(RELEASED, SURPLUS), (SURPLUS, RELEASED)],
                                       ids=["released first", "released second"])


def pair(lab, programs, options="", *flags, mtus=(1500,) * 4):
    def start(box, program, *rule):
        # In a virtual machine, 0.1.0 can spend its first datagram's whole wait on touching its tables.
        wait = PATIENT if program == RELEASED else ()
        return box.surplus(*WIRE, *rules(*rule, options), *flags, *wait, program=program)

    sites = Sites(lab, mtus)
    sites.near = start(sites.near_box, programs[0], "west", 1, 2)
    sites.far = start(sites.far_box, programs[1], "east", 2, 1)
    sites.await_neighbours()
    return sites


@either_order
@pytest.mark.parametrize("options", ["", "apc=on", "peer=known,apc=require"])
def test_every_size_crosses_a_black_hole(lab, programs, options):
    sites = pair(lab, programs, options)
    sites.router.narrow(1357)
    for flow in (sites.flow(4), sites.flow(6)):
        assert flow.carries(1800, 0, 1, 65507) and flow.carries(*range(1140, 1480))
        assert flow.stream(3000, 30, 20) == 30
        assert Flow(flow.receiver, flow.sender).carries(9000)
        assert silent(flow.sender) and silent(flow.receiver)
    wait_for(lambda: [path["pmtu"] for path in sites.near.show("paths")] == [1357, 1357])


@either_order
def test_a_jumbo_core_between_ordinary_lans(lab, programs):
    sites = pair(lab, programs, mtus=(1500, 9000, 9000, 1500))
    assert [sites.flow(version).stream(4000, 20, 50) for version in (4, 6)] == [20, 20]


def test_a_released_sender_loses_nothing_to_a_planned_stop(lab):
    sites = pair(lab, (RELEASED, SURPLUS), "", "--bypass", "on")
    assert sites.flow(4).stream(4000, 180, 20, sites.far.stop) == 180
    assert sites.near.show("counters")["passed_over_mrds"] > 0
