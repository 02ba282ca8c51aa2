"""Installs the include paths of release 0.1.0. Usage: generate.py INCLUDEDIR, run by `meson install`.

Each released path becomes a header that only forwards. The internal headers behind them are copied to
surplus/compat/, and their code is in libsurplus_compat.a. None of it is in the shared library's ABI.
"""

import os
import posixpath
import re
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
NOTICE = "// Generated, for programs that were written against libsurplus 0.1.0.\n"
INCLUDE = re.compile(r'^#include ("(.+)"|<surplus/(.+)>)$', re.MULTILINE)


def read_table() -> tuple[dict[str, list[str]], dict[str, str]]:
    """The headers that each released path forwards to, and the text to add to an internal header."""
    forwards: dict[str, list[str]] = {}
    additions: dict[str, str] = {}
    targets: list[str] = []
    for line in (HERE / "released.txt").read_text().splitlines():
        if line.startswith(" "):
            additions[targets[0]] = additions.get(targets[0], "") + line.strip() + "\n"
        elif line and not line.startswith("#"):
            released, *targets = line.split()
            forwards[released] = targets
    return forwards, additions


def install(directory: Path, name: str, text: str, additions: dict[str, str], done: set[str]) -> None:
    """Writes one header, and the internal ones that it includes."""
    def relocate(include: re.Match[str]) -> str:
        internal, target = include[2], include[3] or f"compat/{include[2]}"
        if internal and internal not in done:
            done.add(internal)
            added = f"\nnamespace surplus {{\n{additions[internal]}}}\n" if internal in additions else ""
            install(directory, target, (ROOT / internal).read_text() + added, additions, done)
        return f'#include "{posixpath.relpath(target, posixpath.dirname(name))}"'

    (directory / name).parent.mkdir(parents=True, exist_ok=True)
    (directory / name).write_text(NOTICE + INCLUDE.sub(relocate, text))


def main() -> None:
    os.umask(0o022)
    includedir = Path(sys.argv[1])
    directory = Path(os.environ.get("DESTDIR") or "/", *includedir.parts[1:], "surplus")
    forwards, additions = read_table()
    done: set[str] = set()
    for released, targets in forwards.items():
        includes = [f"#include {each}\n" if each.startswith("<") else f'#include "{each}"\n' for each in targets]
        install(directory, released, "#pragma once\n" + "".join(includes), additions, done)


if __name__ == "__main__":
    main()
