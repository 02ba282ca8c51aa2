"""The same random changes go to a router with twins and to Linux alone, and then the same packets.

SURPLUS_SEEDS=1-5000 runs those seeds instead of the usual few.
"""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from compared_router import ComparedRouter, outcomes, reset_after
from program import wait_for
from random_changes import RandomChanges
from routers import forwarded_by_linux

FIRST, LAST = map(int, os.environ.get("SURPLUS_SEEDS", "1-36").split("-"))
SHARES = 3


class Comparison:
    def __init__(self, lab):
        self.ours, self.linux = self.both = [ComparedRouter(lab, has_surplus) for has_surplus in (True, False)]
        self.threads = lab.cleanup.enter_context(ThreadPoolExecutor(2))
        self.changes, self.links, self.seed = [], {}, None

    def apply(self, batch):
        """Returns whether the two kernels took it alike."""
        self.changes += batch
        refused, also_refused = self.threads.map(lambda router: router.apply(batch), self.both)
        if any(text.startswith("link") for _, text in batch):
            self.links = wait_for(lambda: (links := self.ours.links()) == self.linux.links() and links)
        return refused == also_refused

    def reset(self):
        for batch in reset_after(self.changes):
            self.apply(batch)
        self.changes = []

    def may_differ(self, kind, ours, linuxs):
        """docs/linux.md states these differences: at a link with no carrier, and among equal IPv6 routes."""
        protocol = f"udp dport {kind.port}" if kind.port else 1 if kind.version == 4 else 58
        route = self.linux.ip([f"route get {kind.destination} from {kind.source.split('/')[0]} iif {kind.ingress} "
                               f"tos {kind.tos} ipproto {protocol} fibmatch"], f"-{kind.version}")
        if any(f" dev {link} " in line and "LOWER_UP" not in flags and "dead" not in line
               for line in route.splitlines() for link, (_, flags) in self.links.items()):
            return True
        if "dead" in route and ours < linuxs:  # after the sysctl, Linux uses it until the link's next change
            return True
        if kind.version == 6 and f" dev {kind.ingress} " in route:
            equals = f"route show exact {route.split()[0]} {re.search('metric [0-9]+', route)[0]}"
            return len(self.linux.ip([equals], "-6", "-oneline").splitlines()) > 1
        return False

    def describe(self, kind, ours, linuxs):
        return "\n".join([f"seed {self.seed}: {kind}", f"router: {ours[kind]}", f"Linux: {linuxs[kind]}",
                          *[f"{where} {text}" for where, text in self.changes],
                          self.ours.ip(["route show table all", "nexthop", "rule"], f"-{kind.version}")])

    def await_agreement(self, kinds):
        """The router takes a moment to follow, and a route with several paths takes many copies to show them."""
        deadline, copies = time.monotonic() + 30, 1
        while kinds:
            some, rest = kinds[:100 // copies], kinds[100 // copies:]  # within the router's burst of ICMP errors
            ours, linuxs = outcomes(self.both, some, copies)
            some = [kind for kind in some if ours[kind] != linuxs[kind]
                    and not (copies > 8 and self.may_differ(kind, ours[kind], linuxs[kind]))]
            assert not some or time.monotonic() < deadline, self.describe(some[0], ours, linuxs)
            if some and copies > 8:
                time.sleep(0.1)
            kinds, copies = some + rest, min(3 * copies, 48) if some else max(copies // 3, 1)

    def await_fast_path(self, kinds):
        """Handing everything to Linux would agree with it too. Only its other links' subnets, and its own
        broadcast and anycast addresses, are left out."""
        kinds = [kind for kind in kinds if not re.match(r"10\.0\.4\.|fd00:4:|.*(255|::)$", kind.destination)]
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            before = forwarded_by_linux(self.ours.box)
            outcomes(self.both, kinds, 1)
            if forwarded_by_linux(self.ours.box) == before:
                return
        for kind in kinds:
            before = forwarded_by_linux(self.ours.box)
            seen = outcomes(self.both, [kind], 1)
            assert forwarded_by_linux(self.ours.box) == before, "Linux forwards it, in " + self.describe(kind, *seen)
        raise AssertionError(f"Linux forwards some packets, in seed {self.seed}")

    def run(self, seed):
        """Returns False if the kernels came to differ, which leaves nothing to compare."""
        self.reset()
        self.seed = seed
        changes = RandomChanges(seed)
        for size in (20, 8, 8):
            if not self.apply(changes.batch(size)):
                return False
            # A veth drops what is over its MTU, and the port under a twin does not.
            kinds = [kind._replace(size=min(kind.size, self.links.get(kind.ingress, (1500,))[0]))
                     for kind in changes.packet_kinds()]
            self.await_agreement(kinds)
        self.await_agreement(kinds)  # it must last
        if changes.is_plain:
            self.await_fast_path(kinds)
        return True


@pytest.mark.parametrize("share", range(SHARES))
def test_packets_go_where_linux_alone_sends_them(lab, share):
    comparison, seeds, given_up = Comparison(lab), range(FIRST, LAST + 1), []
    seeds = seeds[share * len(seeds) // SHARES:(share + 1) * len(seeds) // SHARES]
    for seed in seeds:
        if not comparison.run(seed):
            given_up.append(seed)
    print("given up:", given_up)
    assert len(given_up) <= 1 + len(seeds) // 50
