"""One server with many tunnels, on a core of its own; its clients and applications take another.

Each function takes a lab and a case, and returns figures by name.
"""

import json
import os
import re
import signal
import statistics
import time
import urllib.request

from cost import MIB, busiest_share
from lab import PATIENCE, BenchError
from meters import family_seconds, resident_bytes
from peers import CARRIER, LOOPBACK, key_pair
from speed import seconds
from traffic import BULK_PORT, Iperf

FIRST_PORT = 10000  # each tunnel's service has the next
METRICS = f"{LOOPBACK}:9507"
REQUESTS_A_SECOND = 5
SETTLE_SECONDS = 12  # a new tunnel searches for its MTUs, traces its paths, and probes hardest
RECOVERY_SECONDS = 10
STOP_SECONDS = 5
OVERLOAD_REQUESTS = 200_000  # a second, in all: far more than a core carries
SECONDS_A_DAY = 86400
AS_INIT_WRITES = ("paths = 8", "observe = yes")
HISTORY = "history = server.db"  # likewise


class Hub:
    """`server` and `clients` are the two proxies, with every tunnel up."""

    def __init__(self, lab, tunnels, settings=(), sections=lambda host: (), wrapper=()):
        self.lab, self.tunnels, self.wrapper = lab, lab.options.scaled(tunnels), wrapper
        cores = sorted(os.sched_getaffinity(0))
        self.cores = {lab.server: cores[0], lab.client: cores[-1]}
        if not any(line.startswith("history") for line in settings):
            settings = (HISTORY, *settings)
        own, peers = key_pair(), [key_pair() for _ in range(self.tunnels)]
        for host in lab.hosts:
            lines = ["[global]", f"control = {host.role}.socket"]
            lines += settings if host is lab.server else ()
            for index, peer in enumerate(peers):
                lines += self.sections(host, index, *((own, peer) if host is lab.server
                                                      else (peer, own)))
            lab.write(f"{host.role}.ini", *lines, *sections(host))
        self.tool = lab.options.build / "tests/bench_requests"
        if lab.user == "root":
            self.aside(lab.server, self.tool, LOOPBACK, FIRST_PORT,
                       self.tunnels).wait_for_text("ready")
        self.server = self.start(lab.server)
        self.clients = self.start(lab.client)
        for end in self.server, self.clients:
            end.wait_for_text(": up", self.tunnels)

    def sections(self, host, index, own, peer):
        lab = self.lab
        dials, offers = ("listen", "target") if host is lab.server else ("connect", "listen")
        key = "server.key" if host is lab.server else f"client{index}.key"
        return [f"[tunnel t{index}]", f"{dials} = {lab.server.address}:{CARRIER}",
                f"private_key_file = {lab.write(key, own[0])}", f"peer_public_key = {peer[1]}",
                *AS_INIT_WRITES, *lab.options.set,
                f"[service s{index}]", f"tunnel = t{index}",
                f"{offers} = {LOOPBACK}:{FIRST_PORT + index}"]

    def config(self, host):
        return self.lab.folder / f"{host.role}.ini"

    def start(self, host):
        return host.start("taskset", "-c", self.cores[host], *self.wrapper, self.lab.program, "run",
                          self.config(host)).wait_for_text("ready")

    def aside(self, host, *command):
        """Starts a command on the clients' core."""
        return host.start("taskset", "-c", self.cores[self.lab.client], *command)

    def settle(self):
        time.sleep(self.lab.options.scaled(SETTLE_SECONDS))
        return self

    def share(self, period):
        """Of a core, in percent, with the threads that come and go."""
        return self.share_during(lambda: time.sleep(period))

    def share_during(self, action):
        before, start = family_seconds([self.server]), time.monotonic()
        action()
        return 100 * (family_seconds([self.server]) - before) / (time.monotonic() - start)

    def requests(self, rate, period):
        return self.aside(self.lab.client, self.tool, LOOPBACK, FIRST_PORT, self.tunnels, rate,
                          period)

    def command(self, host, *words):
        """Its output, and the seconds that it took."""
        start = time.monotonic()
        process = self.aside(host, self.lab.program, *words, self.config(host))
        if process.popen.wait(PATIENCE) not in (0, 1) or "error:" in process.output()[:100]:
            raise process.error("failed")
        return process.output(), time.monotonic() - start

    def status(self, host):
        return json.loads(self.command(host, "status", "--json")[0])

    def scrape_seconds(self):
        start = time.monotonic()
        with self.lab.server.entered():
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    f"http://{METRICS}/metrics", timeout=PATIENCE) as page:
                page.read()
        return time.monotonic() - start

    def findings(self):
        """Of both ends together. A fault of the network is what names a link or blames a path."""
        statuses = [self.status(host) for host in self.lab.hosts]
        tunnels = [tunnel for status in statuses for tunnel in status["tunnels"]]
        incidents = [incident for tunnel in tunnels for incident in tunnel["incidents"]]
        faults = [fault for status in statuses for fault in status.get("faults", ())]
        suspects = sum(len(tunnel.get("suspects", ())) for tunnel in tunnels)
        suspects += sum(bool(fault["links"]) for fault in faults)
        moves = sum(tunnel["moves"] for tunnel in tunnels)
        blamed = sum(event.get("cause") == "path" for event in incidents + faults)
        return {"incidents, suspects and moves": len(incidents) + suspects + moves,
                "faults put on the network": blamed + suspects}


def idle(lab, tunnels):
    """The cost in the last seconds of the run, so that a long one shows what has grown."""
    hub = Hub(lab, tunnels).settle()
    period = seconds(lab, 10)
    time.sleep(max(period - 10, 0))
    share = hub.share(min(period, 10))
    figures = {"% of a core": share, "MiB": resident_bytes(hub.server) / MIB}
    for name, words in ("ms for status", ("status", "--json")), ("ms for reload", ("reload",)):
        figures[name] = 1e3 * statistics.median(hub.command(lab.server, *words)[1]
                                                for _ in range(3))
    return figures


