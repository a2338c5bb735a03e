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
STEADY_SECONDS = 0.2  # longer than a round trip
GIVE_UP_SECONDS = 10


def start(lab, port, count):
    return Marktun(lab, [port], settings=[f"paths = {count}"])


class Pulse:
    """Sends small messages steadily, and echoes them."""

    def __init__(self, connection):
        self.near, self.far = connection.pairs[0]
        self.sent = self.received = 0
        self.arrivals = []

    def run(self, duration, enough=lambda: False):
        """Returns whether it was enough before the time was up."""
        due = time.monotonic()
        end = due + duration
        while (now := time.monotonic()) < end and not enough():
            if now >= due:
                if select.select([], [self.near], [], 0)[1]:
                    self.sent += self.near.send(bytes(REQUEST_SIZE))
                due = now + MESSAGE_GAP
            for ready in select.select([self.near, self.far], [], [], due - now)[0]:
                if not (data := ready.recv(1 << 20)):
                    raise BenchError("a connection was closed early")
                if ready is self.far:
                    self.far.sendall(data)
                else:
                    self.received += len(data)
                    self.arrivals.append(time.monotonic())
        return enough()


def busiest_port(lab):
    listing = json.loads(lab.server.run("nft", "-j", "list", "set", "inet", "routes", "ports"))
    ports = [item["elem"] for item in listing["nftables"][-1]["set"]["elem"]]
    return max(ports, key=lambda port: port["counter"]["packets"])["val"]


def dark_route(lab, case):
    """The longest wait between the echoes of 64-byte messages, sent every 2 ms, when the route in
    use drops all packets to the server. Two bits of the client's port choose among four routes. The
    case is a number of paths, or a peer's name."""
    ours = isinstance(case, int)
    lab.server.run("nft", "-f", "-", stdin=f"""table inet routes {{
        set ports {{ type inet_service; flags dynamic; counter; }}
        chain in {{ type filter hook input priority 0; iif {DEVICE} add @ports {{ th sport }}; }}
    }}""")
    if ours:
        start(lab, REQUEST_PORT, case)
    address = LOOPBACK if ours else PEERS[case](lab, [REQUEST_PORT])
    pulse = Pulse(Connections(lab, address, [REQUEST_PORT], 1))
    pulse.run(SETTLE_SECONDS)
    rule = f"iif {DEVICE} th sport & {ROUTE_BITS} == {busiest_port(lab) & ROUTE_BITS} drop"
    pulse.run(STEADY_SECONDS)  # past the gap that the asking left
    del pulse.arrivals[:-1]
    darkening = lab.server.start("nft", f"add rule inet routes in {rule}")
    pulse.run(PATIENCE, lambda: darkening.popen.poll() is not None)
    darkening.finish()
    sent_in_light = pulse.sent
    if pulse.run(GIVE_UP_SECONDS, lambda: pulse.received > sent_in_light):
        times = pulse.arrivals
        return {"ms": 1e3 * max(end - start for start, end in zip(times, times[1:]))}
    if ours:
        raise BenchError("the application never went on")
    return {"s, and not resumed": GIVE_UP_SECONDS}


def one_stream(lab, count):
    """Instructions would mislead, as probes go by the clock and callgrind slows only the stream."""
    ends = start(lab, BULK_PORT, count).ends
    iperf, before = Iperf(lab), processor_seconds(ends)
    rate = iperf.start(LOOPBACK, seconds(lab, LAN_SECONDS)).rate()
    return {"Gbit/s": rate / 1e9, "s/GB": 1e9 * (processor_seconds(ends) - before) / iperf.received}


def idle(lab, count):
    """The busier proxy's processor time."""
    ends = start(lab, REQUEST_PORT, count).ends
    time.sleep(lab.options.scaled(SETTLE_SECONDS))
    return {"% of a core": busiest_share(ends, seconds(lab, 8))}
