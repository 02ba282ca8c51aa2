#!/usr/bin/env python3
"""Fails on an include that points up the layout, or from one feature into another's insides.

Usage: layers.py [ROOT]
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the bottom up. Each may include those before it.
LAYERS = ["include", "util", "protocol", "os", "library", "pipeline", "drivers", "nodes", "control", "tools", "app"]
FIRST_WITH_DPDK = "pipeline"
NO_FEATURES = ("common", "config", "web")
# The one file of the core that may name features.
FEATURE_LIST = "control/features.cpp"
INCLUDE = re.compile(r'^\s*#\s*include\s*["<](.+)[">]', re.MULTILINE)


def feature_of(path: str) -> str | None:
    layer, *rest = path.split("/")
    return rest[0] if layer in ("nodes", "control") and len(rest) > 1 and rest[0] not in NO_FEATURES else None


def fault_of(source: str, target: str) -> str | None:
    layer, target_layer = source.split("/")[0], target.split("/")[0]
    if ".." in target.split("/"):
        return "is not named from the root"
    if target.startswith("rte_") and LAYERS.index(layer) < LAYERS.index(FIRST_WITH_DPDK):
        return f"is DPDK's, which {layer}/ does not use"
    if target_layer in ("tests", "perf") or target_layer in LAYERS[LAYERS.index(layer) + 1:]:
        return "points up the layout"
    feature = feature_of(target)
    if feature in (None, feature_of(source)):
        return None
    if Path(target).name != f"{feature}.hpp":
        return f"is inside the feature {feature}, which shows others only {feature}.hpp"
    if layer == "control" and feature_of(source) is None and source != FEATURE_LIST:
        return f"is a feature, which the core names only in {FEATURE_LIST}"
    return None


def faults(root: Path) -> Iterator[str]:
    for layer in LAYERS:
        for file in sorted((root / layer).rglob("*.[ch]*")):
            source = file.relative_to(root).as_posix()
            for target in INCLUDE.findall(file.read_text()) if file.suffix in (".c", ".h", ".cpp", ".hpp") else []:
                beside = file.parent / target
                named = beside.relative_to(root).as_posix() if beside.is_file() else target
                if fault := fault_of(source, named):
                    yield f"{source}: {target} {fault}"


def main() -> None:
    found = list(faults(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1]))
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
