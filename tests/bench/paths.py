"""What several paths gain and cost. Each takes a lab and a case, and returns figures by name."""

import json
import select
import time

from cost import busiest_share
from lab import DEVICE, PATIENCE, BenchError
from meters import processor_seconds
from peers import LOOPBACK, PEERS, Marktun
from speed import LAN_SECONDS, seconds
from traffic import BULK_PORT, REQUEST_PORT, REQUEST_SIZE, Connections, Iperf

ROUTE_BITS = 0b110  # of the client's port: four routes. Linux gives TCP only even ports.
MESSAGE_GAP = 0.002
SETTLE_SECONDS = 2  # a new tunnel is more patient with its path
DRAIN_SECONDS = 0.2  # longer than a round trip
GIVE_UP_SECONDS = 10


def start(lab, port, count):
    return Marktun(lab, [port], settings=[f"paths = {count}"])


def pulse(connection, duration, enough=lambda arrivals: False):
    """Sends small messages steadily, echoes them, and returns when each echo came."""
    near, far = connection.pairs[0]
    arrivals, due = [], time.monotonic()
    end = due + duration
    while (now := time.monotonic()) < end and not enough(arrivals):
        if now >= due:
            if select.select([], [near], [], 0)[1]:
                near.send(bytes(REQUEST_SIZE))
            due = now + MESSAGE_GAP
        for ready in select.select([near, far], [], [], due - now)[0]:
            if not (data := ready.recv(1 << 20)):
                raise BenchError("a connection was closed early")
            if ready is far:
                far.sendall(data)
            else:
                arrivals.append(time.monotonic())
    return arrivals


def busiest_port(lab):
    listing = json.loads(lab.server.run("nft", "-j", "list", "set", "inet", "routes", "ports"))
    ports = [item["elem"] for item in listing["nftables"][-1]["set"]["elem"]]
    return max(ports, key=lambda port: port["counter"]["packets"])["val"]


def dark_route(lab, case):
    """The case is a number of paths, or a peer's name."""
    ours = isinstance(case, int)
    lab.server.run("nft", "-f", "-", stdin=f"""table inet routes {{
        set ports {{ type inet_service; flags dynamic; counter; }}
        chain in {{ type filter hook input priority 0; iif {DEVICE} add @ports {{ th sport }}; }}
    }}""")
    if ours:
        start(lab, REQUEST_PORT, case)
    address = LOOPBACK if ours else PEERS[case](lab, [REQUEST_PORT])
    connection = Connections(lab, address, [REQUEST_PORT], 1)
    pulse(connection, SETTLE_SECONDS)
    rule = f"iif {DEVICE} th sport & {ROUTE_BITS} == {busiest_port(lab) & ROUTE_BITS} drop"
    arrivals = pulse(connection, DRAIN_SECONDS)
    darkening = lab.server.start("nft", f"add rule inet routes in {rule}")
    arrivals += pulse(connection, PATIENCE, lambda _: darkening.popen.poll() is not None)
    arrivals += pulse(connection, DRAIN_SECONDS)
    darkening.finish()
    later = pulse(connection, GIVE_UP_SECONDS, any)
    if not later and ours:
        raise BenchError("the application never went on")
    if not later:
        return {"s, and not resumed": GIVE_UP_SECONDS}
    arrivals += later
    return {"ms": 1e3 * max(end - start for start, end in zip(arrivals, arrivals[1:]))}


def one_stream(lab, count):
    ends = start(lab, BULK_PORT, count).ends
    iperf, before = Iperf(lab), processor_seconds(ends)
    rate = iperf.start(LOOPBACK, seconds(lab, LAN_SECONDS)).rate()
    return {"Gbit/s": rate / 1e9, "s/GB": 1e9 * (processor_seconds(ends) - before) / iperf.received}


def idle(lab, count):
    ends = start(lab, REQUEST_PORT, count).ends
    time.sleep(lab.options.scaled(SETTLE_SECONDS))
    return {"% of a core": busiest_share(ends, seconds(lab, 8))}
