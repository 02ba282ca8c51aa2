"""Builds and reads packets from the RFCs' text, sharing no code with the program under test."""

import ipaddress
import struct

V4 = ("192.0.2.1", "198.51.100.2")
V6 = ("2001:db8::1", "2001:db8:1::2")


def checksum(data):
    total = int.from_bytes(data + b"\0" * (len(data) % 2), "big") % 0xFFFF
    return 0xFFFF - total if total else 0


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def packed(address):
    return ipaddress.ip_address(address).packed


def many_hosts(count):
    """So many addresses of 10.0.0.0/8, from 10.0.0.2 on."""
    return [f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in range(2, count + 2)]


def pseudo_header(hosts, protocol, length):
    return packed(hosts[0]) + packed(hosts[1]) + struct.pack("!HH", protocol, length)


def apc(data):
    return struct.pack("!BBI", 2, 6, crc32c(data))


def udp(data=b"", options=None, hosts=V4, ports=(4000, 5000)):
    """A datagram; with options, even empty ones, it has a surplus area."""
    length = 8 + len(data)
    header = struct.pack("!HHH", *ports, length)
    total = checksum(pseudo_header(hosts, 17, length) + header + b"\0\0" + data) or 0xFFFF
    datagram = header + struct.pack("!H", total) + data
    if options is None:
        return datagram
    pad = b"\0" * (length % 2)
    ocs = checksum(struct.pack("!H", len(pad) + 2 + len(options)) + options) or 0xFFFF
    return datagram + pad + struct.pack("!H", ocs) + options


def frag(identification, offset, data, rdos=None, **socket_pair):
    """A FRAG piece, terminal when it has an RDOS."""
    length = 10 if rdos is None else 12
    option = struct.pack("!BBHIH", 3, length, 10 + length, identification, offset)
    return udp(b"", option + (b"" if rdos is None else struct.pack("!H", rdos)) + data,
               **socket_pair)


def ip(payload, hosts=V4, protocol=17, fragment=0, options=b"", ttl=64, tos=0, label=0, identification=77):
    addresses = packed(hosts[0]) + packed(hosts[1])
    if len(addresses) == 32:
        first = 6 << 28 | tos << 20 | label
        return struct.pack("!IHBB", first, len(payload), protocol, ttl) + addresses + payload
    size = 20 + len(options)
    start = struct.pack("!BBHHHBB", 0x40 | size // 4, tos, size + len(payload), identification,
                        fragment, ttl, protocol)
    total = checksum(start + addresses + options)
    return start + struct.pack("!H", total) + addresses + options + payload


def ip_fragments(payload, size, hosts=V4, protocol=17, **fields):
    for offset in range(0, len(payload), size):
        part, more = payload[offset:offset + size], offset + size < len(payload)
        if ":" in hosts[0]:
            header = struct.pack("!BBHI", protocol, 0, offset | more, 77)
            yield ip(header + part, hosts, 44, **fields)
        else:
            yield ip(part, hosts, protocol, more << 13 | offset // 8, **fields)


def icmp(kind, code, body, hosts):
    """`body` begins with the header's last four bytes."""
    covered = pseudo_header(hosts, 58, 4 + len(body)) if ":" in hosts[0] else b""
    return struct.pack("!BBH", kind, code, checksum(covered + bytes([kind, code]) + body)) + body


def ethernet(packet, tags=b"", to="020000000002"):
    kind = b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"
    return bytes.fromhex(to + "020000000001") + tags + kind + packet


def frame(data=b"", options=None, hosts=V4, ports=(4000, 5000)):
    return ethernet(ip(udp(data, options, hosts, ports), hosts))


def write_pcap(path, frames, link=1, times=None, snap=1 << 18):
    with open(path, "wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link))
        for index, each in enumerate(frames):
            seconds, fraction = divmod(round(times[index] * 1e6) if times else index, 10**6)
            file.write(struct.pack("<IIII", seconds, fraction, len(each[:snap]), len(each)))
            file.write(each[:snap])
    return path


def read_pcap(path):
    """The frames of a little-endian pcap file, but for one that is still being written."""
    data, at, frames = path.read_bytes(), 24, []
    while at + 16 <= len(data) and at + 16 + (size := struct.unpack_from("<I", data, at + 8)[0]) <= len(data):
        frames.append(data[at + 16:at + 16 + size])
        at += 16 + size
    return frames
