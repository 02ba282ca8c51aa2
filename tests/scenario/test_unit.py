"""The systemd unit, as far as it can be tried without booting. tests/cards has the rest."""

import configparser
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import daemons
import pytest
from lab import WIRE
from program import ORDINARY_USER, ROOT, SURPLUS, Instance, refusal, surplus, wait_for
from test_install import confined

UNIT = (ROOT / "packaging" / "surplus.service.in").read_text()
REMEDY = "add CapabilityBoundingSet=CAP_DAC_OVERRIDE with"


def setting(section, key):
    unit = configparser.ConfigParser(interpolation=None, strict=False)
    unit.read_string(UNIT)
    return unit[section].get(key)


def verify(directory, daemon, ordering):
    """What systemd says of a boot with the daemon and surplus, if the daemon's unit has this line added."""
    daemons.program("keepalived")
    [packaged] = daemons.UNPACKED.glob(f"**/system/{daemon}.service")
    shutil.copy(packaged, directory)
    (directory / "surplus.service").write_text(UNIT.replace("@bindir@", str(Path(SURPLUS).parent)))
    (directory / f"{daemon}.service.d").mkdir(exist_ok=True)
    (directory / f"{daemon}.service.d" / "order.conf").write_text(f"[Unit]\n{ordering}\n")
    (directory / "boot.target").write_text(
        f"[Unit]\nWants=surplus.service {daemon}.service network.target network-pre.target systemd-networkd.service\n")
    return subprocess.run(["systemd-analyze", "verify", "--man=no", directory / "boot.target",
                           directory / "surplus.service"], capture_output=True, text=True, timeout=60).stderr


@pytest.mark.parametrize("daemon", ["frr", "bird", "keepalived"])
def test_a_routing_daemon_can_be_ordered_after_the_unit(tmp_path, daemon):
    said = verify(tmp_path, daemon, "After=surplus.service")
    assert "cycle" not in said and "surplus.service" not in said, said
    assert "ordering cycle" in verify(tmp_path, daemon, "After=surplus.service\nBefore=network-pre.target")


def test_the_unit_retries_whatever_a_network_that_is_not_ready_causes(lab, tmp_path):
    assert setting("Unit", "StartLimitIntervalSec") == "0" and setting("Service", "Restart") == "on-failure"
    final = int(setting("Service", "RestartPreventExitStatus"))
    assert "no-such-key" in refusal("run", "--no-such-key", status=final)
    _, box, _ = lab.chain(1500, 1500)
    box.run("ip link set lo up")
    for words in (("run", "--port", "a=iface:later", "--port", "b=pcap:"), ("run", *WIRE, "--mtu", "west=9000"),
                  ("host", "west", "10.0.1.2", "--mtu", "west=9000"), ("run", *WIRE, "--metrics", "10.9.9.9:9868")):
        surplus(*words, "--control", tmp_path / "control", status=1, prefix=confined(box),
                env={**os.environ, "NOTIFY_SOCKET": str(tmp_path / "notify")})


@pytest.fixture
def theirs(lab):
    """A directory of another user's."""
    directory = Path(lab.cleanup.enter_context(tempfile.TemporaryDirectory()))
    directory.chmod(0o755)
    os.chown(directory, *ORDINARY_USER.values())
    return directory


@pytest.mark.parametrize("port, kind", [("vhost:{},client=1", socket.SOCK_STREAM),
                                        ("memif:{},socket-abstract=no", socket.SOCK_SEQPACKET)], ids=["vhost", "memif"])
def test_a_client_says_why_it_cannot_reach_another_users_socket(lab, theirs, port, kind):
    [host], path = lab.hosts(1), theirs / "socket"
    theirs.chmod(0o777)
    server = host.socket(socket.AF_UNIX, kind)
    server.settimeout(30)
    with Instance("--port", f"a={port.format(path)}", "--port", "b=dpdk:net_ring0", prefix=confined(host)) as box:
        assert REMEDY not in box.log()
        server.bind(str(path))
        path.chmod(0o755)
        os.chown(path, *ORDINARY_USER.values())
        server.listen()
        wait_for(lambda: f"port a: this process may not write to {path}" in box.log())
        path.chmod(0o777)
        with server.accept()[0]:
            assert box.log().count(REMEDY) == 1
            box.stop()


@pytest.mark.parametrize("port", ["vhost:{}", "memif:{},role=server,socket-abstract=no", "memif:{},socket-abstract=no"],
                         ids=["vhost", "memif server", "memif client"])
def test_a_start_says_why_it_cannot_use_another_users_directory(lab, theirs, tmp_path, port):
    [host] = lab.hosts(1)
    flags = ("--port", f"a={port.format(theirs / 'socket')}", "--port", "b=dpdk:net_ring0")
    said = surplus("run", *flags, "--control", tmp_path / "control", status=1,
                   prefix=confined(host)).stderr.splitlines()[-1]
    assert f"may not write to {theirs}:" in said and REMEDY in said
    *others, capabilities = confined(host)
    with Instance(*flags, prefix=(*others, capabilities + ",+dac_override")) as box:
        assert (theirs / "socket").is_socket() or box.await_log("waiting for its memif server")
