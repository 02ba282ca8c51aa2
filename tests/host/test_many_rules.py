"""The BPF programs find the first rule for a packet, however many there are."""

import ipaddress
import random
import time
from collections import Counter

import pytest
from lab import WIRE, hear_traffic, silent
from machines import Machines
from packets import frame
from test_operation import reload

MOST_RULES = 65536


def test_the_last_of_the_most_rules_counts_on_a_host_until_a_reload_removes_it(lab, tmp_path):
    def with_remotes(*remotes):
        return "mode = host\nport = east=iface:east\n" + "".join(f"endpoint = remote={each}\n" for each in remotes)

    machines = Machines(lab).black_hole()
    machines.start_far()
    others = [f"10.9.{number >> 8}.{number & 255}" for number in range(MOST_RULES - 1)]
    file = tmp_path / "host.conf"
    file.write_text(with_remotes(*others, machines.b.address[4]))
    host = machines.a.surplus("--config", file)
    assert machines.flow(4).carries(8000)
    assert "reloaded" in reload(host, file, with_remotes(*others, machines.b.address[6]))
    time.sleep(2)  # while the peer is told, its flows are still diverted
    diverted = host.show("counters")["ip_fragment"]
    unserved = machines.flow(4)
    unserved.send(8000)
    assert silent(unserved.receiver) and host.show("counters")["ip_fragment"] == diverted
    assert machines.flow(6).carries(8000)


@pytest.mark.parametrize("base", ["10.0.0.0", "2001:db8::"])
def test_the_kernel_chooses_the_rule_that_a_linear_scan_chooses(lab, tmp_path, base):
    dice, base = random.Random(1), ipaddress.ip_address(base)
    bits = base.max_prefixlen
    hosts = [base + 1]
    for _ in range(40):
        hosts.append(type(base)(int(dice.choice(hosts)) ^ 1 << dice.randrange(bits - 8)))

    def prefix():
        return ipaddress.ip_network((dice.choice(hosts), dice.choice([bits, dice.randint(8, bits)])), strict=False)

    def ports():
        first = dice.randrange(1, 60)
        return range(65536) if dice.random() < 0.1 else range(first, first + dice.randint(1, 9))

    pairs = [(dice.choice(["west", "east"]), prefix(), prefix()) for _ in range(100)]
    rules = [(*dice.choice(pairs), ports()) for _ in range(400)]
    file = tmp_path / "wire.conf"
    file.write_text("".join(f"endpoint = inside={inside},local={local},remote={remote},ports={span[0]}-{span[-1]}\n"
                            for inside, local, remote, span in rules))

    def first_rule(side, ends, numbers):
        for place, (inside, local, remote, span) in enumerate(rules):
            near, far = ends if inside == side else ends[::-1]
            if near in local and far in remote and any(number in span for number in numbers):
                return place, "outbound" if inside == side else "inbound"
        return None

    def is_outbound(side, ends, numbers):
        return any(inside == side and ends[0] in local and ends[1] in remote and set(numbers) & set(span)
                   for inside, local, remote, span in rules)

    a, box, b = lab.chain(1500, 1500)
    wire = box.surplus(*WIRE, "--offload", "on", "--config", file)
    taps, other = {"west": a.wiretap("east"), "east": b.wiretap("west")}, {"west": "east", "east": "west"}
    stayed, reversed_only = Counter(), 0
    for number in range(1000):
        side, ends = dice.choice(list(taps)), dice.sample(hosts, 2)
        numbers = (dice.randrange(1, 70), 1000 + number)[::dice.choice([1, -1])]
        if is_outbound(side, ends, numbers) and is_outbound(other[side], ends[::-1], numbers):
            continue  # both hosts are behind the appliance
        if rule := first_rule(side, ends, numbers):
            stayed[rule] += 1
        else:
            reversed_only += first_rule(other[side], ends, numbers) is not None
        taps[side].send(sent := frame(b"small", hosts=tuple(map(str, ends)), ports=numbers))
        assert hear_traffic(taps[other[side]]) == sent
    assert len(stayed) > 30 and reversed_only > 30
    assert {(place, way): row[way] for place, row in enumerate(wire.show("rules"))
            for way in ("outbound", "inbound") if row[way]} == stayed
    # The process sees a local host's datagrams until it has greeted their peer.
    counters, outbound = wire.show("counters"), sum(count for (_, way), count in stayed.items() if way == "outbound")
    assert 0 < counters["rx_packets"] - counters["offloaded"] - reversed_only <= outbound
