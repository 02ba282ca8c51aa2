"""dpdk-testpmd as the other side of a memif or vhost-user link."""

import itertools
import os
import subprocess

from packets import frame, read_pcap, write_pcap
from program import Instance, wait_for

# For each kind, with a place for the socket's path: our port, and testpmd's device.
PEERS = {"memif": ("memif:{},role=server", "net_memif0,role=client,socket={}"),
         "vhost": ("vhost:{}", "net_virtio_user0,path={},queue_size=1024")}
SERIAL = itertools.count()


class Testpmd:
    """Sends some frames into a device once it is started, and keeps what comes out of it."""

    __test__ = False

    def __init__(self, directory, device, frames):
        self.name = f"testpmd-{os.getpid()}-{next(SERIAL)}"
        self.output = directory / f"{self.name}.out"
        source = write_pcap(directory / f"{self.name}.in", frames)
        self.process = subprocess.Popen(
            ["dpdk-testpmd", "--lcores=(0-1)@(0-1)", "--no-huge", "-m", "128", "--no-pci", "--no-shconf",
             "--no-telemetry", "--file-prefix", self.name, "--vdev", device,
             "--vdev", f"net_pcap0,rx_pcap={source},tx_pcap={self.output}", "--", "-i",
             "--total-num-mbufs=4096", "--mbuf-size=9500", "--no-flush-rx", "--disable-link-check"],
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True,
            env={**os.environ, "RUNTIME_DIRECTORY": str(directory)})

    def start_when(self, condition):
        wait_for(condition, 30)
        print("start", file=self.process.stdin, flush=True)

    def received(self):
        return read_pcap(self.output) if self.output.exists() else []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()


def between_testpmds(directory, kind, frames, *flags):
    """Sends frames from a testpmd on port a to one on port b, and returns what arrives there."""
    (port_a, device_a), (port_b, device_b) = (
        [each.format(directory / name) for each in PEERS[kind]] for name in "ab")
    with (Instance("--port", f"a={port_a}", "--port", f"b={port_b}", *flags) as box,
          Testpmd(directory, device_a, frames) as sender,
          Testpmd(directory, device_b, [frame()]) as receiver):
        receiver.start_when(lambda: {port["link"] for port in box.show("ports")} == {"up"})
        sender.start_when(lambda: box.show("ports")[1]["rx_packets"] == 1)
        wait_for(lambda: len(receiver.received()) >= len(frames))
        return receiver.received()
