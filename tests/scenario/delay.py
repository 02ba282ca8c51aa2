"""A long cable for a Linux router, where the kernel has no netem.

As a program, it gives each packet of a tun device back to the kernel after a delay."""

import collections
import fcntl
import os
import select
import struct
import subprocess
import sys
import time

TUNSETIFF, IFF_TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def lengthen(router, round_trip):
    """Adds so many seconds to a round trip through `router`, which then counts as two hops."""
    process = router.start(sys.executable, __file__, round_trip / 2, stdout=subprocess.PIPE)
    process.stdout.readline()
    router.sysctl("ipv6/conf/delay/disable_ipv6=0", "ipv4/conf/delay/rp_filter=0", "ipv4/conf/all/rp_filter=0")
    router.run("ip link set delay mtu 65535 txqueuelen 10000 up;" + ";".join(
        f"ip -{version} route add default dev delay table 9; ip -{version} rule add iif west table 9;"
        f"ip -{version} rule add iif east table 9" for version in (4, 6)))


def main(delay):
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        os.nice(-20)
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", b"delay", IFF_TUN_WITHOUT_HEADER))
    print("ready", flush=True)
    on_the_way = collections.deque()
    while True:
        if on_the_way and on_the_way[0][0] <= time.monotonic():
            os.write(device, on_the_way.popleft()[1])
        elif select.select([device], [], [], max(0, on_the_way[0][0] - time.monotonic()) if on_the_way else None)[0]:
            on_the_way.append((time.monotonic() + delay, os.read(device, 1 << 16)))


if __name__ == "__main__":
    main(float(sys.argv[1]))
