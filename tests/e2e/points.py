"""Inputs for `marktun report`, made without marktun's code, and ways to read its output."""

import json
import math
import random

from captures import (COLOUR, FLOW, SERVER, START, Datagram, data_packet, parse_records, pcap,
                      raw_frames)
from harness import marktun

EPOCH = START // 10**9
DOUBLE = 0x0002
NAMES = "abc"
ENCODER = json.JSONEncoder(separators=(",", ":"))


def report(*arguments, **options):
    return parse_records(marktun("report", "--json", *arguments, **options).stdout)


def figures(records, metric, method):
    """By (from, to)."""
    return {(record["from"], record["to"]): record for record in records
            if record["type"] == "summary"
            and (record["metric"], record["method"]) == (metric, method)}


def counts(records):
    return {leg: (record["sent"], record["lost"])
            for leg, record in figures(records, "loss", "altmark").items()}


def write_lines(path, records):
    path.parent.mkdir(exist_ok=True)
    with open(path, "w") as file:
        file.writelines(ENCODER.encode(record) + "\n" for record in records)
    return path


def read_lines(path):
    return parse_records(path.read_text())


class Packets:
    """Single packets past points a, b and c, with a period of 1 s."""

    DELAY = {"ab": 0.005, "bc": 0.030, "cb": 0.020, "ba": 0.004}
    RATE = 100

    def __init__(self, seconds=20, loss=None):
        self.seen = {name: [] for name in NAMES}
        self.random = random.Random(1)
        self.loss = {"bc": 0.03, "ba": 0.01} if loss is None else loss
        for direction, route in ("c2s", NAMES), ("s2c", NAMES[::-1]):
            for number in range(seconds * self.RATE):
                block, place = divmod(number, self.RATE)
                marks = (COLOUR if block % 2 else 0) | (DOUBLE if place == self.RATE // 4 else 0)
                marks |= SERVER if direction == "s2c" else 0
                self.carry(route, number / self.RATE, block, direction,
                           data_packet(number, marks, enabled=COLOUR | DOUBLE))

    def carry(self, route, time, *packet):
        for here, there in zip(route, route[1:] + " "):
            self.seen[here].append((time, *packet))
            if self.random.random() < self.loss.get(here + there, 0):
                return
            time += self.DELAY.get(here + there, 0)

    def write(self, folder, name, offset=0, keep=lambda time, direction: True, others_at=()):
        path = folder / f"{name}.pcap"
        datagrams = [Datagram(START + round((time + offset) * 1e9), direction == "s2c", data)
                     for time, _, direction, data in sorted(self.seen[name])
                     if keep(time, direction)]
        # Other traffic shows that the point was watching.
        others = [Datagram(START + time * 10**9, False, b"other") for time in others_at]
        path.write_bytes(pcap(raw_frames(sorted(datagrams + others)), nanoseconds=True))
        return path

    def truth(self, leg, blocks):
        """Sent and lost."""
        way = "c2s" if leg[0] < leg[1] else "s2c"
        sent, left = (sum(block in blocks and direction == way
                          for _, block, direction, _ in self.seen[name]) for name in leg)
        return sent, sent - left


def block_records(seconds, loss=lambda leg, second: 0, flow=FLOW, first=0, names=NAMES):
    """Yields (point, record) for 1,000 packets a second each way."""
    draw = random.Random(flow)
    for second in range(first, first + seconds):
        for direction, route in ("c2s", NAMES), ("s2c", NAMES[::-1]):
            packets, delay = 1000, 0
            for here, there in zip(route, route[1:] + " "):
                yield here, {
                    "type": "block", "time": EPOCH + second, "point": names[NAMES.index(here)],
                    "flow": f"{flow:08x}", "direction": direction, "block": EPOCH + second,
                    "period": 1.0, "packets": packets, "first_number": second * 1000,
                    "first_offset": round(delay, 9), "mean_offset": round(0.5 + delay, 9),
                    "double_offset": round(0.25 + delay, 9), "partial": False}
                lost = loss(here + there, second)
                packets -= lost
                delay += Packets.DELAY.get(here + there, 0) + draw.random() * 0.0004
                delay += math.sqrt(lost) * 0.002


def write_blocks(folder, seconds, **options):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{name}.jsonl" for name in NAMES]
    files = dict(zip(NAMES, (open(path, "a") for path in paths)))
    for name, record in block_records(seconds, **options):
        files[name].write(ENCODER.encode(record) + "\n")
    for file in files.values():
        file.close()
    return paths
