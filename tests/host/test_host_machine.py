"""A machine stays itself under `surplus host`, and stays online however that ends."""

import re
import signal
import socket
import subprocess
import time

import pytest
from lab import WIRE, silent
from machines import Machines
from packets import ethernet, ip, udp
from program import ROOT, refusal, surplus, suspend, wait_for
from sites import Flow
from tcp import connection

SO_MARK = 36


def assert_no_traffic_was_diverted(host):
    """All that the process has sent is its own. It may be in the middle of a greeting."""
    wait_for(lambda: (counters := host.show("counters"))["tx_packets"] == counters["created"])


def is_echoed(caller, called):
    caller.sendall(b"there")
    called.sendall(called.recv(5))
    return caller.recv(5) == b"there"


def test_no_ping_and_no_connection_is_lost_to_a_start_a_stop_or_a_crash(lab):
    machines = Machines(lab)
    machines.start_far()
    ends = connection(machines.a, machines.b, 4)
    ping = machines.a.start("ping", "-i", "0.01", "-w", 100, machines.b.address[4], stdout=subprocess.PIPE)
    for end in (lambda host: host.stop(), lambda host: host.kill(), lambda host: host.stop()):
        host = machines.start_near()
        assert is_echoed(*ends) and machines.flow(4).carries(8000)
        end(host)
        assert is_echoed(*ends)
    ping.send_signal(signal.SIGINT)
    answered = list(map(int, re.findall(r"icmp_seq=(\d+) ttl", ping.stdout.read())))
    assert len(answered) > 50 and answered == list(range(1, len(answered) + 1))


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_an_end_leaves_nothing_behind(lab, end):
    machines = Machines(lab)
    found = machines.a.settled_state()
    routing = "ip -o address; ip route show table all"
    routes = machines.a.run(routing)
    host = machines.start_near()
    assert machines.a.run(routing) == routes
    getattr(host, end)()
    assert machines.flow(4).carries(8000) and machines.flow(6).carries(8000)
    if end == "kill":
        machines.start_near().stop()
    assert machines.a.state() == found


def test_a_hang_lets_traffic_by_until_it_is_over(lab):
    machines = Machines(lab)
    host = machines.start_near()
    suspend(host.process)
    time.sleep(1)
    for version in (4, 6):
        assert machines.flow(version).carries(8000)
        assert Flow(machines.b.udp(version), machines.a.udp(version)).carries(8000)
        assert is_echoed(*connection(machines.a, machines.b, version))
    host.process.send_signal(signal.SIGCONT)
    assert_no_traffic_was_diverted(host)
    machines.black_hole().start_far()
    machines.await_peers(host, "helping")
    assert machines.flow(4).carries(8000)


def test_only_what_a_rule_concerns_is_diverted(lab):
    machines = Machines(lab)
    host = machines.start_near("--mss-clamp", "off", keys=",ports=1812")
    machines.await_peers(host, "absent")
    for version in (4, 6):
        assert machines.a.ping(machines.b.address[version], "-s 8000")
        assert is_echoed(*connection(machines.a, machines.b, version))
        assert machines.flow(version).carries(1400)
        assert Flow(machines.a.udp(version), machines.router.udp(version, 1812)).carries(8000)
        small = machines.flow(version, 1812)
        assert small.carries(100, 100) and Flow(small.receiver, small.sender).carries(100)
    assert_no_traffic_was_diverted(host)
    assert [(rule["outbound"], rule["inbound"]) for rule in host.show("rules")] == [(2, 1)] * 2


def test_the_firewall_and_conntrack_see_the_datagrams_that_programs_do(lab):
    machines = Machines(lab).black_hole().start()
    machines.a.filter("meta l4proto udp iif east ct state established counter accept", "meta l4proto udp counter drop",
                      hook="input priority 0")
    for version in (4, 6):
        flow = machines.flow(version)
        back = Flow(flow.receiver, flow.sender)
        back.send(8000)
        assert silent(back.receiver, 1)
        assert flow.carries(8000) and back.carries(8000)
    assert re.findall(r"packets (\d+)", machines.a.run("nft list table inet lab")) == ["2", "2"]


