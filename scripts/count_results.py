"""Adds up the suites that scripts/test ran, and fails if any of them did."""

import sys
from pathlib import Path
from xml.etree import ElementTree


def outcomes(suite: Path) -> list[str]:
    """One word for each test. A suite that crashed, or that has no report, counts as one test."""
    report = suite.with_suffix(".xml")
    words = []
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else []:
        tags = {child.tag for child in case}
        words.append("failed" if tags & {"failure", "error"} else
                     "skipped" if "skipped" in tags else "passed")
    if suite.with_suffix(".failed").exists() and "failed" not in words:
        words.append("failed")
    return words or ["passed"]


def main() -> int:
    words = [word for suite in Path(sys.argv[1]).glob("*.ran") for word in outcomes(suite)]
    if "skipped" in words:
        print(f"{words.count('skipped')} skipped")
    print(f"{words.count('passed')} passed, {words.count('failed')} failed")
    return int("failed" in words)


if __name__ == "__main__":
    sys.exit(main())
