#!/usr/bin/python3
"""Runs surplus and its peers in turn on the same ports and frames, and compares their rates.

The machine must be otherwise idle. `scripts/benchmark` installs and builds what this needs.
"""

import argparse
import os
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

import generator
import kernel
import latency
from forwarder import PAGES, has_hugepages, rates_in_turns, reserved_hugepages
from rows import ROOT, Bench, Row, about_program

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


def compare(row: Row, pairs: int, seconds: float) -> Result:
    ours, peer = row.prepare()
    rates = [rates_in_turns([ours.start, peer.start], seconds) for _ in range(pairs)]
    ratios = [mine / ours.frames_each / (theirs / peer.frames_each) for mine, theirs in rates]
    mine, theirs = (statistics.median(each) for each in zip(*rates))
    ethernet = about_program()["ethernet"]
    filled = [speed for speed in ethernet["speeds_gbe"]
              if speed * 1e9 <= mine * (ours.frame_size + ethernet["framing"]) * 8]
    fills = f"{filled[-1]:g} GbE" if ours.frame_size and filled else ""
    ratio = statistics.median(ratios)
    target = "" if row.target is None else f"{row.target:g}{'' if ratio >= row.target else ', missed'}"
    ceiling = theirs if peer.name == "testpmd io" else ours.ceiling and rates_in_turns([ours.ceiling.start], seconds)[0]
    return Result(row, ratio, f"| {row.work} | {mine / 1e6:.1f} | {fills} | {peer.name} | {theirs / 1e6:.1f} | "
                  f"{ratio:.2f} | {min(ratios):.2f}-{max(ratios):.2f} | "
                  f"{target} | {f'{ceiling / 1e6:.1f}' if ceiling else ''} |\n")


def chart(results: list[Result]) -> str:
    left, step, width = 250, 24, 430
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only the rows whose names hold one of these words")
    parser.add_argument("--pairs", type=int, default=5, help="runs of each side (default 5)")
    parser.add_argument("--seconds", type=float, default=0.5, help="of each run (default 0.5)")
    parser.add_argument("--write", action="store_true", help="put the table and the chart into docs/")
    arguments = parser.parse_args()
    if arguments.write and (arguments.only or arguments.pairs < 5 or os.geteuid() != 0):
        parser.error("--write needs root, every row, and at least five pairs")
    results = []

    def is_wanted(name: str) -> bool:
        return not arguments.only or any(word.lower() in name.lower() for word in arguments.only)

    with tempfile.TemporaryDirectory() as directory, reserved_hugepages():
        if arguments.write and not has_hugepages():
            raise SystemExit(UNFAIR)
        print("Both sides run on hugepages." if has_hugepages() else UNFAIR, HEADER, sep="\n\n", end="")
        for row in Bench(Path(directory)).rows():
            if is_wanted(row.work):
                results.append(compare(row, arguments.pairs, arguments.seconds))
                print(results[-1].line, end="", flush=True)
        latencies = latency.latency_lines(Path(directory), 8 * arguments.seconds) if is_wanted("latency") else []
        generated = (generator.generator_lines(Path(directory), arguments.pairs, arguments.seconds)
                     if is_wanted("generator") else [])
    if generated:
        print("", generator.HEADER + "".join(generated), sep="\n", end="")
    if errors := generator.exactness_lines() if is_wanted("the tester's exactness") else []:
        print("", generator.EXACTNESS_HEADER + "".join(errors), sep="\n", end="")
    if latencies:
        print("", latency.HEADER + "".join(latencies), sep="\n", end="")
    if streams := kernel.kernel_lines(arguments.pairs, max(round(6 * arguments.seconds), 1), is_wanted):
        print("", kernel.HEADER + "".join(streams), sep="\n", end="")
    if costs := kernel.host_lines() if is_wanted("a host's costs") else []:
        print("", kernel.HOST_HEADER + "".join(costs), sep="\n", end="")
    if arguments.write:
        write_table(kernel.HEADER, streams)
        write_table(kernel.HOST_HEADER, costs)
        write_table(HEADER, [result.line for result in results])
        write_table(generator.HEADER, generated)
        write_table(generator.EXACTNESS_HEADER, errors)
        write_table(latency.HEADER, latencies)
        PAGE.with_suffix(".svg").write_text(chart(results))


if __name__ == "__main__":
    main()
