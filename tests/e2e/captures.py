"""Captures made from scratch, in every framing, of a flow whose delay and loss are known."""

import json
import random
import socket
import struct
from typing import NamedTuple

from harness import marktun

START = 1_790_000_000 * 10**9
MILLISECOND = 10**6
FLOW = 0x5EED0001
PORT = 7000
SERVER, SPIN, Q, L, COLOUR = 0x8000, 0x2000, 0x0100, 0x0080, 0x0004
CLIENT_SIDE, SERVER_SIDE = 10 * MILLISECOND, 30 * MILLISECOND
ETHERNET, RAW, COOKED_V1, COOKED_V2 = 1, 101, 113, 276


class Datagram(NamedTuple):
    time: int
    from_server: bool
    payload: bytes


def data_packet(number, marks, enabled=SPIN | Q | L | COLOUR, size=100, flow=FLOW, sizes=0x63):
    header = struct.pack("!BBHHHII", 0x0B, sizes, marks, enabled, size, flow, number)
    return header.ljust(size, b"\0")


def spin_at(time, from_server):
    """The spin bit that passes the observer at this time."""
    return (time - START - SERVER_SIDE * from_server) // (CLIENT_SIDE + SERVER_SIDE) % 2


def marked_flow(count=3000, lost=lambda number: number % 100 == 50, flow=FLOW, start=START):
    """A packet a millisecond each way. Those that `lost` names vanish between client and tap."""
    datagrams = []
    for number in range(count):
        time = start + number * MILLISECOND
        for from_server in False, True:
            reports_loss = not from_server and number >= 40 and lost(number - 40)
            marks = (SERVER * from_server | SPIN * spin_at(time, from_server)
                     | Q * (number // 64 % 2) | L * reports_loss | COLOUR * (time // 10**9 % 2))
            if from_server or not lost(number):
                datagrams.append(Datagram(time, from_server, data_packet(number, marks, flow=flow)))
    return datagrams


def merged(datagrams, most=8):
    """As GSO or GRO would join runs of consecutive packets."""
    batches, open_batch = [], {}
    for datagram in datagrams:
        number = int.from_bytes(datagram.payload[12:16], "big")
        index, next_number = open_batch.get(datagram.from_server, (None, None))
        if number == next_number and number % most:
            joined = batches[index].payload + datagram.payload
            batches[index] = batches[index]._replace(payload=joined)
        else:
            index = len(batches)
            batches.append(datagram)
        open_batch[datagram.from_server] = index, number + 1
    return batches


def stray_datagrams(count, seed=1):
    """Random bytes, half of them behind a header that could be ours."""
    generator = random.Random(seed)
    for index in range(count):
        payload = generator.randbytes(generator.randrange(200))
        if index % 2:
            payload = data_packet(generator.getrandbits(32), generator.getrandbits(16),
                                  size=32, flow=generator.getrandbits(32)) + payload
        yield Datagram(START + index * MILLISECOND, False, payload)


def ends(datagram, client, server):
    return server + client if datagram.from_server else client + server


def ports(datagram):
    return ends(datagram, struct.pack("!H", 40000), struct.pack("!H", PORT))


def udp(datagram):
    return ports(datagram) + struct.pack("!HH", 8 + len(datagram.payload), 0) + datagram.payload


def ipv4(datagram, content=None, protocol=17, options=b"", fragment=0x4000, ecn=0):
    content = udp(datagram) if content is None else content
    size = 20 + len(options)
    return (struct.pack("!BBHHHBBH", 0x40 | size // 4, ecn, size + len(content), 0, fragment, 64,
                        protocol, 0)
            + ends(datagram, socket.inet_aton("192.0.2.1"), socket.inet_aton("192.0.2.2"))
            + options + content)


def ipv6(datagram, content=None, protocol=17, ecn=0):
    content = udp(datagram) if content is None else content
    hosts = [socket.inet_pton(socket.AF_INET6, f"2001:db8::{host}") for host in (1, 2)]
    return (struct.pack("!IHBB", 6 << 28 | ecn << 20, len(content), protocol, 64)
            + ends(datagram, *hosts) + content)


def ethertype(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


def ethernet(packet, tags=b""):
    return bytes(12) + tags + ethertype(packet) + packet


def cooked_v1(packet, kind=0):
    return struct.pack("!HHH8x", kind, 1, 6) + ethertype(packet) + packet


def cooked_v2(packet, kind=0, interface=2):
    return ethertype(packet) + struct.pack("!2xIHBB8x", interface, 1, kind, 6) + packet


def pcap(frames, link=RAW, snap=262144, order="<", nanoseconds=False):
    """`frames` holds pairs of a time and bytes."""
    magic, tick = (0xA1B23C4D, 1) if nanoseconds else (0xA1B2C3D4, 1000)
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, snap, link)]
    for time, frame in frames:
        parts += [struct.pack(order + "4I", time // 10**9, time % 10**9 // tick,
                              min(len(frame), snap), len(frame)), frame[:snap]]
    return b"".join(parts)


def pcapng(frames, link=RAW):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)
    in_nanoseconds = struct.pack("<HHB3x4x", 9, 1, 9)
    return b"".join(
        [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)),
         block(1, struct.pack("<H2xI", link, 0) + in_nanoseconds)]
        + [block(6, struct.pack("<5I", 0, *divmod(time, 2**32), len(frame), len(frame)) + frame)
           for time, frame in frames])


def raw_frames(datagrams):
    return [(datagram.time, ipv4(datagram)) for datagram in datagrams]


def parse_records(text):
    return [json.loads(line) for line in text.splitlines()]


def observe(capture, *options, **run_options):
    """The records of a capture, given as bytes, and what was logged."""
    result = marktun("observe", "-", "--json", *options, input=capture, text=False, **run_options)
    return parse_records(result.stdout), result.stderr.decode()


def summaries(records):
    """By keys such as "loss upstream c2s seq"."""
    return {" ".join(record[field] for field in ("metric", "span", "direction", "method")): record
            for record in records if record["type"] == "summary"}


def warning_codes(records):
    return {record["code"] for record in records if record["type"] == "warning"}
