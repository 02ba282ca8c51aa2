"""`surplus reload` waits for the outcome, and tells it."""

import json
import os
import re
import signal
import socket
import subprocess

from program import ROOT, SURPLUS, Instance, wait_for
from test_operation import IDLE


def test_it_prints_the_outcome_and_fails_if_refused(tmp_path):
    file = tmp_path / "wire.conf"
    file.write_text("")
    with Instance(*IDLE, "--config", file) as wire:
        assert wire.ask("reload").stdout == "reloaded\n"
        file.write_text("burst = 8\n")
        assert wire.ask("reload").stdout == "reloaded; these changes wait for a restart: burst\n"
        assert json.loads(wire.ask("reload", "--json").stdout) == {"needs_restart": ["burst"]}
        file.write_text("\ndorp = apc_bad\n")
        assert re.search("refused.*wire.conf:2: unknown key 'dorp'", wire.ask("reload", status=2).stderr)
        counters = wire.show("counters")
        assert (counters["reloaded"], counters["reload_refused"]) == (3, 1)


def test_without_a_file_nothing_claims_to_have_reloaded():
    with Instance(*IDLE) as wire:
        wire.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "no file to read" in wire.log())
        assert "without --config" in wire.ask("reload", status=1).stderr
        assert "reloaded" not in wire.log() and wire.show("counters")["reloaded"] == 0


def test_a_route_file_is_a_file_to_read(tmp_path):
    file = tmp_path / "routes"
    file.write_text("")
    with Instance(*IDLE, "--mode", "router", "--address", "a=10.0.0.1/24", "--route-file", file) as router:
        file.write_text("10.9.0.0/16=10.0.0.2\n")
        router.ask("reload")
        assert "10.9.0.0/16" in router.ask("show", "routes").stdout


def test_a_slow_reload_blocks_nothing_and_each_client_gets_its_own(tmp_path):
    def connect():
        client = socket.socket(socket.AF_UNIX)
        client.settimeout(10)
        client.connect(str(wire.control))
        return client

    def request():
        client = connect()
        client.sendall(b'["reload"]\n')
        client.shutdown(socket.SHUT_WR)
        return client

    file = tmp_path / "conf"
    file.write_text("")
    with Instance(*IDLE, "--config", file) as wire:
        file.unlink()
        os.mkfifo(file)
        first = request()
        with open(file, "w") as pipe:
            file.unlink()
            file.write_text("burst = 8\n")
            second = request()
            request().close()
            idlers = [connect() for _ in range(40)]
            assert wire.show("counters")["reloaded"] == 0
            pipe.write("dorp = apc_bad\n")
        assert b"unknown key 'dorp'" in first.recv(999)
        assert json.loads(second.recv(999)) == {"result": {"needs_restart": ["burst"]}}
        for client in (first, second, *idlers):
            client.close()


def test_the_units_command_finds_its_own_instance(lab, tmp_path):
    """The first takes the default socket, the second one beside it, and the third names its own."""
    [box] = lab.hosts(1)
    [command] = re.findall("ExecReload=(.*)", (ROOT / "packaging" / "surplus.service.in").read_text())
    script = "mount -t tmpfs run /run\n"
    for number, text in enumerate(["", "", f"control = {tmp_path}/own"]):
        file = tmp_path / f"{number}.conf"
        file.write_text(text)
        script += (f"{SURPLUS} run {' '.join(IDLE)} --config {file} >{file}.log 2>&1 & MAINPID=$!\n"
                   f"until grep -qs ready {file}.log; do sleep 0.02; done\n"
                   + command.replace("@bindir@/surplus", SURPLUS).replace("/etc/surplus/surplus.conf", str(file))
                   + f"\nuntil grep -q reloaded {file}.log; do sleep 0.02; done\n")
    done = subprocess.run([*box.prefix, "unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec",
                           script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "reloaded\n" * 3, done.stderr
