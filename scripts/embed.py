"""Writes a C++ source file that holds another file's bytes: embed.py NAME INPUT OUTPUT."""

import sys
from pathlib import Path


def main(name: str, source: str, target: str) -> None:
    values = ",".join(map(str, Path(source).read_bytes()))
    Path(target).write_text(f"""#include <span>
namespace surplus {{
std::span<const unsigned char> {name}() {{
    alignas(8) static const unsigned char bytes[] = {{{values}}};
    return bytes;
}}
}}
""")


if __name__ == "__main__":
    main(*sys.argv[1:])
