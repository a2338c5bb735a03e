"""Measurements of what marktun costs. Each takes a lab and a case, and returns figures by name."""

import re
import time

from lab import BenchError, run
from meters import instruction_meter, processor_seconds, resident_bytes
from peers import LOOPBACK, Marktun
from speed import WAN_SECONDS, seconds
from traffic import BULK_PORT, REQUEST_PORT, Connections, Iperf

# Costs are per this much payload, so that sending more and smaller packets never looks cheaper.
PACKET_PAYLOAD = 1400
MIB = 2 ** 20


def instructions(lab, streams=1, tunnels=1, settings=()):
    """Of both proxies together, after the tunnels and connections are open."""
    meter = instruction_meter()(lab)
    ports = list(range(REQUEST_PORT, REQUEST_PORT + tunnels))
    proxies = Marktun(lab, ports, tunnels, settings, meter.wrapper)
    connections = Connections(lab, LOOPBACK, ports, streams)
    connections.transfer(lab.options.scaled(8 * MIB))  # past discovery of the MTU
    meter.start(proxies.ends)
    carried = connections.transfer(lab.options.scaled(128 * MIB))
    return {"instructions": meter.stop() / (carried / PACKET_PAYLOAD)}


def marks(lab, enabled):
    settings = ["marks = all", "observe = yes"] if enabled else ["marks = none"]
    return instructions(lab, settings=settings)


def streams(lab, count):
    return instructions(lab, streams=lab.options.scaled(count))


def tunnels(lab, count):
    return instructions(lab, streams=lab.options.scaled(count), tunnels=lab.options.scaled(count))


def window(lab, _):
    """In processor time, since a proxy under callgrind is too slow to fill a large window."""
    proxies = Marktun(lab, [BULK_PORT])
    iperf = Iperf(lab).start(LOOPBACK, seconds(lab, WAN_SECONDS))
    before = processor_seconds(proxies.ends)
    rate = iperf.rate()
    spent = processor_seconds(proxies.ends) - before
    return {"µs": 1e6 * spent / (rate * iperf.seconds / 8 / PACKET_PAYLOAD), "Mbit/s": rate / 1e6}


def idle(lab, _):
    """Of whichever proxy needs more."""
    ends = Marktun(lab, [REQUEST_PORT]).ends
    period = seconds(lab, 4)
    before = [processor_seconds([end]) for end in ends]
    time.sleep(period)
    busiest = max(processor_seconds([end]) - start for end, start in zip(ends, before))
    empty = [resident_bytes(end) for end in ends]
    count = lab.options.scaled(2000)
    connections = Connections(lab, LOOPBACK, [REQUEST_PORT], count)
    for index in range(count):
        connections.request(index)
    growth = max(resident_bytes(end) - start for end, start in zip(ends, empty))
    return {"MiB": max(empty) / MIB, "KiB": growth / count / 1024,
            "% of a core": 100 * busiest / period}


def long_fat_path(lab, _):
    output = run(lab.options.build / "tests/sim_throughput")
    found = re.search(r"^utilisation: ([\d.]+)", output, re.M)
    if not found:
        raise BenchError("sim_throughput printed no utilisation")
    return {"of the path": float(found[1])}
