#!/usr/bin/env python3
"""Writes the parts of docs/ that come from the program itself. Needs Graphviz, and a build."""

import json
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))

from manual import options_in  # noqa: E402
from program import ROOT, Instance, surplus  # noqa: E402

EVERY_NODE = ("--mode", "router", "--port", "a=dpdk:net_ring0", "--address", "a=10.0.0.1/24", "--mss-clamp",
              "on", "--endpoint", "inside=a,local=10.0.0.0/24,remote=0.0.0.0/0", "--workers", "2")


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


def edges() -> list[str]:
    with Instance(*EVERY_NODE) as router:
        return [f"{node['name']}->{later}" for node in router.show("nodes") for later in node["next"]]


def main() -> None:
    for page, text in pages().items():
        page.write_text(text)
    graph = ('digraph surplus { ranksep=0.2; node [shape=box, style=rounded, fontname="sans-serif", height=0.3];'
             f'edge [color=gray40, arrowsize=0.6]; {";".join(edges())} }}')
    subprocess.run(["dot", "-Tsvg", "-o", ROOT / "docs" / "graph.svg"], input=graph, text=True, check=True)


if __name__ == "__main__":
    main()
