"""The packaged unit under systemd on Debian's own kernel, and what is said when a card cannot be used."""

import json
import shlex
import subprocess

import pytest
from guest import Guest
from lab import WIRE, Lab
from program import ROOT, refusal, surplus, wait_for
from sites import Flow, rules

EXAMPLES = ROOT / "packaging" / "examples"


class Rig:
    """a - guest - box - b, for each of two pairs of cards."""

    def __init__(self, lab, image, kinds, *arguments, **options):
        self.rows = [(*lab.hosts(1), *lab.chain(1500)) for _ in kinds]
        cards = [card for kind, (a, box, _) in zip(kinds, self.rows)
                 for card in ((kind, a, "east"), (kind, box, "west"))]
        self.guest = Guest(lab, image, cards, *arguments, **options)
        for a, _, b in self.rows:
            a.join("east", 1, 1)
            b.join("west", 2, 1)

    def route(self, row, is_routed):
        a, _, b = self.rows[row]
        for host, interface, network in ((a, "east", 1), (b, "west", 2)):
            host.run("ip neighbor flush all;"
                     f"ip route replace default {f'via 10.0.{network}.254' * is_routed} dev {interface}")

    def forwards(self, row):
        a, _, b = self.rows[row]
        return wait_for(lambda: a.ping(b.address[4], "-s 1472"), 60)

    def refusal(self, address, prefix="", eal=""):
        return self.guest.run(f"{prefix} surplus run --port a=pci:{address} --port b=pcap: {eal}", 1).splitlines()[-1]


@pytest.fixture(scope="module")
def rig(image):
    """The first two cards are the kernel's, as west and east."""
    with Lab() as lab:
        made = Rig(lab, image, ["virtio", "e1000e"], "hugepages=256")
        made.guest.run("modprobe -a virtio_net sch_ingress cls_bpf;"
                       "ip link set eth0 name west up; ip link set eth1 name east up")
        made.guest.bind("vfio-pci", *made.guest.addresses[2:])
        # The far end of either example pair.
        made.peer = made.rows[0][1].surplus(*WIRE, *rules("east", 2, 1, "apc=on"), "--endpoint-wait", "10s")
        made.rows[1][1].bridge()
        yield made


@pytest.mark.parametrize("example", [*sorted({path.name for path in EXAMPLES.iterdir()} - {"host.conf"}), "cards"])
def test_an_example_starts_reloads_survives_a_crash_and_stops(rig, example):
    guest, row = rig.guest, int(example == "cards")
    cards = [f"port = {name}=pci:{address}" for name, address in zip("ab", guest.addresses[2:])]
    rig.route(row, example == "router.conf")
    guest.start(*(cards if row else (EXAMPLES / example).read_text().splitlines()))
    assert rig.forwards(row)
    if example == "endpoint-a.conf":
        a, _, b = rig.rows[0]
        assert Flow(b.udp(4), a.udp(4)).carries(20000) and guest.show("counters")["reassembled"] == 1
    assert guest.run("grep CapEff /proc/$(systemctl show -P MainPID surplus)/status").split()[1] == "000000c000007000"
    assert {port["driver"] for port in guest.show("ports")} <= {"AF_XDP", "packet socket", "net_e1000_em"}

    guest.run("systemctl reload surplus")
    wait_for(lambda: guest.show("counters")["reloaded"] == 1, 30)
    guest.run("kill -9 $(systemctl show -P MainPID surplus)")
    wait_for(lambda: guest.run("systemctl show -p NRestarts -p SubState surplus").split()
             == ["NRestarts=1", "SubState=running"], 90)
    assert rig.forwards(row)
    guest.stop()
    if example == "wire.conf":
        assert rig.forwards(row)
        guest.run("surplus bypass remove west east")


def test_a_card_takes_its_mac_small_bursts_and_link_changes(rig):
    guest, (a, _, _) = rig.guest, rig.rows[1]
    rig.route(1, True)
    guest.start("mode = router", "burst = 1", "mac = a=02:00:00:00:00:aa", "address = a=10.0.1.254/24",
                "address = b=10.0.2.254/24",
                *(f"port = {name}=pci:{address}" for name, address in zip("ab", guest.addresses[2:])))
    assert rig.forwards(1) and "02:00:00:00:00:aa" in a.run("ip neighbor")
    assert next(row["value"] for row in guest.show("xstats")
                if (row["port"], row["name"]) == ("a", "rx_good_packets")) > 0
    assert "another process has it" in rig.refusal(guest.addresses[2])
    for is_up, word in ((False, "down"), (True, "up")):
        before = guest.log().count(f"port a: the link is {word}")
        guest.ask_qemu("set_link", name="n2", up=is_up)
        wait_for(lambda: guest.log().count(f"port a: the link is {word}") > before, 30)
    assert rig.forwards(1)
    guest.stop()


