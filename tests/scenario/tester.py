"""A lab in which `surplus bench --port` tests a box."""

import json
import threading

from lab import hear
from program import surplus

PORTS = ("--port", "iface:east", "--port", "iface:west")
COUNTS = ("sent", "received", "lost", "reordered", "duplicated", "corrupted")


class Bench:
    """What the tester sends on `east` reaches the box's `west`, and comes back from its `east`."""

    def __init__(self, lab, mtu=1500, flags=("--settle", "10ms")):
        self.flags = flags
        self.tester, self.box = lab.chain(mtu)
        lab.cable(self.box, self.tester, mtu)

    def run(self, *flags, status=0):
        flags += () if "--no-learning" in flags else self.flags
        return json.loads(surplus("bench", *PORTS, "--json", *flags, status=status, prefix=self.tester.prefix).stdout)

    def counts(self, *flags, status=0):
        result = self.run(*flags, status=status)
        return [result[name] for name in COUNTS]

    def bridge(self, *rules):
        self.box.bridge()
        self.box.run("nft -f -",
                     input="table netdev lab { chain first { type filter hook ingress device west priority 0;\n"
                     + "\n".join(rules) + "\n}\n}\n")
        return self

    def through(self, change, count, *flags, status):
        """The device is `change(number, frame)`, which returns the frames to send on."""
        inbound, outbound = self.box.wiretap("west"), self.box.wiretap("east")
        inbound.settimeout(30)

        def forward():
            for number in range(count):
                for each in change(number, hear(inbound)):
                    outbound.send(each)

        device = threading.Thread(target=forward)
        device.start()
        result = self.run("--count", count, "--rate", 1000, "--no-learning", *flags, status=status)
        device.join()
        return result
