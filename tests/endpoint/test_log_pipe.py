"""A log that nobody reads holds nothing up."""

import fcntl
import os
import time

import pytest
from ends import Ends, pairs
from program import wait_for
from sites import Flow


@pairs
@pytest.mark.parametrize("is_closed", [False, True], ids=["full", "closed"])
def test_new_flows_are_helped_and_lost_lines_are_counted(lab, kind, is_closed):
    ends = Ends(lab, kind).black_hole()
    reader, writer = (lab.cleanup.enter_context(open(end, mode, 0)) for end, mode in zip(os.pipe(), ("rb", "wb")))
    writer.write(bytes(fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)))
    if is_closed:
        reader.close()
    ends.far.start()
    near = ends.near.start("--log-level", "debug", stderr=writer)
    receivers = {version: ends.b.udp(version) for version in (4, 6)}

    def has_dropped_lines():
        for version in (4, 6) * 10:
            with ends.a.udp(version) as sender:
                assert Flow(sender, receivers[version]).carries(3000)
        time.sleep(0.2)
        return ends.near.count("log_dropped")

    wait_for(has_dropped_lines, 60)
    assert all(ends.flow(version).carries(3000) for version in (4, 6))
    assert near.stop()["log_dropped"] > 0
