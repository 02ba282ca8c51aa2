#!/usr/bin/python3
"""Times `surplus status` and the metrics with 10,000 peers in use, and counts the timers that they make late.

One process is both appliances, so one control core has the machine's spare processor. Needs root.
"""

import statistics
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))
import web  # noqa: E402
from lab import Lab  # noqa: E402
from packets import ethernet, ip  # noqa: E402
from program import SURPLUS, wait_for  # noqa: E402

PEERS = 10_000
ROUND_SECONDS = 3
PHASE_SECONDS = 10


def keep_sending(sender: Any, done: threading.Event) -> None:
    datagram = struct.pack("!HHHH", 4000, 5000, 8, 0)
    frames = [ethernet(ip(datagram, ("192.0.2.1", f"10.0.{n >> 8}.{n & 255}"))) for n in range(PEERS)]
    start = time.monotonic()
    for sent in range(100 * PEERS):
        if sent % 50 == 0 and done.wait(max(0, start + sent * ROUND_SECONDS / PEERS - time.monotonic())):
            return
        sender.send(frames[sent % PEERS])


def measure(name: str, request: Callable[[], object], pair: Any) -> None:
    def counters() -> Any:
        return pair.request(["show", "counters"])["result"]

    before, times, end = counters(), [], time.monotonic() + PHASE_SECONDS
    while (start := time.monotonic()) < end:
        request()
        times.append(1000 * (time.monotonic() - start))
        time.sleep(0.1)
    probes, late = (counters()[each] - before[each] for each in ("probe_sent", "timer_late"))
    print(f"{name}: {len(times)} times, {statistics.median(times):.0f} ms in the median and {max(times):.0f} ms "
          f"at most; {probes} probes, {late} timers over 10 ms late")


def main() -> None:
    with Lab() as lab:
        host, box = lab.chain(1500)
        box.run("ip link set lo up")
        link = f"memif:{box.name},role="
        pair = box.surplus(
            "--metrics", web.PORT, "--mtu", "in=1500", "--port", "in=iface:west", "--port", f"near={link}server",
            "--port", "out=pcap:", "--port", f"far={link}client",
            "--endpoint", "inside=in,local=192.0.2.1,remote=10.0.0.0/8,apc=on",
            "--endpoint", "inside=out,local=10.0.0.0/8,remote=192.0.2.1", "--", "-l", "0-1")
        wait_for(lambda: {port["link"] for port in pair.show("ports")} == {"up"})
        done = threading.Event()
        lab.cleanup.callback(done.set)
        threading.Thread(target=keep_sending, args=(host.wiretap("east"), done)).start()
        wait_for(lambda: done.wait(1) or pair.request(["status"])["result"]["summary"][0]
                 == f"Helping {PEERS} peers.", 120)
        time.sleep(2 * ROUND_SECONDS)
        status = [SURPLUS, "status", "--control", pair.control]
        measure("nothing", lambda: None, pair)
        measure("surplus status", lambda: subprocess.run(status, stdout=subprocess.DEVNULL, check=True), pair)
        for page in ("/metrics", "/metrics/peers"):
            measure(page, lambda: web.get(box, page), pair)
        done.set()


if __name__ == "__main__":
    main()
