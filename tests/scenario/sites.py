"""Two sites, each a host behind an appliance, with a Linux router between them."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from lab import WIRE, silent
from program import wait_for


def rules(inside, local, remote, options=""):
    """The flags for an endpoint between two networks of the lab, for both IP versions."""
    extra = f",{options}" if options else ""
    return ("--endpoint", f"inside={inside},local=10.0.{local}.0/24,remote=10.0.{remote}.0/24{extra}",
            "--endpoint", f"inside={inside},local=fd00:{local}::/64,remote=fd00:{remote}::/64{extra}")


class Sites:
    """a - near - router - far - b. The hosts are on the networks 1 and 2. With a fifth MTU, there is
    another router between far and b."""

    def __init__(self, lab, mtus=(1500,) * 4):
        self.a, self.near_box, self.router, self.far_box, *behind, self.b = lab.chain(*mtus)
        self.router.forward()
        self.router.join("west", 1, 254)
        self.router.join("east", 3 if behind else 2, 254)
        for router in behind:
            router.forward()
            router.join("west", 3, 1, 254)
            router.join("east", 2, 254)
            self.router.run("ip route add default via 10.0.3.1; ip route add default via fd00:3::1")
        self.a.join("east", 1, 1, 254)
        self.b.join("west", 2, 1, 254)

    def bridge(self):
        """The control: no appliances."""
        self.near_box.bridge()
        self.far_box.bridge()
        self.await_neighbours()
        return self

    def start(self, options="", *flags, far_options=None, far_is_endpoint=True, behind_nat=False):
        self.near = self.near_box.surplus(*WIRE, *rules("west", 1, 2, options), *flags)
        far_rules = rules("east", 2, 2 if behind_nat else 1, options if far_options is None else far_options)
        self.far = self.far_box.surplus(*WIRE, *((*far_rules, *flags) if far_is_endpoint else ()))
        self.await_neighbours()
        return self

    def await_neighbours(self):
        for version in (4, 6):
            wait_for(lambda: self.a.ping(self.b.address[version]))

    def flow(self, version, port=0):
        return Flow(self.a.udp(version), self.b.udp(version, port))

    def pmtu(self):
        """Of the near appliance's only path."""
        [path] = self.near.show("paths") or [{"pmtu": 0}]
        return path["pmtu"]


class Flow:
    def __init__(self, sender, receiver):
        self.sender, self.receiver = sender, receiver

    def send(self, size):
        data = os.urandom(size)
        self.sender.sendto(data, self.receiver.getsockname())
        return data

    def receive(self, skip_empty=False):
        while not (data := self.receiver.recv(1 << 16)) and skip_empty:
            pass
        return data

    def carries(self, *sizes, skip_empty=False):
        """Sends all the datagrams at once, and expects each of them, in order."""
        sent = [self.send(size) for size in sizes]
        return [self.receive(skip_empty) for _ in sizes] == sent

    def count_arrivals(self, sent):
        """How many of those datagrams arrive. Each may do so once, and nothing else but probes may."""
        missing = set(sent)
        while missing and not silent(self.receiver, 1):
            if data := self.receive():
                missing.remove(data)
        return len(sent) - len(missing)

    def stream(self, size, count, per_second, change=None):
        """Sends at a steady rate, with a change in the background after the first third. Returns how many arrive."""
        sent, start = [], time.monotonic()
        with ThreadPoolExecutor() as background:
            for number in range(count):
                time.sleep(max(0, start + number / per_second - time.monotonic()))
                sent.append(self.send(size))
                if number == count // 3:
                    changed = background.submit(change or time.monotonic)
            changed.result()
        return self.count_arrivals(sent)

    def await_new(self, size):
        """Sends a datagram, and waits for it behind whatever is still under way."""
        self.drain()
        sent = self.send(size)
        while self.receive() != sent:
            pass

    def drain(self):
        """Whatever has arrived."""
        self.receiver.setblocking(False)
        arrived = []
        try:
            while True:
                arrived.append(self.receive())
        except BlockingIOError:
            return arrived
        finally:
            self.receiver.settimeout(3)


class Trickle:
    """Keeps a flow in use in the background, for at most two minutes."""

    def __init__(self, flow, size, interval=0.02):
        self.sent = 0
        self.done = threading.Event()
        self.thread = threading.Thread(target=self.run, args=(flow, size, interval))

    def run(self, flow, size, interval):
        deadline = time.monotonic() + 120
        while not self.done.wait(interval) and time.monotonic() < deadline:
            flow.send(size)
            self.sent += 1

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        self.thread.join()
