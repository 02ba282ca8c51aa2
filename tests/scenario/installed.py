"""Builds programs as a user of the installed library would."""

import os
import subprocess
from pathlib import Path

from program import SURPLUS


class Library:
    def __init__(self, root):
        subprocess.run(["meson", "install", "--quiet", "--no-rebuild", "-C", Path(SURPLUS).parent, "--destdir", root],
                       check=True)
        [description] = root.rglob("libsurplus.pc")
        [self.headers] = root.rglob("include/surplus")
        flags = subprocess.run(["pkg-config", "--cflags", "--libs", "libsurplus"],
                               capture_output=True, text=True, check=True,
                               env={**os.environ, "PKG_CONFIG_LIBDIR": description.parent,
                                    "PKG_CONFIG_SYSROOT_DIR": root})
        self.root, self.directory = root, description.parents[1]
        self.flags = [*flags.stdout.split(), f"-Wl,-rpath,{self.directory}"]

    def build(self, source, *more):
        compiler = ["cc", "-std=gnu99", "-pedantic"] if source.suffix == ".c" else ["c++", "-std=c++20"]
        program = self.root / source.name.replace(".", "_")
        subprocess.run([*compiler, "-Wall", "-Wextra", "-Werror", source, *more, *self.flags, "-o", program],
                       check=True)
        return program
