"""Paths that drop every datagram with a surplus area, as some clouds and mobile networks do."""

import signal

import pytest
from ends import Ends, for_both_versions, pairs
from lab import silent
from machines import MTU
from program import wait_for
from sites import Flow


@pairs
@pytest.mark.parametrize("keys, verdict", [(",wrap=on", "drop"), (",wrap=on,apc=on", "drop"), (",wrap=on", "reject")])
def test_wrapped_pieces_cross_both_ways(lab, kind, keys, verdict):
    ends = Ends(lab, kind).black_hole()
    ends.router.drop_surplus_areas(verdict)
    ends.start(keys=keys)
    for version in (4, 6):
        flow = ends.flow(version)
        assert flow.carries(4000, 0, 1, 65507) and flow.carries(*range(1140, 1480))
        assert Flow(flow.receiver, flow.sender).carries(9000)
        assert silent(flow.receiver) and silent(flow.sender)
    wait_for(lambda: [path["pmtu"] for path in ends.near.instance.show("paths")] == [MTU] * 2)
    assert all(peer["state"] == "helping" and "wrapped" in peer["hint"] for peer in ends.near.peers())
    assert ends.near.count("wrapped") > 400 and ends.far.count("unwrapped") > 400


@pairs
@pytest.mark.parametrize("near_keys", ["", ",wrap=on"])
def test_without_wrap_at_both_ends_datagrams_go_unchanged_and_the_hint_says_why(lab, kind, near_keys):
    ends = Ends(lab, kind).black_hole()
    ends.router.drop_surplus_areas()
    ends.near.start(keys=near_keys)
    ends.far.start()

    def send_both_sizes(version):
        flow = ends.flow(version)
        flow.send(4000)
        assert flow.carries(1290) and silent(flow.receiver)

    for_both_versions(send_both_sizes)
    ends.near.await_state("options_dropped")
    assert "wrap=on at both ends" in ends.near.peers()[0]["hint"] and ends.near.count("wrapped") == 0


@pairs
def test_a_path_that_passes_surplus_areas_is_not_wrapped(lab, kind):
    ends = Ends(lab, kind).black_hole().start(keys=",wrap=on")
    assert all(ends.flow(version).carries(4000, 20000) for version in (4, 6))
    assert (ends.near.count("split"), ends.near.count("wrapped")) == (4, 0)


@pairs
def test_a_reload_that_turns_wrapping_off_lets_no_wrapped_bytes_reach_a_program(lab, kind):
    ends = Ends(lab, kind, round_trip=0.1)
    ends.router.drop_surplus_areas()
    flow = ends.start(keys=",wrap=on,apc=on").flow(4)
    assert flow.carries(100)

    def turn_off():
        ends.far.configure(",apc=on")
        ends.far.instance.process.send_signal(signal.SIGHUP)

    assert flow.stream(3000, 300, 100, turn_off) == 300
    assert ends.far.count("unwrapped") > 100
    wait_for(lambda: ends.near.peers()[0]["state"] == "options_dropped")
