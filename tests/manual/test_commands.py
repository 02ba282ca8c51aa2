"""The manual's other commands work as written. test_install.py runs those of getting started."""

import re
import shutil
import subprocess

import pytest
from faults import unwrapped
from pages import CLIENT, SERVER, Ends, blocks, run
from program import ORDINARY_USER, ROOT, SURPLUS, ordinary_home, surplus, wait_for
from routers import ROUTER, prepare_for_twins


def box_with(lab, *interfaces):
    box, other = lab.hosts(2)
    for number, name in enumerate(interfaces):
        lab.cable(box, other, names=(name, f"far{number}"))
    box.run("ip link set lo up")
    return box, other


def test_troubleshooting_leads_to_a_wrong_remote(lab):
    ends = Ends(lab)
    near = ends.a.surplus(*blocks("README.md")[1].split()[2:], command="host")
    far = ends.b.surplus("eth0", "192.0.2.11", command="host")
    status, send = blocks("docs/troubleshooting.md")
    run(ends.a, send)
    wait_for(lambda: "no surplus runs there" in unwrapped(run(ends.a, f"{status.strip()} || true", near)))
    wait_for(lambda: "probably mistyped" in unwrapped(run(ends.b, f"{status.strip()} || true", far)))

    far.stop()
    ends.b.surplus("eth0", CLIENT, command="host")
    wait_for(lambda: near.show("peers")[0]["state"] == "helping")
    assert ends.flow(4).carries(4000)
    wait_for(lambda: run(ends.a, f"{status.strip()} || true", near).startswith("No problem. Helping 1 peer."))


def test_a_path_is_tried_before_deploying(lab):
    ends = Ends(lab)
    ends.b.start(SURPLUS, "respond", 7000, stdout=subprocess.DEVNULL)
    wait_for(lambda: ":7000" in ends.b.run("ss -uln"))
    [probe] = blocks("docs/when-not-to-use.md")
    assert SERVER in probe and re.search("Path MTU: +1357", run(ends.a, probe))


def test_a_router_is_changed_while_it_runs(lab):
    box, _ = box_with(lab, "eth0")
    router = box.surplus(*ROUTER, "--port", "lan=iface:eth0", "--address", "lan=192.0.2.1/24")
    assert re.search("203.0.113.0/24 .*198.51.100.2", run(box, *blocks("docs/router.md"), router))


def test_a_hosts_rules_are_changed_while_it_runs(lab):
    box, _ = box_with(lab, "eth0")
    host = box.surplus("eth0", SERVER, command="host")
    said = run(box, *blocks("docs/endpoint.md", "Changing rules"), host)
    assert said == "added rule 2\nadded rule 3\ndeleted rule 2\n"


def test_twins_are_configured_as_usual(lab, tmp_path):
    box, _ = box_with(lab, "eth1", "eth2")
    prepare_for_twins(box)
    (tmp_path / "conf").write_text(*blocks("docs/linux.md", language="ini"))
    router = box.surplus("--config", tmp_path / "conf")
    run(box, *blocks("docs/linux.md"), router)
    wait_for(lambda: re.search("0.0.0.0/0 .*198.51.100.2", router.ask("show", "routes").stdout))
    addresses = router.ask("show", "addresses").stdout
    assert re.search(r"192.0.2.1/24 +lan ", addresses) and re.search(r"198.51.100.1/24 +wan\.7 ", addresses)


def test_a_bypass_is_removed(lab):
    box, _ = box_with(lab, "eth0", "eth1")
    found = box.settled_state()
    box.surplus("--port", "a=iface:eth0", "--port", "b=iface:eth1", "--bypass", "on").stop()
    assert box.state() != found
    run(box, *blocks("docs/ports.md", "Bypass"))
    assert box.state() == found


def test_threads_are_pinned(lab, tmp_path, monkeypatch):
    box, _ = box_with(lab, "west", "east")
    shutil.copy(ROOT / "packaging/examples/wire.conf", tmp_path)
    monkeypatch.chdir(tmp_path)
    [command] = blocks("docs/ports.md", "Workers")
    wire = box.surplus(*command.split()[2:])
    assert re.search(r"list:\s+1\n", box.run(f"cat /proc/{wire.process.pid}/task/*/status"))


@pytest.mark.parametrize("page, settings", [
    (page, settings) for page in ("host", "configuration", "endpoint", "operation", "router")
    for settings in blocks(f"docs/{page}.md", language="ini")])
def test_the_settings_are_valid(tmp_path, page, settings):
    rest = "" if "port =" in settings else "mode = router\nport = lan=pcap:\n"
    rest += "address = lan=10.0.0.1/24\n" * (bool(rest) and "address" not in settings)
    (tmp_path / "conf").write_text(rest + settings)
    assert surplus("run", "--config", tmp_path / "conf", "--check").stdout == "the configuration is valid\n"


def test_the_tester_measures_a_bridge_and_a_router(lab):
    tester, device = lab.hosts(2)
    for names in (("eth0", "west"), ("eth1", "east")):
        lab.cable(tester, device, names=names)
    bridged, routed = blocks("docs/tester.md")
    device.bridge()
    arrived = re.compile(r"first port to last +\d+ +[1-9]")
    # A busy machine may lose frames at these rates, which is status 1. A search takes minutes.
    for command in bridged.splitlines()[:2]:
        assert arrived.search(run(tester, f"{command} || test $? = 1"))
    device.run("ip link delete cable; ip address add 192.0.2.1/24 dev west; ip address add 198.51.100.1/24 dev east")
    device.forward()
    assert arrived.search(run(tester, f"{routed.strip()} || test $? = 1"))


def test_the_dissector_finds_the_sample_with_a_bad_apc():
    [block] = blocks("docs/tools.md", "Wireshark")
    with ordinary_home(ROOT / "wireshark", SURPLUS) as home:
        assert "APC" in subprocess.check_output(["bash", "-ec", block], cwd=home, text=True,
                                                env={"HOME": home, "PATH": f"{home}:/usr/bin"}, **ORDINARY_USER)
