"""What is installed, and the docs that are made from the program."""

import html
import re
import subprocess
import sys

import pytest
from program import ROOT, SURPLUS, Instance, wait_for
from sites import Flow, Sites

sys.path.append(str(ROOT / "scripts"))
import reference  # noqa: E402

EXAMPLES = ROOT / "packaging" / "examples"


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    staged = tmp_path_factory.mktemp("staged")
    output("meson", "install", "--no-rebuild", "-C", ROOT / "build", "--destdir", staged)
    return staged / "usr" / "local"


def test_the_installed_program_runs_outside_the_checkout(prefix, tmp_path):
    program = prefix / "bin" / "surplus"
    output(program, "gen", "in.pcap", cwd=tmp_path)
    assert re.search(r"apc_ok +[1-9]", output(program, "run", "--port", "a=pcap:rx=in.pcap", "--port",
                                              "b=pcap:tx=out.pcap", cwd=tmp_path))
    assert list(prefix.glob("lib/**/wireshark/plugins/udp_options.lua"))


def test_the_manual_has_every_command_and_no_warning(prefix):
    page = output("man", "--warnings", "--local-file", prefix / "share/man/man8/surplus.8")
    assert "troff:" not in page and "--probe-timer TIME" in page
    for command in re.findall(r"^  (\w+) ", output(SURPLUS, "--help"), re.MULTILINE):
        assert f"surplus {command}" in page


@pytest.mark.parametrize("words, completions", [
    ("tr", "trace"), ("run --endpoint-", "--endpoint-wait --endpoint-buffers"), ("show p", "ports peers paths"),
    ("rel", "reload"), ("rule d", "del")])
def test_completion_knows_commands_flags_and_subjects(prefix, words, completions):
    script = (f'. "$0"; COMP_WORDS=(surplus {words}); COMP_CWORD={len(words.split())}; _surplus "$1";'
              'echo "${COMPREPLY[*]}"')
    assert output("bash", "-c", script, prefix / "share/bash-completion/completions/surplus",
                  SURPLUS) == completions + "\n"


def confined(host):
    """The prefix that leaves a process no more capabilities than the systemd unit does."""
    unit = (ROOT / "packaging" / "surplus.service.in").read_text()
    names = re.search("CapabilityBoundingSet=(.*)", unit)[1].lower().replace("cap_", "+").split()
    return [*host.prefix, "setpriv", "--no-new-privs", "--bounding-set=" + ",".join(["-all", *names])]


def test_the_example_pair_works_within_the_units_capabilities(lab):
    sites = Sites(lab)
    sites.router.narrow(1357)
    with (Instance("--config", EXAMPLES / "endpoint-a.conf", prefix=confined(sites.near_box)) as near,
          Instance("--config", EXAMPLES / "endpoint-b.conf", prefix=confined(sites.far_box))):
        sites.await_neighbours()
        assert sites.flow(4).carries(20000) and sites.flow(6).carries(20000)
        assert {port["driver"] for port in near.show("ports")} == {"AF_XDP"}


@pytest.mark.parametrize("example, network", [("wire.conf", 1), ("router.conf", 2)])
def test_the_other_examples_do_too(lab, example, network):
    a, box, b = lab.chain(1500, 1500)
    a.join("east", 1, 1, 254)
    b.join("west", network, 2, 254)
    box.run("ip link set lo up")
    with Instance("--config", EXAMPLES / example, prefix=confined(box)):
        wait_for(lambda: a.ping(b.address[4]) and a.ping(b.address[6]))
        assert all(Flow(a.udp(version), b.udp(version)).carries(1452) for version in (4, 6))


def test_the_generated_pages_are_current():
    for page, text in reference.pages().items():
        assert page.read_text() == text, "run scripts/reference.py"


def test_the_picture_is_of_the_running_graph():
    titles = re.findall("<title>(.*)</title>", html.unescape((ROOT / "docs" / "graph.svg").read_text()))
    assert {title for title in titles if "->" in title} == set(reference.edges()), "run scripts/reference.py"


def test_the_conformance_table_cites_tests_that_exist():
    sources = "".join(path.read_text() for kind in ("py", "cpp") for path in (ROOT / "tests").glob(f"*/*test*.{kind}"))
    known = {*re.findall(r"def (test_\w+)", sources),
             *map(".".join, re.findall(r"TEST(?:_[FP])?\((\w+),\s+(\w+)\)", sources))}
    cited = set(re.findall(r"`(test_\w+|[A-Z]\w+\.[A-Z]\w+)`", (ROOT / "docs" / "conformance.md").read_text()))
    assert len(cited) > 50 and not cited - known


def test_the_docs_link_to_what_exists():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            headings = re.findall("^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert not anchor or anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-"))
                                            for each in headings], (page, target, anchor)


def test_getting_started_works_as_written(lab):
    script = "".join(re.findall("```sh\n(.*?)```", (ROOT / "docs" / "getting-started.md").read_text(), re.DOTALL))
    # Its namespaces and sockets have plain names, so it gets a /run of its own. Nothing outlives it.
    shown = output("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "-ec",
                   f"mount -t tmpfs run /run\n{script}", cwd=ROOT, timeout=90)
    for sign in ("Path MTU:  1500", "ocs_ok", "sent on wan", "1357"):
        assert sign in shown, shown
    assert re.findall(r"(.*) arrived", shown) == ["nothing", "8000 bytes", "8000 bytes"], shown
