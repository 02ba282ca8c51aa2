#!/usr/bin/python3
"""Runs surplus and its peers in turn on the same ports and frames, and compares their rates.

The machine must be otherwise idle. `scripts/benchmark` installs and builds what this needs.
The environment variable SURPLUS names the program, if it is not build/surplus.
"""

import argparse
import os
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

import generator
import kernel
import latency
from contenders import Bench, about_program
from forwarder import PAGES, has_hugepages, rates_in_turns, reserved_hugepages
from program import ROOT
from rows import ROWS, Row

PAGE = ROOT / "docs" / "performance.md"
HEADER = ("| Work | Mpps | Fills | Peer | Mpps | Ratio | Range | Target | Ceiling |\n"
          "|---|--:|--:|---|--:|--:|--:|--:|--:|\n")
UNFAIR = ("There are no hugepages, so this comparison is unfair: without them DPDK's own programs lose about half "
          f"their rate, and surplus does not. Run it as root, or reserve {PAGES} pages in vm.nr_hugepages.")


@dataclass
class Result:
    row: Row
    ratio: float
    line: str


@dataclass
class Table:
    """One of those after the first."""

    word: str
    header: str
    measure: Callable[[Path, int, float], list[str]]  # takes a scratch directory, --pairs and --seconds
    needs_root: bool = False


TABLES = [
    Table("latency", latency.HEADER, lambda directory, _, seconds: latency.latency_lines(directory, 8 * seconds)),
    Table("generator", generator.HEADER, generator.generator_lines),
    Table("exactness", generator.EXACTNESS_HEADER, lambda *_: generator.exactness_lines(), needs_root=True),
    Table("tcp", kernel.HEADER, lambda _, pairs, __: kernel.kernel_lines(pairs), needs_root=True),
    Table("host", kernel.HOST_HEADER, lambda *_: kernel.host_lines(), needs_root=True),
]


def compare(bench: Bench, row: Row, pairs: int, seconds: float) -> Result:
    ours, peer = row.prepare(bench)
    starts, runs = (pairs, 1) if row.restarts else (1, pairs)
    rates = [pair for _ in range(starts) for pair in rates_in_turns([ours.start, peer.start], seconds, runs)]
    ratios = [mine / theirs for mine, theirs in rates]
    mine, theirs = (statistics.median(each) for each in zip(*rates))
    ethernet = about_program()["ethernet"]
    filled = [speed for speed in ethernet["speeds_gbe"]
              if speed * 1e9 <= mine * (ours.frame_size + ethernet["framing"]) * 8]
    fills = f"{filled[-1]:g} GbE" if ours.frame_size and filled else ""
    ratio = statistics.median(ratios)
    target = "" if row.target is None else f"{row.target:g}{'' if ratio >= row.target else ', missed'}"
    ceiling = (theirs if peer.name == "testpmd io" else
               ours.ceiling and rates_in_turns([ours.ceiling.start], seconds)[0][0])
    return Result(row, ratio, f"| {row.work} | {mine / 1e6:.1f} | {fills} | {peer.name} | {theirs / 1e6:.1f} | "
                  f"{ratio:.2f} | {min(ratios):.2f}-{max(ratios):.2f} | "
                  f"{target} | {f'{ceiling / 1e6:.1f}' if ceiling else ''} |\n")


def chart(results: list[Result]) -> str:
    left, step, width = 270, 24, 430
    scale = width / max(max(result.ratio, result.row.target or 0) for result in results)
    height = step * len(results) + 40
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{left + width + 60}" height="{height}" '
             'font-family="sans-serif" font-size="13">', '<rect width="100%" height="100%" fill="white"/>',
             f'<text x="{left}" y="18">Our rate as a multiple of the peer\'s; the black mark is the target</text>']
    for index, result in enumerate(results):
        y, end, target = 30 + index * step, result.ratio * scale, (result.row.target or 0) * scale
        colour = "#2a7ab0" if result.ratio >= (result.row.target or 0) else "#d98a2b"
        parts += [f'<text x="{left - 8}" y="{y + 14}" text-anchor="end">{escape(result.row.work)}</text>',
                  f'<rect x="{left}" y="{y + 2}" width="{end:.0f}" height="16" fill="{colour}"/>',
                  f'<rect x="{left + target - 1:.0f}" y="{y}" width="{2 if target else 0}" height="20"/>',
                  f'<text x="{left + max(end, target) + 6:.0f}" y="{y + 14}">{result.ratio:.2f}</text>']
    return "\n".join([*parts, "</svg>\n"])


def write_table(header: str, lines: list[str]) -> None:
    before, _, rest = PAGE.read_text().partition(header)
    PAGE.write_text(before + header + "".join(lines) + rest[rest.index("\n\n") + 1:])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", type=str.lower, metavar="WORD",
                        help="run only the rows whose names hold one of these words, and of the further tables those "
                        f"that are named: {', '.join(table.word for table in TABLES)}")
    parser.add_argument("--list", action="store_true", help="only name what would be run")
    parser.add_argument("--pairs", type=int, default=5, help="runs of each side (default 5)")
    parser.add_argument("--seconds", type=float, default=0.25, help="of each run (default 0.25)")
    parser.add_argument("--kernels", metavar="SET", help="surplus's instruction set, in the first table")
    parser.add_argument("--write", action="store_true", help="put the tables and the chart into docs/")
    arguments = parser.parse_args()
    if arguments.write and (arguments.only or arguments.kernels or arguments.pairs < 5 or os.geteuid() != 0):
        parser.error("--write needs root, every row, the default kernels, and at least five pairs")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    rows = [row for row in ROWS if not arguments.only or any(word in row.work.lower() for word in arguments.only)]
    tables = [table for table in TABLES if not arguments.only or table.word in arguments.only]
    if not rows and not tables:
        raise SystemExit("No row has such a word. --list names them all.")
    if arguments.list:
        print(*(row.work for row in rows), *(table.word for table in tables), sep="\n")
        return
    for header in (HEADER, *(table.header for table in tables)) if arguments.write else ():
        if PAGE.read_text().count(header) != 1:
            raise SystemExit(f"{PAGE} must have exactly one table with this header:\n{header}")

    results, measured = [], {}
    with tempfile.TemporaryDirectory() as directory, reserved_hugepages():
        if arguments.write and not has_hugepages():
            raise SystemExit(UNFAIR)
        print("Both sides run on hugepages." if has_hugepages() else UNFAIR)
        print(f"\n{HEADER}" if rows else "", end="", flush=True)
        bench = Bench(Path(directory), arguments.kernels)
        for row in rows:
            results.append(compare(bench, row, arguments.pairs, arguments.seconds))
            print(results[-1].line, end="", flush=True)
        for table in tables:
            if table.needs_root and os.geteuid() != 0:
                print(f"\nLeft out, since network namespaces need root: {table.word}")
                continue
            measured[table.header] = table.measure(Path(directory), arguments.pairs, arguments.seconds)
            print("\n", table.header, *measured[table.header], sep="", end="", flush=True)
    if arguments.write:
        for header, lines in {HEADER: [result.line for result in results], **measured}.items():
            write_table(header, lines)
        PAGE.with_suffix(".svg").write_text(chart(results))


if __name__ == "__main__":
    main()