def test_other_tc_filters_stay_and_see_each_packet_once(lab):
    machines = Machines(lab).black_hole()
    a = machines.a
    a.run("ip link add sink up type ifb; tc qdisc add dev east clsact; for hook in ingress egress; do "
          "tc filter add dev east $hook priority 1 protocol ip u32 match ip protocol 17 0xff match ip tos 4 0xff "
          "action mirred egress mirror dev sink; done")
    listing = "tc filter show dev east ingress"  # u32 lists those of both hooks
    found = a.run(listing)
    machines.start()
    flow = machines.flow(4)
    for end in (flow.sender, flow.receiver):
        end.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 4)  # which tells the flow from the greetings
    assert flow.carries(8000) and Flow(flow.receiver, flow.sender).carries(8000)
    counters = machines.near.stop()
    seen = sum(map(int, re.findall(r"Sent \d+ bytes (\d+) pkt", a.run(listing.replace("tc", "tc -s")))))
    # Seven pieces have left, and six IP fragments have been delivered.
    assert 13 <= seen - counters["probe_sent"] <= 13 + counters["answer_sent"] and counters["split"] == 1
    assert a.run(listing) == found


def test_pieces_keep_their_datagrams_priority_and_mark(lab):
    machines = Machines(lab).black_hole().start()
    a, flow = machines.a, machines.flow(4)
    a.run("tc qdisc add dev east root handle 1: htb; tc class add dev east classid 1:5 htb rate 1gbit quantum 1500;"
          "nft 'table netdev marks { chain out { type filter hook egress device east priority 0;"
          "udp length 8 meta mark != 7 counter; }; }'")
    flow.sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 0x10005)
    flow.sender.setsockopt(socket.SOL_SOCKET, SO_MARK, 7)
    assert flow.carries(20000)
    assert int(re.search(r"Sent (\d+)", a.run("tc -s class show dev east"))[1]) > 20000
    assert "counter packets 0 " in a.run("nft list table netdev marks")


def test_local_follows_the_interfaces_addresses(lab):
    machines = Machines(lab).black_hole()
    a = machines.a
    a.run("ip address flush dev east scope global; ip link set east down")
    host = machines.start_near()
    host.await_log("this machine has no address for 10.0.2.1/32 yet")
    machines.b.surplus("west", "10.0.1.0/24", "fd00:1::/64", command="host")
    a.run("ip link set east up")
    for number in (7, 8):
        a.run("ip address flush dev east scope global; ip -6 route flush default")
        a.join("east", 1, number, 254)
        wait_for(lambda: [rule["local"] for rule in host.show("rules")] == list(a.address.values()))
        for version in (4, 6):
            wait_for(lambda: a.ping(machines.b.address[version]))
            assert machines.flow(version).carries(8000)


def test_the_mtu_may_rise(lab):
    machines = Machines(lab).start()
    for host, interface in ((machines.a, "east"), (machines.router, "west")):
        host.run(f"ip link set {interface} mtu 9001")
    wait_for(lambda: machines.near.show("ports")[0]["mtu"] == 9001)
    assert machines.black_hole().flow(4).carries(8900, 30000)


def test_the_taps_take_nothing_from_others_and_survive_being_taken_down(lab):
    machines = Machines(lab).black_hole().start()
    for tap in ("surplus0", "surplus1"):
        with pytest.raises(OSError):
            machines.a.wiretap(tap).send(ethernet(ip(udp(b"discover"))))
        machines.a.run(f"ip link set {tap} down")
        wait_for(lambda: ",UP" in machines.a.run(f"ip link show {tap}"))
    assert_no_traffic_was_diverted(machines.near)
    assert machines.flow(4).carries(8000)
    machines.a.run("ip link delete surplus0")
    assert machines.near.process.wait(10) == 1 and "surplus0 is gone" in machines.near.log()
    assert machines.flow(4).carries(1000)


