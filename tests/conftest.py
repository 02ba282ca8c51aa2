import fcntl
import os
import subprocess
from pathlib import Path

import pytest
from lab import Lab


@pytest.fixture
def lab():
    if os.geteuid() != 0:
        pytest.skip("needs root, to make network namespaces")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode != 0:
        pytest.skip("this system allows no network namespaces")
    with Lab() as made:
        yield made


@pytest.fixture
def hugepages():
    """Reserves 256 MiB more of them, for the length of one test."""
    pool = Path("/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages")
    if not os.access(pool, os.W_OK):
        pytest.skip("needs root, to reserve hugepages")
    with open(pool) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # or a second test would take our count for the one to restore
        before = int(pool.read_text())
        pool.write_text(str(before + 128))
        try:
            if int(pool.read_text()) < before + 128:
                pytest.skip("the kernel has no hugepages to spare")
            yield
        finally:
            pool.write_text(str(before))
