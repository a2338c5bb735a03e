"""The rows of the benchmark, and their targets."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Callable, Optional

import cost
import history
import hub
import mesh
import observer
import paths
import speed
from lab import Wan
from peers import CARRIER, CARRY_UDP, ENCRYPTED, NEED_ROOT, PEERS, TRANSPARENT
from traffic import RIVAL_PORT


@dataclass(frozen=True)
class Target:
    """Bounds the median of a case's figure, or its ratio to the best of the cases `against`."""

    work: str
    case: str
    figure: str
    at_least: float = 0
    at_most: float = math.inf
    against: tuple = ()
    against_figure: Optional[str] = None  # where it is not the same figure


@dataclass(frozen=True)
class Row:
    name: str
    measure: Callable  # takes a lab and a case's argument, and returns figures by name
    cases: dict  # the argument of each, by name; a Wan is also the path that the case runs on
    targets: list
    wan: Optional[Wan] = None
    usual: tuple = ()  # the cases that run unless --peers says otherwise; empty for all
    steady: bool = False  # repeats would give much the same, so there is one unless asked
    smoke_all: bool = False  # a smoke run tries every peer, and not only marktun


def named(names):
    return {name: name for name in names}


ONLY = {"marktun": None}
UDP_RIVALS = tuple(peer for peer in ENCRYPTED if peer in CARRY_UDP)
ROOTLESS_RIVALS = tuple(peer for peer in ENCRYPTED if peer not in NEED_ROOT)
PATH_COUNTS = {"1 path": 1, "8 paths": 8}
GROWTH = 1.1  # of a cost at ten times the size; above this it counts as having grown
UPSETS = {"a stop": hub.stop, "a restart": hub.restart, "an overload": hub.overload}
IDLE_AGAIN = 1.2  # two measurements of the same idle hub differ by up to this
IDLE_RATE = 6.7  # kB/s: half of what version 0.2.0 sends

