#!/usr/bin/python3
"""Runs surplus and its peers in turn on the same ports and frames, and compares their rates.

The machine must be otherwise idle. `scripts/benchmark` installs and builds what this needs.
"""

import argparse
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

from rows import ROOT, Bench, Row, about_program

HEADER = ("| Work | Mpps | Fills | Peer | Mpps | Ratio | Range | Target |\n"
          "|---|--:|--:|---|--:|--:|--:|--:|\n")


@dataclass
class Result:
    row: Row
    ratio: float
    line: str


def compare(row: Row, pairs: int) -> Result:
    ours, peer = row.prepare()
    rates = [(ours.rate(), peer.rate()) for _ in range(pairs)]
    ratios = [mine / ours.frames_each / (theirs / peer.frames_each) for mine, theirs in rates]
    mine, theirs = (statistics.median(each) for each in zip(*rates))
    ethernet = about_program()["ethernet"]
    filled = [speed for speed in ethernet["speeds_gbe"]
              if speed * 1e9 <= mine * (ours.frame_size + ethernet["framing"]) * 8]
    fills = f"{filled[-1]:g} GbE" if ours.frame_size and filled else ""
    ratio = statistics.median(ratios)
    return Result(row, ratio, f"| {row.work} | {mine / 1e6:.1f} | {fills} | {peer.name} | {theirs / 1e6:.1f} | "
                  f"{ratio:.2f} | {min(ratios):.2f}-{max(ratios):.2f} | "
                  f"{row.target:g}{'' if ratio >= row.target else ', missed'} |\n")


def chart(results: list[Result]) -> str:
    left, step, width = 250, 24, 430
    scale = width / max(max(result.ratio, result.row.target) for result in results)
    height = step * len(results) + 40
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{left + width + 60}" height="{height}" '
             'font-family="sans-serif" font-size="13">', '<rect width="100%" height="100%" fill="white"/>',
             f'<text x="{left}" y="18">Our rate as a multiple of the peer\'s; the black mark is the target</text>']
    for index, result in enumerate(results):
        y, end, target = 30 + index * step, result.ratio * scale, result.row.target * scale
        colour = "#2a7ab0" if result.ratio >= result.row.target else "#d98a2b"
        parts += [f'<text x="{left - 8}" y="{y + 14}" text-anchor="end">{escape(result.row.work)}</text>',
                  f'<rect x="{left}" y="{y + 2}" width="{end:.0f}" height="16" fill="{colour}"/>',
                  f'<rect x="{left + target - 1:.0f}" y="{y}" width="2" height="20"/>',
                  f'<text x="{left + max(end, target) + 6:.0f}" y="{y + 14}">{result.ratio:.2f}</text>']
    return "\n".join([*parts, "</svg>\n"])


def write_docs(results: list[Result]) -> None:
    page = ROOT / "docs" / "performance.md"
    before, _, rest = page.read_text().partition(HEADER)
    page.write_text(before + HEADER + "".join(result.line for result in results) + rest[rest.index("\n\n") + 1:])
    page.with_suffix(".svg").write_text(chart(results))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only the rows whose names hold one of these words")
    parser.add_argument("--pairs", type=int, default=5, help="runs of each side (default 5)")
    parser.add_argument("--seconds", type=float, default=1, help="of each run (default 1)")
    parser.add_argument("--write", action="store_true", help="put the table and the chart into docs/")
    arguments = parser.parse_args()
    if arguments.write and (arguments.only or arguments.pairs < 5):
        parser.error("--write needs every row, and at least five pairs")
    results = []
    print(HEADER, end="")
    with tempfile.TemporaryDirectory() as directory:
        for row in Bench(Path(directory), arguments.seconds).rows():
            if not arguments.only or any(word.lower() in row.work.lower() for word in arguments.only):
                results.append(compare(row, arguments.pairs))
                print(results[-1].line, end="", flush=True)
    if arguments.write:
        write_docs(results)


if __name__ == "__main__":
    main()
