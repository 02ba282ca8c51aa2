"""What is compared: for each row, the frames, our settings, the counters that prove the work, the peer and a target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import traffic
from contenders import Bench, Contender, Proof, about_program
from traffic import FLOWS, Frames, generated

ROUTER = ("--mode router --address a=192.0.2.1/24 --address b=203.0.113.1/24 --address b=2001:db8:f::1/64 "
          "--route 198.19.0.0/16=203.0.113.2 --route 2001:db8:2::/48=2001:db8:f::2 "
          "--neighbor 203.0.113.2=02:00:00:00:00:03 --neighbor 2001:db8:f::2=02:00:00:00:00:03")
# Nothing answers probes here. With peer=always the endpoint splits all the same, at the base size of 1200.
SENDING = f"inside=a,local={traffic.SITE[4]},remote={traffic.FAR_SITE},peer=always"
RECEIVING = f"inside=b,local={traffic.FAR_SITE},remote={traffic.SITE[4]}"
TWO_PIECES = "--size 1464 --options apc --mtu 1200"
FORWARDED = ("tx_packets",)
VERIFIED = ("ocs_ok", "apc_ok", "tx_packets")

Pair = tuple[Contender, Contender]  # ours, and the peer


@dataclass
class Row:
    work: str
    target: float | None
    prepare: Callable[[Bench], Pair]
    restarts: bool = True  # for each pair of runs; not where a start takes many seconds


def for_each(frames: Frames, counters: Sequence[str]) -> Proof:
    return dict.fromkeys(counters, len(frames))


def against_testpmd(bench: Bench, mode: str, frames: Frames, proof: Proof, rules: Sequence[str] = (),
                    rules_in_use: int = 0) -> Pair:
    return bench.surplus([frames], proof, rules=rules, rules_in_use=rules_in_use), bench.testpmd(mode, frames)


def plain(bench: Bench) -> Pair:
    frames = generated("--frame-size 60")
    return against_testpmd(bench, "io", frames, for_each(frames, FORWARDED))


def min_pmtu(bench: Bench) -> Pair:
    frames = generated("--options min-pmtu --size 0")
    return against_testpmd(bench, "io", frames, for_each(frames, ("min_pmtu_rewritten", *FORWARDED)))


def plain_beside_rules(bench: Bench, count: int) -> Pair:
    frames = traffic.to_the_internet(18, has_apc=False)
    return against_testpmd(bench, "io", frames, for_each(frames, FORWARDED), traffic.rules_for_others(count))


def verified(bench: Bench, size: int | None) -> Pair:
    frames = generated(f"--options apc --frame-size {size}") if size else traffic.mixed(2 * FLOWS)
    return against_testpmd(bench, "csum", frames, for_each(frames, VERIFIED))


def verified_beside_a_rule(bench: Bench) -> Pair:
    frames = traffic.to_the_internet(14, has_apc=True)
    return against_testpmd(bench, "csum", frames, for_each(frames, VERIFIED), traffic.rules_for_others(1))


def router(bench: Bench, flags: str = "", counters: Sequence[str] = FORWARDED) -> Pair:
    frames = generated(f"--frame-size 64 {flags}")
    return bench.surplus([frames], for_each(frames, counters), ROUTER), bench.l3fwd(frames, [traffic.FAR_SITE])


def full_table(bench: Bench) -> Pair:
    table = traffic.ipv4_table(1_000_000)
    frames = traffic.to_random_routes(table, 65536)
    prefixes = [f"{traffic.dotted(network)}/{length}" for network, length in table]
    routes = bench.text_file([f"{prefix}=203.0.113.2" for prefix in prefixes])
    return (bench.surplus([frames], for_each(frames, FORWARDED), f"{ROUTER} --route-file {routes}"),
            bench.l3fwd(frames, prefixes, is_large=True))


def pieces_in_transit(bench: Bench, are_scattered: bool) -> Pair:
    frames = traffic.scattered_pieces() if are_scattered else generated(TWO_PIECES)
    return against_testpmd(bench, "csum", frames, {"frag": 2 * FLOWS, "reassembled": FLOWS, "apc_ok": FLOWS,
                                                   "tx_packets": 2 * FLOWS})


def endpoint_joins(bench: Bench) -> Pair:
    return against_testpmd(bench, "csum", generated(TWO_PIECES),
                           {"reassembled": FLOWS, "apc_ok": FLOWS, "tx_packets": FLOWS}, [f"{RECEIVING},apc=on"], 1)


def endpoint_splits(bench: Bench) -> Pair:
    return against_testpmd(bench, "csum", generated("--size 1464"),
                           {"apc_added": FLOWS, "split": FLOWS, "tx_packets": 2 * FLOWS}, [f"{SENDING},apc=on"], 1)


def endpoint_splits_ip_fragments(bench: Bench) -> Pair:
    return against_testpmd(bench, "csum", traffic.ip_fragmented(4000), {"split": FLOWS, "tx_packets": 4 * FLOWS},
                           [SENDING], 1)


def site(bench: Bench) -> Pair:
    frames, proof = traffic.site(2 * FLOWS)
    rules = traffic.rules_for_others(49)
    rules.insert(len(rules) // 2, f"{SENDING},apc=on")
    return against_testpmd(bench, "csum", frames, proof, rules, 1)


def two_workers(bench: Bench) -> Pair:
    # This stands in for a card: each queue has the flows that Toeplitz RSS with our key gives it.
    def bucket(frame: bytes) -> int:
        bits = int.from_bytes(frame[26:34], "big")
        return sum(bits >> 63 - at & 0x6D5A6D5A >> 16 - at % 16 & 1 for at in range(64)) % 2

    frames = generated("--options apc --frame-size 64")
    queues = [[frame for frame in frames if bucket(frame) == worker] for worker in (0, 1)]
    proof = for_each(frames, VERIFIED)
    return bench.surplus(queues, proof), bench.surplus([frames], proof, name="one worker")


def open_reassemblies(bench: Bench) -> Pair:
    def with_flows(flows: int) -> Contender:
        # Every first piece comes before any last one.
        frames = generated("--size 1000 --mtu 560", flows)
        return bench.surplus([frames[0::2] + frames[1::2]], {"reassembled": flows}, name=f"{flows:,} flows")

    return with_flows(100_000), with_flows(10_000)


def costliest_options(bench: Bench) -> Pair:
    frames = traffic.costliest_options()
    usual = generated(f"--options apc --frame-size {len(frames[0])}")
    proof = for_each(frames, VERIFIED)
    return bench.surplus([frames], proof), bench.surplus([usual], proof, name="APC packet")


def crc(bench: Bench, lengths: str, size: int) -> Pair:
    # On a processor without VPCLMULQDQ, ISA-L would run its SSE code.
    peer = "isa-l-sse" if bench.kernels in ("sse4.2", "avx2") else "isa-l"
    return bench.crc(bench.kernels or about_program()["kernels"], lengths, size), bench.crc(peer, lengths, size)


ROWS = [
    Row("Plain UDP, 60 bytes", 0.9, plain),
    Row("MinPMTU rewritten", 0.9, min_pmtu),
    Row("Plain UDP, beside 1 rule", 0.8, partial(plain_beside_rules, count=1)),
    Row("Plain UDP, beside 10,000 rules", 0.8, partial(plain_beside_rules, count=10_000)),
    Row("OCS + APC, 64 bytes", 1.7, partial(verified, size=64)),
    Row("OCS + APC, 64 bytes, beside 1 rule", 1.5, verified_beside_a_rule),
    Row("OCS + APC, 1514 bytes", 3, partial(verified, size=1514)),
    Row("OCS + APC, mixed", 2, partial(verified, size=None)),
    Row("Router, IPv4, 64 bytes", 1, router),
    Row("Router, IPv6, 64 bytes", 1, partial(router, flags="--ip 6")),
    Row("Router, verifying 64 bytes with APC", 0.65, partial(router, flags="--options apc", counters=VERIFIED)),
    Row("Router, 1,000,000 routes", None, full_table, restarts=False),
    Row("FRAG in transit, 2 pieces with APC", 1.8, partial(pieces_in_transit, are_scattered=False)),
    Row("FRAG in transit, odd sizes, scattered", 1.5, partial(pieces_in_transit, are_scattered=True)),
    Row("Endpoint joins 2 pieces", 1.5, endpoint_joins),
    Row("Endpoint adds an APC and splits", 1.4, endpoint_splits),
    Row("Endpoint splits IP fragments", 1.2, endpoint_splits_ip_fragments),
    Row("A site's mix, with 50 rules", 1.5, site),
    Row("Two workers, APC, 64 bytes", 1.85, two_workers),
    Row("100,000 open reassemblies", 0.75, open_reassemblies, restarts=False),
    Row("The costliest option list", 0.3, costliest_options),
    Row("CRC32c, 64 bytes, equal", 2, partial(crc, lengths="equal", size=64)),
    Row("CRC32c, 64 bytes, mixed", 2, partial(crc, lengths="mixed", size=64)),
    Row("CRC32c, 1,408 bytes, equal", 1.1, partial(crc, lengths="equal", size=1408)),
    Row("CRC32c, 1,408 bytes, mixed", 1.1, partial(crc, lengths="mixed", size=1408)),
]
