"""The rules of docs/architecture.md."""

import ast
import re
import subprocess
import sys

import pytest
from program import ROOT


def check_layers(root):
    return subprocess.run([sys.executable, ROOT / "scripts" / "layers.py", root], capture_output=True, text=True)


def sources_with(pattern, *folders):
    return {str(file.relative_to(ROOT)) for folder in folders for file in (ROOT / folder).rglob("*")
            if file.suffix in (".cpp", ".hpp", ".build") and re.search(pattern, file.read_text(), re.IGNORECASE)}


def test_every_include_keeps_to_the_layout():
    assert check_layers(ROOT).stderr == ""


@pytest.mark.parametrize("source, target, fault", [
    ("protocol/ip/a.hpp", '"pipeline/packet.hpp"', "points up"),
    ("pipeline/a.cpp", "<nodes/common/output.hpp>", "points up"),
    ("nodes/router/a.cpp", '"control/router/router.hpp"', "points up"),
    ("nodes/router/a.cpp", '"../endpoint/rules.hpp"', "from the root"),
    ("library/a.cpp", "<rte_mbuf.h>", "DPDK"),
    ("nodes/router/a.cpp", '"nodes/endpoint/rules.hpp"', "inside the feature endpoint"),
    ("control/endpoint/a.cpp", '"nodes/router/fib.hpp"', "inside the feature router"),
    ("nodes/common/a.cpp", '"nodes/options/needs.hpp"', "inside the feature options"),
    ("control/dataplane.cpp", '"control/router/router.hpp"', "only in control/features.cpp")])
def test_a_wrong_include_fails(tmp_path, source, target, fault):
    (tmp_path / source).parent.mkdir(parents=True)
    (tmp_path / source).write_text(f"#include {target}\n")
    result = check_layers(tmp_path)
    assert result.returncode == 1 and result.stderr.startswith(source) and fault in result.stderr


def test_the_engine_names_no_feature():
    features = {"router": r"rout(e|ing)|neighbo|next.hop|\bfib\b", "endpoint": r"endpoint|dplpmtud|pmtu",
                "options": r"option(?!al)|[.>]reading\b|finding"}
    assert {name: found for name, words in features.items() if (found := sources_with(words, "pipeline"))} == {}


def without_an_assertion(source):
    """`wait_for` returns only what is true, so to assert its bare result is no assertion either."""
    def asserts(node):
        return isinstance(node, ast.Assert) and not (
            isinstance(node.test, ast.Call) and ast.unparse(node.test.func) == "wait_for")

    return [node.name for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)
            and node.name.startswith("test") and not any(map(asserts, ast.walk(node)))]


def test_every_python_test_has_an_assertion_of_its_own():
    assert [f"{file.relative_to(ROOT)}::{name}" for file in (ROOT / "tests").rglob("test_*.py")
            for name in without_an_assertion(file.read_text())] == []


@pytest.mark.parametrize("body, is_enough", [("wait_for(done)", False), ("assert_done()", False),
                                             ("assert wait_for(done)", False), ("assert wait_for(count) == 1", True)])
def test_waiting_or_calling_a_helper_is_no_assertion(body, is_enough):
    assert without_an_assertion(f"def test_it(): {body}") == ([] if is_enough else ["test_it"])


def test_the_node_of_the_walk_through_is_in_its_features_folders_alone():
    found = sources_with(r"icmp.rate|icmp_withheld|(nodes|need)::icmp_error|icmp_error\.cpp",
                         "app", "tools", "control", "drivers", "nodes", "pipeline")
    assert {file.rpartition("/")[0] for file in found} == {"nodes/router", "control/router"}