def busy(lab, case):
    """With `metrics` and `records`, and 64-byte requests on one connection for each tunnel. They
    leave on time whether or not the last was answered. Then one `status` and one scrape under the
    same load, and what both ends have reported."""
    tunnels, level = case
    hub = Hub(lab, tunnels, [f"metrics = {METRICS}", "records = server.jsonl",
                             f"records_level = {level}"]).settle()
    period = seconds(lab, 15)
    load = hub.requests(REQUESTS_A_SECOND, period)
    share = hub.share_during(lambda: load.finish(period))
    _, median, worst = map(int, load.output().split())

    load = hub.requests(REQUESTS_A_SECOND, PATIENCE)
    waits = {"s for status": hub.command(lab.server, "status", "--json")[1],
             "s for a scrape": hub.scrape_seconds()}
    load.stop()
    return {"ms at the 99th percentile": worst / 1e6, "ms at the median": median / 1e6,
            "% of a core": share, **waits, **hub.findings()}


def stop(hub):
    hub.server.popen.send_signal(signal.SIGSTOP)
    time.sleep(hub.lab.options.scaled(STOP_SECONDS))
    hub.server.popen.send_signal(signal.SIGCONT)


def restart(hub):
    hub.server.stop(signal.SIGKILL)
    hub.server = hub.start(hub.lab.server)


def overload(hub):
    load = hub.requests(hub.lab.options.scaled(OVERLOAD_REQUESTS) // hub.tunnels, STOP_SECONDS)
    time.sleep(hub.lab.options.scaled(STOP_SECONDS))
    load.stop()


def recovery(lab, upset):
    """An idle hub's processor time from 10 to 15 s after an upset, and in the 5 s before it."""
    hub = Hub(lab, 500).settle()
    before = hub.share(seconds(lab, 5))
    upset(hub)
    time.sleep(lab.options.scaled(RECOVERY_SECONDS))
    after = hub.share(seconds(lab, 5))
    if not lab.options.smoke and not hub.status(lab.server)["healthy"]:
        raise BenchError("some tunnels are not up again")
    return {"% of a core": after, "% before": before, **hub.findings()}


def flood(lab, tunnels):
    """The first tunnel carries datagrams as fast as they go, to a hub with stock buffers. Each
    other tunnel's `overflowed_packets` is held against what its client says was lost."""
    def bulk(host):
        verb = "target" if host is lab.server else "listen"
        return [line for protocol in ("tcp", "udp") for line in (
            f"[service {protocol}]", "tunnel = t0", f"protocol = {protocol}",
            f"{verb} = {LOOPBACK}:{BULK_PORT}")]

    lab.give_up_root()
    hub = Hub(lab, tunnels, sections=bulk).settle()
    Iperf(lab).start(LOOPBACK, seconds(lab, 8), "--udp", "--bitrate", 0, "--length", 1200).rate()
    time.sleep(lab.options.scaled(3))
    status = hub.status(lab.server)
    paths = [(tunnel["overflowed_packets"], sent["path_list"]) for tunnel, sent
             in zip(status["tunnels"], hub.status(lab.client)["tunnels"])]
    excess = sum(overflowed > sum(path.get("lost_c2s", 0) for path in each)
                 for overflowed, each in paths[1:])
    return {"packets overflowed": status["overflowed_packets"],
            "tunnels that show more than they lost": excess, **hub.findings()}


def idle_traffic(lab, level):
    """What one idle tunnel sends, with IP's headers, and what its server records."""
    hub = Hub(lab, 1, ["records = server.jsonl", f"records_level = {level}"]).settle()

    def reading():
        device = lab.server.device_statistics()
        packets, size = (device["rx"][name] + device["tx"][name] for name in ("packets", "bytes"))
        return packets, size - 14 * packets, (lab.folder / "server.jsonl").stat().st_size

    period, before = seconds(lab, 24), reading()  # in which each spare sends one padded probe
    share = busiest_share([hub.server, hub.clients], period)
    packets, size, recorded = ((now - then) / period for now, then in zip(reading(), before))
    return {"packets a second each way": packets / 2, "kB/s each way": size / 2e3,
            "MB of records a day": recorded * SECONDS_A_DAY / 1e6, "% of a core": share}


def largest_reload(lab, _):
    """The longest turn while the largest config replaces a small one, is read again, and goes."""
    tunnels, services = lab.options.scaled(4096), lab.options.scaled(16384)
    key = lab.write("server.key", key_pair()[0])
    sections = [f"[tunnel t{index}]\nlisten = {lab.server.address}:{CARRIER}\n"
                f"private_key_file = {key}\npeer_public_key = {key_pair()[1]}"
                for index in range(tunnels)]
    sections += [f"[service s{index}]\ntunnel = t{index % tunnels}\n"
                 f"listen = {LOOPBACK}:{FIRST_PORT + index}" for index in range(services)]
    config = lab.write("server.ini", sections[0])
    server = lab.server.start("env", f"LD_PRELOAD={lab.options.build}/tests/libbench_turns.so",
                              lab.program, "run", config).wait_for_text("ready")
    start = time.monotonic()
    for count, lines in enumerate((sections, sections, sections[:1]), 1):
        lab.write("server.ini", *lines)
        server.popen.send_signal(signal.SIGHUP)
        server.wait_for_text("reloaded", count)
    took = time.monotonic() - start
    time.sleep(0.1)
    turns = re.findall(r"turn \d+ (\d+)\n", server.output())
    return {"ms": max(map(int, turns)) / 1e6, "s for the three": took}
