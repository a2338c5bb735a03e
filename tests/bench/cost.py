"""Measurements of what marktun costs. Each takes a lab and a case, and returns figures by name."""

import json
import re
import statistics
import time

from lab import MTU, PATIENCE, BenchError
from meters import instruction_meter, processor_seconds, resident_bytes
from peers import LOOPBACK, Marktun
from speed import seconds
from traffic import BULK_PORT, REQUEST_PORT, Connections, Iperf

# Costs are per this much payload, so that sending more and smaller packets never looks cheaper.
PACKET_PAYLOAD = 1400
MIB = 2 ** 20
RAMP_ROUND_TRIPS = 20  # for iperf3 to set up, and then for the window to open
STATUS_QUERIES = 3
TURN_WINDOW = 100_000_000  # nanoseconds, as in preload_turns.c
PROBE_GAP = 0.0002  # seconds between requests, which leaves the cores to the proxies


def instructions(lab, streams=1, tunnels=1, settings=()):
    """Of both proxies together, after the tunnels and connections are open."""
    meter = instruction_meter()(lab)
    ports = list(range(REQUEST_PORT, REQUEST_PORT + tunnels))
    proxies = Marktun(lab, ports, tunnels, settings, meter.wrapper)
    connections = Connections(lab, LOOPBACK, ports, streams)
    connections.transfer(lab.options.scaled(4 * MIB))  # past discovery of the MTU
    meter.start(proxies.ends)
    carried = connections.transfer(lab.options.scaled(64 * MIB))
    return {"instructions": meter.stop() / (carried / PACKET_PAYLOAD)}


def marks(lab, enabled):
    """Instructions per packet, with `marks = all` and `observe = yes` or with `marks = none`."""
    settings = ["marks = all", "observe = yes"] if enabled else ["marks = none"]
    return instructions(lab, settings=settings)


def streams(lab, count):
    return instructions(lab, streams=lab.options.scaled(count))


def tunnels(lab, count):
    return instructions(lab, streams=lab.options.scaled(count), tunnels=lab.options.scaled(count))


def window(lab, wan):
    """Processor time per 1,500 bytes that arrive, kernel included, once the window is open. A proxy
    under callgrind is too slow to fill a large window."""
    proxies = Marktun(lab, [BULK_PORT])
    Iperf(lab).start(LOOPBACK, PATIENCE)

    def reading():
        arrived = lab.server.device_statistics()["rx"]["bytes"]
        return processor_seconds(proxies.ends), arrived, time.monotonic()

    time.sleep(lab.options.scaled(RAMP_ROUND_TRIPS) * wan.rtt_ms / 1e3)
    before = reading()
    time.sleep(seconds(lab, 4))
    spent, arrived, period = (now - then for now, then in zip(reading(), before))
    if not arrived:
        raise BenchError("nothing arrived")
    return {"µs": 1e6 * spent / (arrived / MTU), "Mbit/s": 8 * arrived / period / 1e6}


def busiest_share(ends, period):
    """The most of a core, in percent, that one of them takes in the next seconds."""
    before = [processor_seconds([end]) for end in ends]
    time.sleep(period)
    return 100 * max(processor_seconds([end]) - start for end, start in zip(ends, before)) / period


def idle(lab, _):
    """Resident memory and processor time of whichever proxy needs more, and then the growth from
    connections that each carried one request. The kernel's socket memory is not counted."""
    ends = Marktun(lab, [REQUEST_PORT]).ends
    busiest = busiest_share(ends, seconds(lab, 4))
    empty = [resident_bytes(end) for end in ends]
    count = lab.options.scaled(2000)
    connections = Connections(lab, LOOPBACK, [REQUEST_PORT], count)
    for index in range(count):
        connections.request(index)
    growth = max(resident_bytes(end) - start for end, start in zip(ends, empty))
    return {"MiB": max(empty) / MIB, "KiB": growth / count / 1024, "% of a core": busiest}


def longest_request(connection, goes_on):
    longest = connection.request()
    while goes_on():
        time.sleep(PROBE_GAP)
        longest = max(longest, connection.request())
    return longest


def status(lab, count):
    """The server's longest turn during a query, less any wait for a processor; and the longest
    request that it then carried, which includes such waits."""
    count = lab.options.scaled(count)
    probe = ("env", f"LD_PRELOAD={lab.options.build}/tests/libbench_turns.so")
    server = Marktun(lab, [REQUEST_PORT], count, ["observe = yes"], probe).ends[0]
    connection = Connections(lab, LOOPBACK, [REQUEST_PORT], 1)

    def ask():
        return lab.server.start(lab.program, "status", lab.folder / "server.ini", "--json")

    def all_measured():
        tunnels = json.loads(ask().finish())["tunnels"]
        return sum("rtt" in tunnel["observer"] for tunnel in tunnels) == count

    time.sleep(seconds(lab, 4))
    server.wait_until(all_measured, "measure every tunnel")
    turns, requests = [], []
    for _ in range(STATUS_QUERIES):
        # A longer turn earlier in the same window would keep the query's from being printed.
        start = time.monotonic_ns() // TURN_WINDOW * TURN_WINDOW
        query = ask()
        requests.append(longest_request(connection, lambda: query.popen.poll() is None))
        query.finish()
        time.sleep(0.1)  # for the proxy to free what it made
        printed = re.findall(r"turn (\d+) (\d+)\n", server.output())
        turns.append(max(int(length) for end, length in printed if int(end) >= start))
    return {"ms": statistics.median(turns) / 1e6,
            "ms for a request": 1e3 * statistics.median(requests)}


def long_fat_path(lab, _):
    """Only that line of the test is needed, and a low figure is a miss rather than a failure."""
    test = lab.start(lab.options.build / "tests/sim_throughput")

    def find():
        return re.search(r"^utilisation: ([\d.]+)\n", test.output(), re.M)

    test.wait_until(find, "print its utilisation")
    return {"of the path": float(find()[1])}
