import collections

import pytest
from lab import WIRE, hear
from packets import V6, apc, ethernet, frame, ip_fragments, read_pcap, udp, write_pcap
from program import CAPPED, SMALL_TABLES, Instance, surplus, wire


def by_source(frames):
    flows = collections.defaultdict(list)
    for each in frames:
        flows[each[26:30] if each[12] == 8 else each[22:38]].append(each)
    return flows


def mixed_traffic(directory, datagrams):
    surplus("gen", directory / "sample.pcap", "--count", datagrams, "--flows", 97)
    fragmented = udp(bytes(3000), apc(bytes(3000)), V6)
    return read_pcap(directory / "sample.pcap") + list(map(ethernet, ip_fragments(fragmented, 1400, V6)))


def test_workers_agree_on_files_and_keep_each_flow_in_order(tmp_path):
    sent = mixed_traffic(tmp_path, 20000)
    runs = [wire(tmp_path, sent, "--workers", workers, "--min-pmtu", "off") for workers in (1, 2, 3)]
    for frames, counters in runs:
        assert by_source(frames) == by_source(sent)
        assert counters == runs[0][1]
    assert runs[2][0] != sent, "no worker ever overtook another"


@pytest.mark.parametrize("mtu, queues", [(1500, 1), (1500, 2), (9000, 1)])
def test_workers_agree_on_live_ports_and_keep_each_flow_in_order(lab, tmp_path, mtu, queues):
    sent, totals = mixed_traffic(tmp_path, 600), []
    a, box, b = lab.hosts(3)
    for left, right in ((a, box), (box, b)):
        lab.cable(left, right, mtu, f"numrxqueues {queues} numtxqueues {queues}")
    sender, receiver = a.wiretap("east"), b.wiretap("west")
    for workers in (1, 2, 3):
        running = box.surplus(*WIRE, "--workers", workers, "--min-pmtu", "off")
        for each in sent:
            sender.send(each)
        assert by_source([hear(receiver) for _ in sent]) == by_source(sent)
        totals.append(running.stop())
    assert totals[0]["reassembled"] > 100
    assert totals[0] == totals[1] == totals[2]


def test_what_a_busy_worker_cannot_take_is_counted(tmp_path):
    # One worker receives, and hands over to another on the same processor.
    source = write_pcap(tmp_path / "in", [frame(hosts=(f"10.0.0.{n}", "10.0.1.1")) for n in range(64)])
    with Instance("--port", f"a=dpdk:net_pcap0,rx_pcap={source},infinite_rx=1", "--port",
                  "b=dpdk:net_null0,no-rx=1", "--workers", 2, "--buffers", 20000, *SMALL_TABLES,
                  "--", "--lcores=(0-2)@0", prefix=CAPPED) as box:
        box.await_count("drop_handoff_full", 30)
        counters = box.stop()
    assert 0 < counters["drop_handoff_full"] == counters["rx_packets"] - counters["tx_packets"]
