"""With default settings, programs on a healthy path fare as they do without surplus."""

import os
import socket
import statistics
import subprocess
import time

import pytest
from dtls import Session, make_certificate
from ends import Ends, control_and_pairs, for_both_versions
from lab import silent
from program import wait_for
from tcp import connection, segment_sizes


def with_surplus_at_one_end(lab, kind):
    ends = Ends(lab, kind)
    ends.near.start()
    return ends


def assert_nothing_was_probed(ends):
    if ends.near.instance:
        ends.near.await_state("absent")
        assert [ends.near.count(name) for name in ("probe_sent", "announcement_sent", "split")] == [0, 0, 0]


@control_and_pairs
def test_dtls_handshakes_with_a_machine_that_has_no_surplus(lab, tmp_path, kind):
    ends = with_surplus_at_one_end(lab, kind)
    make_certificate(tmp_path)

    def shake_hands(version):
        for client, server in ((ends.b, ends.a), (ends.a, ends.b)) * 3:
            session = Session(client, server, version, tmp_path)
            session.send()
            session.await_records(1)
            sessions.append(session)

    sessions = []
    for_both_versions(shake_hands)
    assert_nothing_was_probed(ends)
    assert [(len(each.output.read_text()), each.client.poll()) for each in sessions] == [(1300, None)] * 12


@control_and_pairs
@pytest.mark.parametrize("command", ["socat -u UDP{0}-LISTEN:700{0} -", "nc -{0} -u -l 700{0}"], ids=["socat", "nc"])
def test_a_listener_without_surplus_gets_every_datagram(lab, tmp_path, kind, command):
    ends = with_surplus_at_one_end(lab, kind)

    def send_fifty(version):
        received, sender, sent = tmp_path / str(version), ends.a.udp(version), os.urandom(50 * 1300)
        with open(received, "w") as output:
            listener = ends.b.start(*command.format(version).split(), stdin=subprocess.PIPE, stdout=output)
        wait_for(lambda: f":700{version}" in ends.b.run("ss -uln"))
        for at in range(0, len(sent), 1300):
            sender.sendto(sent[at:at + 1300], (ends.b.address[version], 7000 + version))
            time.sleep(0.02)
        wait_for(lambda: received.read_bytes() == sent)
        assert listener.poll() is None

    for_both_versions(send_fifty)
    assert_nothing_was_probed(ends)


@control_and_pairs
def test_atftp_without_surplus_fetches_a_file_in_large_blocks(lab, tmp_path, kind):
    ends = with_surplus_at_one_end(lab, kind)
    contents = os.urandom(200_000)
    (tmp_path / "file").write_bytes(contents)
    ends.a.start("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--enable-tftp",
                 f"--tftp-root={tmp_path}", stderr=subprocess.DEVNULL)
    wait_for(lambda: ends.a.run("ss -uln").count(":69") == 2)
    for version, address in ends.a.address.items():
        ends.b.run(f"atftp --option 'blksize 1400' -g -r file -l {tmp_path}/{version} {address}")
        assert (tmp_path / str(version)).read_bytes() == contents
    assert_nothing_was_probed(ends)


@pytest.mark.parametrize("kind, how", [("control", None), ("hosts", "stop"), ("hosts", "kill"), ("wires", "stop"),
                                       ("wires", "kill")])
def test_a_dtls_session_outlives_a_restart_of_the_far_end(lab, tmp_path, kind, how):
    ends = Ends(lab, kind).start()
    make_certificate(tmp_path)
    sessions = [Session(ends.a, ends.b, version, tmp_path) for version in (4, 6)]

    def send_records(first, last):
        for count in range(first, last + 1):
            for session in sessions:
                session.send()
                session.await_records(count)
            time.sleep(0.025)

    send_records(1, 50)
    if how:
        ends.near.await_state("not_needed")
        getattr(ends.far.instance, how)()
    send_records(51, 130)
    ends.far.start()
    send_records(131, 200)
    if how:
        ends.near.await_state("not_needed")
        assert ends.near.count("split") == 0


@control_and_pairs
def test_exchanges_after_the_first_take_one_round_trip(lab, kind):
    ends = Ends(lab, kind, round_trip=0.1).start("--mss-clamp", "on")

    def connect_after_a_pause(version):
        time.sleep(7)
        listener, caller = (host.socket(socket.AF_INET if version == 4 else socket.AF_INET6)
                            for host in (ends.b, ends.a))
        listener.bind((ends.b.address[version], 0))
        listener.listen()
        start = time.monotonic()
        caller.connect(listener.getsockname())
        return time.monotonic() - start

    def measure(version):
        ends.exchange(version, 1300)
        assert statistics.median(ends.exchange(version, size) for size in (1300, 1300, 4000) * 5) < 0.11
        assert any(connect_after_a_pause(version) < 0.11 for _ in range(4))  # the machine may be busy
        assert segment_sizes(connection(ends.a, ends.b, version)) == [1460 if version == 4 else 1440] * 2

    for_both_versions(measure)
    if kind != "control":
        for peer in ends.near.peers() + ends.far.peers():
            assert (peer["state"], peer["pmtu"]) == ("not_needed", 1500) and 100 <= peer["rtt_ms"] < 200, peer
        assert ends.far.count("split") == 0


@pytest.mark.alone
@pytest.mark.parametrize("kind, has_peer", [("control", False), ("hosts", False), ("hosts", True), ("wires", False),
                                            ("wires", True)])
def test_a_paced_stream_does_not_overflow_a_short_queue(lab, kind, has_peer):
    ends = Ends(lab, kind, round_trip=0.18)
    ends.router.run("tc qdisc add dev east root tbf rate 30mbit burst 3k latency 20ms")
    ends.near.start()
    if has_peer:
        ends.far.start()
    for version in (4, 6):
        flow = ends.flow(version)
        assert flow.stream(1400, 900, 10e6 / 8 / 1400) == 900
        assert silent(flow.receiver, 0.05)
