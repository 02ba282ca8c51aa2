"""Link headers of capture files: for each name, its link type and what puts it around an IP packet."""

import struct

MACS = bytes.fromhex("020000000002 020000000001")


def either(packet, ipv4, ipv6):
    return bytes.fromhex(ipv4 if packet[0] >> 4 == 4 else ipv6)


def typed(packet):
    return either(packet, "0800", "86dd") + packet


def snap(packet):
    return bytes.fromhex("aaaa03000000") + typed(packet)


def ppp(packet):
    return either(packet, "0021", "0057") + packet


def pppoe(packet):
    return struct.pack("!HHH", 0x1100, 1, len(packet) + 2) + ppp(packet)


def wifi(packet, control="0801", more=b""):
    return bytes.fromhex(control + "0000") + MACS + MACS[:6] + bytes(2) + more + snap(packet)


def nflog(packet, order="<"):
    def attribute(kind, value):
        return struct.pack(f"{order}HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)

    return (either(packet, "02", "0a") + bytes(3) + attribute(1, typed(packet)[:2] + b"\1\0") + attribute(10, b"log\0!")
            + attribute(9, packet))


def family(packet, size=1):
    return either(packet, "02", "18") + bytes(size - 1)


LINKS = {
    "PPPoE": (1, lambda p: MACS + b"\x81\0\0\7\x88\x64" + pppoe(p)),
    "MPLS": (1, lambda p: MACS + bytes.fromhex("8847 00010040 00011140") + p),
    "802.3 with SNAP": (1, lambda p: MACS + struct.pack("!H", len(p) + 8) + snap(p)),
    "SLL with LLC": (113, lambda p: struct.pack("!HHH8sH", 0, 1, 6, MACS, 4) + snap(p)),
    "Token Ring": (6, lambda p: b"\x10\x40" + MACS + snap(p)),
    "PPP": (9, ppp),
    "PPP compressed": (9, lambda p: ppp(p)[1:]),
    "PPP in HDLC": (50, lambda p: b"\xff\3" + ppp(p)),
    "Cisco under PPP's number": (50, lambda p: b"\x0f\0" + typed(p)),
    "PPPoE alone": (51, pppoe),
    "PPP with direction": (204, lambda p: b"\1\xff\3" + ppp(p)),
    "FDDI": (10, lambda p: b"\x50" + MACS + snap(p)),
    "ATM": (100, snap),
    "Cisco HDLC": (104, lambda p: b"\x0f\0" + typed(p)),
    "Frame Relay": (107, lambda p: b"\x18\x41\3" + either(p, "cc", "8e") + p),
    "Frame Relay, Cisco's": (107, lambda p: b"\x18\x41" + typed(p)),
    "802.11": (105, wifi),
    "802.11 with four addresses, QoS and HT": (105, lambda p: wifi(p, "8883", MACS[:6] + bytes(6))),
    "802.11 A-MSDU": (105, lambda p: wifi(p, "8801", b"\x80\0" + MACS + struct.pack("!H", len(p) + 8))),
    "radiotap": (127, lambda p: struct.pack("<HHI", 0, 8, 0) + wifi(p)),
    "radiotap with padding": (127, lambda p: struct.pack("<HHIB", 0, 9, 2, 0x20) + wifi(p, "8801", bytes(4))),
    "Prism": (119, lambda p: struct.pack("<II", 0x44, 144) + bytes(136) + wifi(p)),
    "AVS": (163, lambda p: struct.pack("!II", 0x80211001, 64) + bytes(56) + wifi(p)),
    "PPI": (192, lambda p: struct.pack("<HHI", 0, 8, 105) + wifi(p)),
    "NFLOG": (239, nflog),
    "pflog": (117, lambda p: bytes([61]) + either(p, "02", "1c") + bytes(62) + p),
    "enc": (109, lambda p: family(p, 12) + p),
    "PKTAP": (258, lambda p: struct.pack("<III", 108, 1, 1) + bytes(96) + MACS + typed(p)),
}
