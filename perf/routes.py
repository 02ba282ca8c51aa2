#!/usr/bin/python3
"""Times a router's start with 1,000,000 IPv4 and 200,000 IPv6 routes, and one change after it.

The prefixes are random, with lengths like those of the Internet's table, and in no order.
"""

import random
import socket
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "scenario"))
from program import Instance  # noqa: E402

IPV4_LENGTHS = {24: 60, 23: 10, 22: 12, 21: 5, 20: 5, 19: 3, 18: 2, 17: 1, 16: 2}
IPV6_LENGTHS = {48: 50, 44: 10, 40: 10, 36: 5, 32: 20, 29: 5}


def prefixes(count: int, lengths: dict[int, int], first: int, last: int, size: int) -> list[str]:
    """Between two values of the first 16 bits."""
    chance, bits = random.Random(count), size * 8
    found: dict[str, None] = {}
    while len(found) < count:
        for length in chance.choices(list(lengths), list(lengths.values()), k=count - len(found)):
            value = chance.randrange(first << bits - 16, last << bits - 16) >> bits - length << bits - length
            text = socket.inet_ntop(socket.AF_INET if size == 4 else socket.AF_INET6, value.to_bytes(size, "big"))
            if not text.startswith("127."):
                found[f"{text}/{length}"] = None
    return list(found)


def main() -> None:
    with tempfile.NamedTemporaryFile("w") as file:
        for number, prefix in enumerate(prefixes(1_000_000, IPV4_LENGTHS, 0x0100, 0xE000, 4)):
            print(f"{prefix} via 192.0.2.{1 + number % 16}", file=file)
        for number, prefix in enumerate(prefixes(200_000, IPV6_LENGTHS, 0x2001, 0x2C10, 16)):
            print(f"{prefix} via fd00::{1 + number % 16}", file=file)
        file.flush()
        start = time.monotonic()
        with Instance("--mode", "router", "--port", "a=dpdk:net_null0,no-rx=1", "--address", "a=192.0.2.254/24",
                      "--address", "a=fd00::fe/64", "--route-file", file.name) as router:
            ready = time.monotonic()
            router.request(["route", "add", "198.51.100.128/25=192.0.2.1"])
            changed = time.monotonic()
            resident = Path(f"/proc/{router.process.pid}/status").read_text().split("VmRSS:")[1].split()[0]
            listed = sum(route["kind"] == "static" for route in router.show("routes"))
    print(f"ready after {ready - start:.1f} s, in {int(resident) >> 10} MiB; one more route took "
          f"{(changed - ready) * 1000:.0f} ms; {listed} routes are listed")


if __name__ == "__main__":
    main()