def test_the_unit_waits_for_a_late_interface_and_says_why_a_socket_is_denied(rig):
    guest = rig.guest
    listen = ("import os, socket; server = socket.socket(socket.AF_UNIX); server.bind('/run/vm.sock'); server.listen();"
              "os.chown('/run/vm.sock', 1000, 1000); client = server.accept(); os.mkdir('/run/reached')")
    guest.run(f"modprobe veth; systemd-run --collect --unit vm /usr/bin/python3 -c {shlex.quote(listen)}")
    wait_for(lambda: guest.run("stat -c %u /run/vm.sock || true") == "1000", 60)
    guest.configure("port = a=iface:late", "mtu = a=2000", "port = b=vhost:/run/vm.sock,client=1")
    guest.run("systemctl reset-failed; systemctl start surplus", 1)
    assert guest.run("systemctl show -P StartLimitIntervalUSec surplus") == "0"
    wait_for(lambda: int(guest.run("systemctl show -P NRestarts surplus")) > 5, 120)
    guest.run("ip link add late up type veth")
    wait_for(lambda: "cannot carry an MTU of 2000" in guest.log(), 60)
    guest.run("ip link set late mtu 2000")
    wait_for(lambda: "may not write to /run/vm.sock" in guest.log(), 120)

    guest.run("test ! -e /run/reached")
    guest.write("/run/systemd/system/surplus.service.d/dac.conf", "[Service]\nCapabilityBoundingSet=CAP_DAC_OVERRIDE")
    guest.run("systemctl daemon-reload; systemctl restart surplus")
    wait_for(lambda: guest.run("ls /run").split().count("reached"), 60)
    guest.run("systemctl stop surplus; rm -r /run/systemd/system/surplus.service.d; systemctl daemon-reload;"
              "ip link delete late")


def test_each_failure_to_open_a_card_names_its_cause(rig):
    guest = rig.guest
    kernels, _, card, _ = guest.addresses
    assert "there is no PCI device 0000:7f:00.0" in rig.refusal("7f:00.0")
    assert ("works as iface:west: to hand it to DPDK, "
            f"`modprobe vfio-pci; dpdk-devbind.py -b vfio-pci {kernels}`") in rig.refusal(kernels)
    assert "CAP_IPC_LOCK" in rig.refusal(card, "prlimit --memlock=8388608 setpriv --bounding-set=-ipc_lock")

    listed = json.loads(guest.run("surplus devices --json"))
    assert listed["lacks"] == []
    assert [(each["port"], each["driver"], not each["obstacle"]) for each in listed["devices"]] == [
        *((f"port = NAME=pci:{address}", *state) for address, state in zip(
            guest.addresses, [("virtio-pci", False)] * 2 + [("vfio-pci", True)] * 2)),
        *((f"port = NAME=iface:{name}", "virtio_net", True) for name in ("west", "east"))]


def test_with_no_iommu_a_card_runs_on_a_page_of_one_gigabyte(image):
    with Lab() as lab:
        rig = Rig(lab, image, ["e1000e"], "default_hugepagesz=1G hugepagesz=1G hugepages=1", iommu=False)
        guest, cards = rig.guest, [f"port = {name}=pci:{address}" for name, address in zip("ab", rig.guest.addresses)]
        rig.rows[0][1].bridge()
        rig.route(0, False)
        assert "vfio-pci would need an IOMMU" in rig.refusal(guest.addresses[0])
        assert "This machine lacks an IOMMU" in guest.run("surplus devices")
        guest.bind("uio_pci_generic", *guest.addresses)
        assert "leave out --no-huge" in rig.refusal(guest.addresses[0], eal="-- --no-huge")

        guest.configure(*cards)
        guest.run("systemctl start surplus", 1)
        assert "add CapabilityBoundingSet=CAP_SYS_ADMIN" in guest.log()
        guest.run("systemctl stop surplus; mkdir /etc/systemd/system/surplus.service.d;"
                  "cd /etc/systemd/system/surplus.service.d;"
                  "printf '[Service]\\nCapabilityBoundingSet=CAP_SYS_ADMIN' >override.conf; systemctl daemon-reload")
        guest.start(*cards)
        assert rig.forwards(0) and "checksums, hugepages" in guest.log()
        guest.stop()

        guest.run("echo 0 >/proc/sys/vm/nr_hugepages")
        assert "needs hugepages, of which none is free" in rig.refusal(guest.addresses[0])


