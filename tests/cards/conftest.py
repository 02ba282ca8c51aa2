import os
import shutil

import pytest


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    from guest import DAEMONS, KERNEL, Image
    if os.geteuid() != 0 or not shutil.which("qemu-system-x86_64") or not (KERNEL.exists() and DAEMONS.exists()):
        pytest.skip("needs root, and what `scripts/test-cards` sets up")
    return Image(tmp_path_factory.mktemp("image"))