def test_a_file_gives_the_same_and_a_reload_changes_the_remotes(lab, tmp_path):
    machines = Machines(lab).black_hole()
    machines.start_far()
    example, file = (ROOT / "packaging" / "examples" / "host.conf").read_text(), tmp_path / "host.conf"
    file.write_text(example.replace("10.0.2.0", "10.0.3.0"))
    host = machines.a.surplus("--config", file)
    unserved = machines.flow(4)
    unserved.send(8000)
    assert machines.flow(6).carries(8000) and silent(unserved.receiver)
    file.write_text(example)
    host.process.send_signal(signal.SIGHUP)
    wait_for(lambda: host.show("counters")["reloaded"] == 1)
    assert unserved.carries(8000)


@pytest.mark.alone
def test_free_hugepages_are_left_to_others(hugepages, lab):
    assert "no hugepages" in Machines(lab).start_near().ready


@pytest.mark.parametrize("arguments, words", [
    ("host eth0", "REMOTE"), ("host eth0 10.0.0.300", "REMOTE: '10.0.0.300' is not a prefix"),
    ("host 10.0.0.1 eth0", "not an interface's name"), ("host eth0 10.0.0.1,port=5", "did you mean 'ports'"),
    ("host eth0 10.0.0.1 --mode router", "other modes"), ("host eth0 10.0.0.1 --port b=iface:eth1", "one port"),
    ("run --mode host --port a=pcap:", "one port"), ("run --mode host --port a=iface:eth0", "needs a rule"),
    ("run --port a=pcap: --port b=pcap: --offload on", "iface: ports"),
    ("run --port a=iface:a,driver=xdp --port b=iface:b --offload on", "driver=xdp")])
def test_a_wrong_command_says_what_is_wrong(arguments, words):
    assert words in refusal(*arguments.split(), "--check", status=2)


def test_a_rule_may_name_its_port_and_its_local_hosts():
    checked = surplus("run", "--mode", "host", "--port", "host=iface:eth0", "--endpoint",
                      "inside=host,local=10.0.0.0/8,remote=192.0.2.1", "--bypass", "on", "--offload", "on", "--check")
    assert checked.stdout == "the configuration is valid\n"


def test_a_start_that_cannot_work_says_why(lab):
    machines = Machines(lab)
    command = ("host", "east", "10.0.2.1")
    assert "CAP_BPF" in refusal(*command, prefix=(*machines.a.prefix, "setpriv", "--bounding-set=-all"), status=1)
    machines.start_near()
    assert "already a port" in refusal(*command, prefix=machines.a.prefix, status=1)


@pytest.mark.parametrize("flags", [(), ("--offload", "on"), ("--mode", "router", "--address", "east=10.9.0.1/24")])
@pytest.mark.parametrize("setup, use", [
    ("ip address add 10.0.0.1/24 dev west", "the address 10.0.0.1"),
    ("ip address add fd00::1/64 dev west", "the address fd00::1"),
    ("ip route add default via fe80::1 dev west", "the default route"), ("true", None)])
def test_an_appliance_refuses_or_warns_before_it_cuts_the_machine_off(lab, flags, setup, use):
    _, box, _ = lab.chain(1500, 1500)
    box.sysctl("ipv6/conf/west/disable_ipv6=0")
    box.run(setup)
    ports = WIRE
    if use == "the default route":
        said = refusal("run", *WIRE, *flags, prefix=box.prefix, status=1)
        assert "only default route" in said and "`surplus host west REMOTE`" in said and "iface:west,force=on" in said
        ports = ("--port", "west=iface:west,force=on", *WIRE[2:])
    log = box.surplus(*ports, *flags).log()
    assert log.count("warning") == bool(use)
    assert not use or (f"west has {use}" in log.splitlines()[0] and "`surplus host west REMOTE`" in log)


def test_an_appliance_only_warns_if_another_default_route_remains(lab):
    _, box, _, _ = lab.chain(1500, 1500, 1500)
    box.run("ip link add other up type veth; ip route add default dev west; ip route add default dev other metric 9")
    assert "west has the default route" in box.surplus(*WIRE).await_log("default route")


def test_a_remote_that_is_routed_by_another_interface_gets_nothing(lab):
    machines = Machines(lab)
    [other] = lab.hosts(1)
    lab.cable(other, machines.a)
    other.join("east", 9, 1)
    machines.a.join("west", 9, 2)
    listener = other.udp(4, 9868)
    machines.a.surplus("east", "10.0.9.1", command="host")
    assert silent(listener, 1)