def test_linux_drives_a_router_on_cards_across_a_crash(rig):
    guest, (a, _, b) = rig.guest, rig.rows[1]
    rig.route(1, True)
    b.run("ip address replace 10.7.0.1 dev west")
    guest.run("modprobe tun")
    guest.start("mode = router", "linux = a=a0", "linux = b=b0", "address = a=10.0.1.254/24",
                *(f"port = {name}=pci:{address}" for name, address in zip("ab", guest.addresses[2:])))
    guest.run("ip address add 10.0.2.254/24 dev b0; ip route add 10.7.0.0/16 via 10.0.2.1")
    wait_for(lambda: a.ping("10.7.0.1", "-s 1472"), 60)
    guest.run("ping -c 1 -w 20 -s 4000 10.7.0.1; kill -9 $(systemctl show -P MainPID surplus)")
    wait_for(lambda: guest.run("systemctl show -p NRestarts -p SubState surplus").split()
             == ["NRestarts=1", "SubState=running"], 90)
    assert "via 10.0.2.1 dev b0" in guest.run("ip route show 10.7.0.0/16"), "the twins keep their routes"
    wait_for(lambda: a.ping("10.7.0.1", "-s 1472"), 60)
    for is_up, flag in ((False, "NO-CARRIER"), (True, "LOWER_UP")):
        guest.ask_qemu("set_link", name="n3", up=is_up)
        wait_for(lambda: flag in guest.run("ip link show b0"), 30)
    guest.stop()
    guest.run("ip link delete a0; ip link delete b0")


def test_probe_associates_with_linuxs_sctp_and_beside_it(rig):
    guest, (a, _, _) = rig.guest, rig.rows[0]
    rig.route(0, False)
    a.narrow(1359)
    server = ("import socket; server = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 132); server.bind(('', 9));"
              "server.listen(); [print(server.accept()[0].recv(1), flush=True) for _ in range(2)]")
    guest.run("surplus bypass remove west east || true; modprobe sctp; ip address add 10.0.1.2/24 dev west;"
              "echo 9899 >/proc/sys/net/sctp/udp_port; modprobe nf_tables;"
              f"systemd-run --unit sctp /usr/bin/python3 -c {shlex.quote(server)}")
    wait_for(lambda: " 9 " in guest.run("cat /proc/net/sctp/eps"), 60)
    guest.run("nft add table inet lab; nft 'add chain inet lab first { type filter hook prerouting priority -450; }';"
              "nft add rule inet lab first meta length '>' 1359 drop")
    wait_for(lambda: a.ping("10.0.1.2"), 30)
    for via in ("sctp-native", "sctp"):
        found = json.loads(surplus("probe", "10.0.1.2", 9, "--via", via, "--json", prefix=a.prefix).stdout)
        assert (found["pmtu"], found["ptb"]) == (1356, False)
    counts = dict(line.split() for line in guest.run("cat /proc/net/sctp/snmp").splitlines())
    assert [counts[f"Sctp{name}"] for name in ("CurrEstab", "Aborteds", "Shutdowns")] == ["0", "0", "2"]
    assert "SCTP port 7 of 10.0.1.2 is closed" in refusal("probe", "10.0.1.2", 7, "--via", "sctp-native", status=1,
                                                          prefix=a.prefix)

    # The guest's own SCTP must not abort a probe that the guest sends.
    a.start("/usr/lib/usrsctp/discard_server", 9899, 9899, stdout=subprocess.DEVNULL)
    wait_for(lambda: ":9899" in a.run("ss -uln"))
    assert json.loads(guest.run("surplus probe 10.0.1.1 9 --via sctp-native --json"))["pmtu"] == 1356
    a.filter()
    guest.run("nft flush ruleset; ip address flush dev west")