ROWS = [
    Row("tcp", speed.one_stream, named(PEERS), [
        Target("One TCP stream", "marktun", "Gbit/s", at_least=1.5, against=ENCRYPTED),
        Target("Processor time per gigabyte", "marktun", "s/GB", at_most=0.7, against=ENCRYPTED)],
        smoke_all=True),
    Row("rootless", speed.one_stream_without_root, named(("marktun", *ROOTLESS_RIVALS)), [
        Target("One stream without root, at stock buffer limits", "marktun", "Gbit/s", at_least=1,
               against=ROOTLESS_RIVALS)], smoke_all=True),
    Row("connections", speed.new_connections, named(PEERS), [
        Target("New connections, each with one request", "marktun", "a second", at_least=1,
               against=ENCRYPTED)], smoke_all=True),
    Row("intercept", speed.one_stream, named(("marktun", *TRANSPARENT)), [
        Target("One intercepted stream", "intercept", "Gbit/s", at_least=0.9,
               against=("marktun",))], smoke_all=True),
    Row("intercept-new", speed.new_connections, named(("marktun", *TRANSPARENT)), [
        Target("New intercepted connections", "intercept", "a second", at_least=0.9,
               against=("marktun",))], smoke_all=True),
    Row("streams", speed.many_streams, {"1 stream": 1, "64 streams": 64}, [
        Target("64 TCP streams", "64 streams", "Gbit/s", at_least=0.9, against=("1 stream",)),
        Target("The slowest of the 64", "64 streams", "of the mean", at_least=0.8)]),
    Row("flood", speed.under_flood,
        {"quiet": None, "aimed elsewhere": RIVAL_PORT, "flooded": CARRIER}, [
            Target("One stream in a flood of handshakes", "flooded", "Gbit/s", at_least=0.5,
                   against=(case,)) for case in ("aimed elsewhere", "quiet")]),
    *(Row(name, partial(speed.datagrams, size), named(CARRY_UDP), [
        Target(f"{size}-byte datagrams delivered", "marktun", "k/s", at_least=3,
               against=UDP_RIVALS),
        Target(f"Processor time per {size}-byte datagram", "marktun", "µs each", at_most=1,
               against=UDP_RIVALS)]) for name, size in (("udp", 1200), ("udp-small", 64))),
    Row("ping-tcp", partial(speed.ping_pong, "tcp"), named(PEERS), [
        Target("64-byte ping-pong, TCP", "marktun", "µs", at_most=1, against=ENCRYPTED)]),
    Row("ping-udp", partial(speed.ping_pong, "udp"), named(CARRY_UDP), [
        Target("64-byte ping-pong, UDP", "marktun", "µs", at_most=1, against=UDP_RIVALS)]),
    Row("wan", speed.wan_stream, named(PEERS), [
        Target("200 Mbit/s, 40 ms", "marktun", "Mbit/s", at_least=0.95, against=("direct",))],
        wan=Wan(), usual=("marktun", "direct")),
    Row("wan-loss", speed.wan_stream, named(PEERS), [
        Target("The same with 1% loss each way", "marktun", "Mbit/s", at_least=0.9,
               against=("direct",))],
        wan=Wan(loss=0.01), usual=("marktun", "ssh", "direct")),
    Row("wan-requests", speed.requests_beside_bulk, named(PEERS), [
        Target("Small requests beside a bulk transfer", "marktun", "ms", at_most=1.25,
               against=("marktun",), against_figure="ms idle")],
        wan=Wan(), usual=("marktun",)),
    Row("wan-share", speed.share_with_kernel_tcp, {"BBR": "bbr", "CUBIC": "cubic"}, [
        Target(f"The smaller share beside kernel {name}", name, "of the total", at_least=0.25)
        for name in ("BBR", "CUBIC")], wan=Wan()),
    Row("dark-route", paths.dark_route, {**named(("direct", "ssh")), **PATH_COUNTS}, [
        Target(f"The pause when the route goes dark, {case}", case, "ms", at_most=bound)
        for case, bound in (("8 paths", 3 * Wan.rtt_ms + 100), ("1 path", 4000))], wan=Wan()),
    Row("paths-tcp", paths.one_stream, PATH_COUNTS, [
        Target("One TCP stream with 8 paths", "8 paths", "Gbit/s", at_least=0.97,
               against=("1 path",))]),
    Row("paths-idle", paths.idle, {"8 paths": 8}, [
        Target("An idle tunnel with 8 paths", "8 paths", "% of a core", at_most=1)]),
    Row("long-fat", cost.long_fat_path, ONLY, [
        Target("1 Gbit/s, 150 ms, in virtual time", "marktun", "of the path", at_least=0.9)],
        steady=True),
    Row("marks", cost.marks, {"no marks": False, "all marks": True}, [
        Target("All marks and the observer, per packet", "all marks", "instructions", at_most=1.03,
               against=("no marks",))], steady=True),
    Row("observe", observer.read_capture, {"1 flow": 1, "10,000 flows": 10_000}, [
        Target(f"`observe` on a large capture, {case}", case, "ms", at_most=bound,
               against=(case,), against_figure="ms tcpdump")
        for case, bound in (("1 flow", 2), ("10,000 flows", 3))]),
    Row("idle", cost.idle, ONLY, [
        Target("Memory when idle", "marktun", "MiB", at_most=10),
        Target("Memory per idle connection", "marktun", "KiB", at_most=4),
        Target("An idle tunnel", "marktun", "% of a core", at_most=0.5)]),
    Row("status", cost.status, {"500 tunnels": 500}, [
        Target("`status` on 500 observing tunnels holds the loop", "500 tunnels", "ms",
               at_most=5)]),
    Row("scale-window", cost.window, {f"{ms} ms": Wan(rtt_ms=ms, loss=0.001) for ms in (40, 400)},
        [Target("Ten times the window, per packet", "400 ms", "µs", at_most=GROWTH,
                against=("40 ms",))]),
    Row("scale-streams", cost.streams, {"64 streams": 64, "640 streams": 640}, [
        Target("640 streams, per packet", "640 streams", "instructions", at_most=GROWTH,
               against=("64 streams",))], steady=True),
    Row("scale-tunnels", cost.tunnels, {"10 tunnels": 10, "100 tunnels": 100}, [
        Target("100 tunnels, per packet", "100 tunnels", "instructions", at_most=GROWTH,
               against=("10 tunnels",))], steady=True),
    Row("hub-idle", hub.idle, {f"{count} tunnels": count for count in (50, 100, 500)}, [
        Target("100 idle tunnels", "100 tunnels", "% of a core", at_most=15),
        Target("Their memory", "100 tunnels", "MiB", at_most=100),
        *(Target(f"Ten times the tunnels: {what}", "500 tunnels", figure, at_most=12,
                 against=("50 tunnels",))
          for what, figure in (("processor time", "% of a core"), ("memory", "MiB"),
                               ("`status`", "ms for status"), ("`reload`", "ms for reload")))],
        steady=True),
    Row("hub-busy", hub.busy, {"100 tunnels": (100, "all"), "500 tunnels": (500, "events")}, [
        *(Target(f"{case}, 5 requests a second each", case, "ms at the 99th percentile",
                 at_most=bound) for case, bound in (("100 tunnels", 20), ("500 tunnels", 50))),
        *(Target(f"What those {case} report", case, "incidents, suspects and moves", at_most=0)
          for case in ("100 tunnels", "500 tunnels")),
        Target("The hub of those 500", "500 tunnels", "% of a core", at_most=70),
        Target("Its `status`", "500 tunnels", "s for status", at_most=1),
        Target("Its metrics", "500 tunnels", "s for a scrape", at_most=1)], steady=True),
    Row("hub-recovery", hub.recovery, UPSETS, [
        target for case in UPSETS for target in (
            Target(f"500 idle tunnels, 10 s after {case}", case, "% of a core", at_most=IDLE_AGAIN,
                   against=(case,), against_figure="% before"),
            Target(f"What they make of {case}", case, "faults put on the network", at_most=0))],
        steady=True),
    Row("hub-flood", hub.flood, {"100 tunnels": 100}, [
        Target("One tunnel floods a hub with stock buffers", "100 tunnels", figure, at_most=0)
        for figure in ("faults put on the network", "tunnels that show more than they lost")],
        steady=True),
    Row("mesh", mesh.answer_time, {"30 sites": 0, "3 of them dead": 3}, [
        Target("30 sites answer `mesh`", "30 sites", "s for mesh", at_most=2),
        Target("With three of them dead", "3 of them dead", "s for mesh", at_most=3),
        *(Target(f"Their answer is whole: {case}", case, "living pairs without an RTT", at_most=0)
          for case in ("30 sites", "3 of them dead"))], steady=True),
    Row("idle-traffic", hub.idle_traffic, named(("all", "blocks", "events")), [
        Target("An idle tunnel of 8 paths sends", "events", "kB/s each way", at_most=IDLE_RATE),
        Target("It records, at the level `events`", "events", "MB of records a day", at_most=1)],
        steady=True),
    Row("history-read", history.month_report, {"20 tunnels": 20}, [
        Target(f"A month's history of 20 tunnels as {form}", "20 tunnels", f"s as {form}",
               at_most=2) for form in history.FORMS], steady=True),
    Row("history-write", history.hub_cost, {"500 tunnels": 500}, [
        Target("Keeping the history of 500 tunnels", "500 tunnels", "% of a core", at_most=2)],
        steady=True),
    Row("reload", hub.largest_reload, ONLY, [
        Target("A reload of the largest config holds the loop", "marktun", "ms", at_most=50)],
        steady=True),
    Row("loss", observer.loss_at_full_speed, ONLY, [
        Target("Observed against real loss at full speed", "marktun", f"% off by {method}",
               at_most=bound) for method, bound in (("seq", 0.1), ("q", 2), ("l", 5))]),
]
