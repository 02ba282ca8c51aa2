#!/usr/bin/env python3
"""Writes the parts of docs/ that come from the program itself. Needs Graphviz, and a build."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))

from manual import options_in  # noqa: E402
from program import ROOT, Instance, surplus  # noqa: E402

WIRE = ("--port", "a=dpdk:net_ring0", "--port", "b=dpdk:net_ring1")
PICTURED = {
    "A wire with two workers": (*WIRE, "--workers", "2"),
    "A wire with endpoint rules": (*WIRE, "--mss-clamp", "on", "--endpoint", "inside=a,local=::/0,remote=::/0"),
    "A router": (*WIRE, "--mode", "router", "--address", "a=10.0.0.1/24", "--mss-clamp", "on"),
}


def with_table(page: Path, rows: list[str]) -> str:
    """The page, with the rows of its last table replaced."""
    head, rule, _ = page.read_text().rpartition("---|\n")
    return head + rule + "".join(f"| {row} |\n" for row in rows)


def pages() -> dict[Path, str]:
    counters = json.loads(surplus("show", "counters", "--describe", "--json").stdout)
    options = options_in(surplus("run", "--help").stdout)
    keys = [(flag[2:].replace(" ", " = "), meaning) for flag, meaning in options[3:]]
    tables = {
        "counters.md": [f"`{row['name']}` | {row['kind']} | {row['meaning']}" for row in counters],
        "configuration.md": [f"`{key}`\0{meaning[0].upper()}{meaning[1:]}".replace("|", "\\|").replace("\0", " | ")
                             for key, meaning in keys],
    }
    return {ROOT / "docs" / name: with_table(ROOT / "docs" / name, rows) for name, rows in tables.items()}


def graphs() -> list[dict[str, list[str]]]:
    """For each pictured configuration, its nodes in order with their successors. Names begin with its number."""
    found = []
    for number, flags in enumerate(PICTURED.values()):
        with Instance(*flags) as instance:
            found.append({f"_{number}{node['name']}": [f"_{number}{later}" for later in node["next"]]
                          for node in instance.show("nodes")})
    return found


def edges() -> list[str]:
    return [f"{node}->{later}" for graph in graphs() for node, successors in graph.items() for later in successors]


def cluster(title: str, graph: dict[str, list[str]]) -> str:
    """A packet that leaves its burst, and comes back later, takes a dashed edge."""
    order = list(graph)
    lines = [f'{node} [label="{node[2:]}"]' for node in graph]
    for node, successors in graph.items():
        for later in successors:
            resumes = later[2:] == "handoff" or order.index(later) < order.index(node)
            lines.append(f"{node}->{later}" + " [style=dashed, constraint=false]" * resumes)
    return f'subgraph "cluster {title}" {{ label="{title}"; color=gray80; {";".join(lines)} }}'


def main() -> None:
    for page, text in pages().items():
        page.write_text(text)
    picture = ('digraph surplus { ranksep=0.25; nodesep=0.2; fontname="sans-serif";'
               'node [shape=box, style=rounded, fontname="sans-serif", fontsize=12, height=0.3];'
               f'edge [color=gray40, arrowsize=0.6]; {"".join(map(cluster, PICTURED, graphs()))} }}')
    if not shutil.which("dot"):
        raise SystemExit("The tables are written. The picture needs `dot`, from the package graphviz.")
    subprocess.run(["dot", "-Tsvg", "-o", ROOT / "docs" / "graph.svg"], input=picture, text=True, check=True)


if __name__ == "__main__":
    main()
