"""Traffic from the client's namespace to the server's."""

import json
import re
import selectors
import statistics
import time
from pathlib import Path

from lab import PATIENCE, BenchError

BULK_PORT, RIVAL_PORT, REQUEST_PORT = 5201, 5202, 5300
REQUEST_SIZE = 64


class Iperf:
    """One run of iperf3. All its figures are the receiver's, so buffered bytes never count."""

    def __init__(self, lab, port=BULK_PORT):
        self.lab, self.port = lab, port
        self.report = lab.folder / f"iperf{port}.json"
        self.server = lab.server.serve(port, "iperf3", "--server", "--one-off", "--json",
                                       "--port", port, "--logfile", self.report)

    def start(self, address, seconds, *arguments):
        self.seconds = seconds
        self.client = self.lab.client.start("iperf3", "--client", address, "--port", self.port,
                                            "--time", seconds, *arguments)
        return self

    def stream_rates(self):
        """Waits for the end, and returns each stream's bits a second. Sets `received`, in bytes."""
        self.client.finish(self.seconds)
        self.server.finish()
        intervals = json.loads(self.report.read_text())["intervals"]
        seconds = sum(interval["sum"]["seconds"] for interval in intervals)
        self.received = sum(interval["sum"]["bytes"] for interval in intervals)
        streams = zip(*(interval["streams"] for interval in intervals))
        rates = [8 * sum(part["bytes"] for part in stream) / seconds for stream in streams]
        if not any(rates):
            raise BenchError("iperf3 received nothing")
        return rates

    def rate(self):
        return sum(self.stream_rates())


def sockperf_round_trip(lab, address, seconds, protocol):
    """The median round trip of a ping-pong, in microseconds."""
    common = ["--port", REQUEST_PORT] + (["--tcp"] if protocol == "tcp" else [])
    lab.server.serve(REQUEST_PORT, "sockperf", "server", *common, protocol=protocol)
    client = lab.client.start("sockperf", "ping-pong", "--ip", address, "--time", seconds,
                              "--msg-size", REQUEST_SIZE, "--full-rtt", *common)
    found = re.search(r"percentile 50\.000 =\s*([\d.]+)", client.finish(seconds))
    if not found:
        raise client.error("gave no median")
    return float(found[1])


def connections_a_second(lab, address, seconds):
    """Those that were answered, and those that failed."""
    program = lab.options.build / "tests/bench_connections"
    for host in lab.hosts:  # or the kernel would run out of ports within seconds
        with host.entered():
            Path("/proc/sys/net/ipv4/tcp_tw_reuse").write_text("1")  # the namespace's own
    lab.server.serve(REQUEST_PORT, program, "0.0.0.0", REQUEST_PORT)
    client = lab.client.start(program, address, REQUEST_PORT, seconds)
    answered, failed = map(int, client.finish(seconds).split())
    if not answered:
        raise client.error("got no answer")
    return answered / seconds, failed / seconds


def receive_exactly(connection, size):
    while size:
        received = len(connection.recv(size))
        if not received:
            raise BenchError("a connection was closed early")
        size -= received


class Connections:
    """TCP connections, dealt out over the ports, of which this process holds both ends."""

    def __init__(self, lab, address, ports, count):
        listeners = {port: lab.server.socket() for port in ports}
        for port, listener in listeners.items():
            listener.bind(("0.0.0.0", port))
            listener.listen()
        self.pairs = []
        for index in range(count):
            port = ports[index % len(ports)]
            near = lab.client.socket()
            near.connect((address, port))
            near.sendall(b"?")  # some tunnels dial the target only when there is data
            far = lab.cleanup.enter_context(listeners[port].accept()[0])
            far.settimeout(PATIENCE)
            receive_exactly(far, 1)
            self.pairs.append((near, far))

    def request(self, index=0):
        """Returns the seconds that a small request and its answer take."""
        start = time.perf_counter()
        for sender, receiver in (self.pairs[index], self.pairs[index][::-1]):
            sender.sendall(bytes(REQUEST_SIZE))
            receive_exactly(receiver, REQUEST_SIZE)
        return time.perf_counter() - start

    def median_request(self, seconds):
        end = time.monotonic() + seconds
        times = [self.request()]
        while time.monotonic() < end:
            times.append(self.request())
        return statistics.median(times)

    def transfer(self, total):
        """Sends about this many bytes over all connections at once. Returns how many."""
        each = total // len(self.pairs)
        buffer = memoryview(bytearray(256 * 1024))
        left = {end: each for pair in self.pairs for end in pair}
        with selectors.DefaultSelector() as selector:
            for near, far in self.pairs:
                selector.register(near, selectors.EVENT_WRITE, near.send)
                selector.register(far, selectors.EVENT_READ, far.recv_into)
            while selector.get_map():
                ready = selector.select(PATIENCE)
                if not ready:
                    raise BenchError("the transfer stalled")
                for key, _ in ready:
                    moved = key.data(buffer[:left[key.fileobj]])
                    if not moved:
                        raise BenchError("a connection was closed early")
                    left[key.fileobj] -= moved
                    if not left[key.fileobj]:
                        selector.unregister(key.fileobj)
        return each * len(self.pairs)
