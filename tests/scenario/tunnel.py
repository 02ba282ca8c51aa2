"""An IP tunnel over UDP, whose interface has no link header.

As a program, it is one end of it."""

import fcntl
import os
import select
import socket
import struct
import subprocess
import sys

TUNSETIFF, IFF_TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def open_tunnel(host, name, far_end):
    """Returns its process. The interface ends with that."""
    process = host.start(sys.executable, __file__, name, far_end, stdout=subprocess.PIPE)
    process.stdout.readline()
    host.run(f"ip link set {name} mtu 1492 txqueuelen 10000 up")
    return process


def main(name, far_end):
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN_WITHOUT_HEADER))
    carrier = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    carrier.setsockopt(socket.SOL_SOCKET, 33, 8 << 20)
    carrier.bind(("", 4000))
    print("ready", flush=True)
    while True:
        for ready in select.select([device, carrier], [], [])[0]:
            try:
                if ready is carrier:
                    os.write(device, carrier.recv(1 << 16))
                else:
                    carrier.sendto(os.read(device, 1 << 16), (far_end, 4000))
            except OSError:  # the interface is not up yet
                pass


if __name__ == "__main__":
    main(*sys.argv[1:])
