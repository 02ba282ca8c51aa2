#!/usr/bin/python3
"""Keeps 100,000 paths alive through both ends of a pair, and reports their memory and timers.

One process is both appliances, so one control core has the machine's spare processor. Needs root.
With --status, it also serves the status page, and a client asks for its figures all the while.
"""

import ctypes
import struct
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))
import web  # noqa: E402
from lab import Lab  # noqa: E402
from packets import ethernet, ip  # noqa: E402
from program import memory_kib, wait_for  # noqa: E402

PATHS = 100_000
PR_SET_THP_DISABLE = 41
ROUNDS = 8
ROUND_SECONDS = 3


def browse(box: Any, seconds: float) -> Iterator[float]:
    """Refreshes 10 times as often as a browser, with a search through all paths. Yields the time of each refresh."""
    end = time.monotonic() + seconds
    while (start := time.monotonic()) < end:
        web.figures(box, "/diagnosis.json")
        web.figures(box, "/status.json")
        web.figures(box, "/rules.json")
        list(web.paths(box, "&address=10.1.134.159"))
        yield time.monotonic() - start
        time.sleep(0.1)


def main() -> None:
    has_page = sys.argv[1:] == ["--status"]
    # Transparent hugepages would round each table up by as much as 2 MiB.
    ctypes.CDLL(None).prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0)
    # Each flow has its own host, so none inherits from another. A UDP checksum of zero is none.
    datagram = struct.pack("!HHHH", 4000, 5000, 8, 0)
    frames = [ethernet(ip(datagram, (f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}", "198.51.100.2")))
              for n in range(PATHS)]
    with Lab() as lab, ThreadPoolExecutor() as background:
        host, box = lab.chain(1500)
        box.run("ip link set lo up")
        link = f"memif:{box.name},role="
        # With jumbo buffers, the pool's pages would be touched only as traffic needs them.
        pair = box.surplus(
            *(("--metrics", web.PORT) if has_page else ()), "--mtu", "in=1500", "--port", "in=iface:west",
            "--port", f"near={link}server", "--port", "out=pcap:",
            "--port", f"far={link}client",
            "--endpoint", "inside=in,local=10.0.0.0/8,remote=198.51.100.2,apc=on",
            "--endpoint", "inside=out,local=198.51.100.2,remote=10.0.0.0/8", "--peers", 2 * PATHS,
            "--", "-l", "0-1")
        wait_for(lambda: {port["link"] for port in pair.show("ports")} == {"up"})
        sender, before = host.wiretap("east"), memory_kib(pair.process, "RssAnon")
        refreshes = background.submit(lambda: sorted(browse(box, ROUNDS * ROUND_SECONDS * has_page)))
        start = time.monotonic()
        for sent in range(ROUNDS * PATHS):
            if sent % 50 == 0:
                time.sleep(max(0, start + sent * ROUND_SECONDS / PATHS - time.monotonic()))
            sender.send(frames[sent % PATHS])
        grown = (memory_kib(pair.process, "RssAnon") - before) * 1024
        counters = pair.show("counters")
        exact = sum(path["pmtu"] == 1500 for path in pair.show("paths"))
    print(f"{counters['paths_open']} paths, {exact} at the exact size; the process grew by "
          f"{grown / PATHS:.0f} bytes for each")
    print(f"{counters['probe_sent']} probes, {counters['timer_late']} timers over 10 ms late")
    if times := refreshes.result():
        print(f"{len(times)} refreshes of the status page took {1000 * times[len(times) // 2]:.0f} ms in the median, "
              f"and {1000 * times[-1]:.0f} ms at most")


if __name__ == "__main__":
    main()
