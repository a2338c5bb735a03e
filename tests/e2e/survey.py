"""Asks a marktun program what its interface is. Each survey gives a set of lines, one a promise."""

import json
import re
import subprocess

from applications import ask, check_echo
from captures import parse_records
from harness import free_port, run, wait_until
from proxies import read_records, select
from relay import Relay
from scraping import scrape

JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array",
              dict: "object", type(None): "null"}
POINTS = ["client.jsonl", "tap.pcap", "server.jsonl"]


def flags(program):
    overview = run(program, "--help").stdout
    pages = {"marktun": overview}
    for command in re.findall(r"(?m)^  ([a-z]+) ", overview):
        pages[command] = run(program, command, "--help").stdout
    return {f"flag {command} {name}{' VALUE' if value else ''}" for command in pages
            for letter, word, value in re.findall(r"(?m)^  (?:(-.),|   ) (--\S+)( \S)?",
                                                  pages[command])
            for name in (letter, word) if name}


def settings(program, stored):
    """What `check` makes of each config. The least ones show every key's default."""
    lines = set()
    for config in stored.glob("*.ini"):
        for line in run(program, "check", config).stdout.replace(f"{stored}/", "").splitlines():
            if line.startswith("["):
                section = line
            elif line and not line.startswith("#"):
                lines.add(f"setting {config.name} {section} {line}")
    return lines


def fields(prefix, value):
    lines = {f"field {prefix} {JSON_TYPES[type(value)]}"}
    if isinstance(value, dict):
        lines = lines.union(*(fields(f"{prefix}.{name}", value[name]) for name in value))
    elif isinstance(value, list):
        lines = lines.union(*(fields(f"{prefix}[]", item) for item in value))
    return lines


def record_fields(source, records):
    return set().union(*(fields(f"{source}:{record['type']}", record) for record in records))


def figures(source, records):
    return {" ".join(["figure", source, *(record[name] for name in ("metric", "span", "method"))])
            for record in records if record["type"] == "summary"}


def metrics(source, page):
    lines = {f"metric {source} {name} {kind}"
             for name, kind in re.findall(r"(?m)^# TYPE (\S+) (\S+)", page)}
    for name, labels in re.findall(r"(?m)^(\w+)\{(.*)\}", page):
        lines |= {f"label {source} {name} {label}"
                  for label in re.findall(r'(\w+)="(?:[^"\\]|\\.)*"', labels)}
    return lines


def observe(program, capture):
    return parse_records(run(program, "observe", capture, "--json").stdout)


def report(program, folder, *points):
    return parse_records(run(program, "report", "--json", *points, cwd=folder).stdout)


def paths(program, site):
    """Its `path` and `suspect` records."""
    return parse_records(run(program, "paths", site.config, "--json").stdout)


def client_port(path):
    return int(path["local"].rpartition(":")[2])


def spoiled(capture):
    """Without every fifth frame and the last byte, which draws warnings of flow and input."""
    frames, start = [], 24
    while start < len(capture):
        end = start + 16 + int.from_bytes(capture[start + 8:start + 12], "little")
        frames.append(capture[start:end])
        start = end
    del frames[4::5]
    return (capture[:24] + b"".join(frames))[:-1]


def records(program, stored):
    """Of `observe` and `report`."""
    cut = stored / "cut.pcap"
    cut.write_bytes(spoiled((stored / "tap.pcap").read_bytes()))
    outputs = {"observe": observe(program, stored / "tap.pcap") + observe(program, cut),
               "report": report(program, stored, *POINTS) + report(program, stored, cut, POINTS[2])}
    return set().union(*(record_fields(source, found) | figures(source, found)
                         for source, found in outputs.items()))


class Exporter:
    """`observe --metrics` on the stored capture."""

    def __init__(self, program, stored, processes):
        self.port = free_port()
        process = processes.start(program, "observe", "-", "--metrics", f"127.0.0.1:{self.port}",
                                  stdin=subprocess.PIPE)
        self.pipe = process.popen.stdin
        self.pipe.write((stored / "tap.pcap").read_bytes())
        self.pipe.flush()
        process.wait_for_log("metrics are at")

    def survey(self):
        return metrics("observe", scrape(self.port))


class Proxies:
    """Two proxies with everything switched on, and a lossy path between them."""

    PATHS = 4

    def __init__(self, program, pair, sockets, has_paths):
        self.program, self.pair, self.has_paths = program, pair, has_paths
        self.relay = Relay(pair, sockets, loss=0.02)
        stream = pair.add_service("stream", sockets.tcp_server())
        datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp")
        pair.configure(observe="yes", altmark_period="200ms")
        if has_paths:
            pair.client.tunnel["paths"] = self.PATHS
        self.ports = {site: free_port() for site in (pair.client, pair.server)}
        for site, port in self.ports.items():
            site.program = program
            site.settings.update(metrics=f"127.0.0.1:{port}", records=f"{site.config.stem}.jsonl")
        pair.server.start()
        self.found = self.status(pair.server)  # of a tunnel that is down
        pair.client.start()
        pair.wait_until_up()
        self.connection, self.sender = sockets.connect(stream), sockets.sender(datagrams)

    def status(self, site):
        output = run(self.program, "status", site.config, "--json", status=None).stdout
        return fields("status", json.loads(output))

    def carry(self):
        check_echo(self.connection, 8000)
        ask(self.sender, timeout=0.02)

    def records(self, site):
        return read_records(site.config.with_suffix(".jsonl"))

    def survey(self):
        """Carries a little traffic, and gives all that has shown so far."""
        for _ in range(10):
            self.carry()
        return self.look()

    def look(self):
        for site, port in self.ports.items():
            if self.has_paths:
                self.found |= record_fields("paths", paths(self.program, site))
            self.found |= self.status(site) | metrics("proxy", scrape(port))
            self.found |= record_fields("proxy", self.records(site))
        return self.found

    def wait_for_paths(self, condition, what):
        """Surveys until the client's `path` and `suspect` records meet the condition."""
        def met():
            self.carry()
            return condition(paths(self.program, self.pair.client))
        found = wait_until(met, what)
        self.look()
        return found

    def go_through_an_outage(self):
        """The path in use goes dark toward the server, is suspected, and comes back."""
        def traced(records):
            up = select(records, type="path", state="up", reached_c2s=True, reached_s2c=True)
            return len(up) == self.PATHS and all("loss_c2s" in path for path in up) and up
        in_use, = select(self.wait_for_paths(traced, "every path's hops"), active=True)
        self.relay.faults[client_port(in_use), False] = 1

        def suspected(records):
            suspects = select(records, type="suspect", kind="outage")
            return (any("left_after" in suspect for suspect in suspects)
                    and select(records, path=in_use["path"], dark="c2s"))
        self.wait_for_paths(suspected, "a suspect that the traffic has left")
        self.relay.faults.clear()
        self.wait_for_paths(lambda _: any("end" in one for one in select(
            self.records(self.pair.client), type="incident", kind="outage")), "the outage's end")

    def finish(self):
        """Stops them, and gives their summaries too."""
        for site in self.ports:
            site.process.stop()
            self.found |= record_fields("proxy", self.records(site))
        return self.found
