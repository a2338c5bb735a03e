"""Each path's RTT and loss, at both proxies and at a tap, against the routers of routes.py.

A busy machine adds to every RTT but the least. With MARKTUN_SOAK=1, which needs a quiet one, the
typical RTTs must be close too.
"""

import os
import signal

import pytest

from captures import parse_records, summaries
from harness import marktun, require_feature, require_tools, wait_until
from proxies import select
from routes import DATA, DIRECTIONS, ROUTES, client_port

SOAK = os.environ.get("MARKTUN_SOAK") == "1"
RTT_ERROR = 0.0015 if SOAK else 0.009  # seconds, for the delay lines and the hosts
ROUNDING = 1e-6
DELAYS = {"c2s": (0, 10, 0, 0), "s2c": (0, 0, 20, 0)}  # by route, in milliseconds
ONE_IN = {"c2s": (0, 10, 20, 0), "s2c": (10, 0, 0, 20)}  # packets that are dropped


def wait_for_packets(routes, more):
    """On every path."""
    before = routes.counts("s2c")
    wait_until(lambda: min(routes.counts("s2c")[key] - before[key] for key in before) > more,
               "packets on every path", timeout=120)


def test_each_path_is_measured(routes):
    require_feature("pcap")
    require_tools("tcpdump")
    pair, tap = routes.pair, routes.processes.folder / "tap.pcap"
    for direction in DIRECTIONS:
        for route in ROUTES:
            if DELAYS[direction][route]:
                routes.delay(route, direction, DELAYS[direction][route])
    capture = routes.processes.start("tcpdump", "-i", "site0", "-Z", "root", "-s", 128, "-w", tap,
                                     "--immediate-mode", "udp", namespace=routes.near)
    capture.wait_for_log("listening on")
    pair.configure(steer="no", probe_rate=200)
    pair.start()
    routes.wait_for_paths()
    wait_for_packets(routes, 10)
    for direction in DIRECTIONS:
        for route, one_in in enumerate(ONE_IN[direction]):
            if one_in:
                routes.filter(route, direction, f"{DATA} numgen random mod {one_in} == 0 drop")
    wait_for_packets(routes, 600 if SOAK else 60)
    for route in ROUTES:
        routes.mend(route)
    sent_earlier = {direction: routes.counts(direction) for direction in DIRECTIONS}
    wait_for_packets(routes, 15)  # for the last losses to be reported

    shown = [routes.paths(site) for site in (pair.client, pair.server)]
    pair.client.process.stop()
    pair.server.process.stop()
    capture.stop(signal.SIGINT)
    records = parse_records(marktun("observe", tap, "--json").stdout)
    counts = {(direction, what): routes.counts(direction, what)
              for direction in DIRECTIONS for what in ("sent", "arrived")}
    assert len(shown[0]) == 8 and sum(path["active"] for path in shown[0]) == 1
    for views in zip(*shown, strict=True):
        port, rtt = client_port(views[0]), 0
        tapped = summaries(select(records, flow=views[0]["flow"]))
        for direction, span in ("c2s", "downstream"), ("s2c", "upstream"):
            key = routes.route_of(port, direction), port
            rtt += DELAYS[direction][key[0]] / 1e3
            sent = counts[direction, "sent"][key]
            lost = sent - counts[direction, "arrived"][key]
            assert [view[f"lost_{direction}"] for view in views] == [lost, lost]
            # The routers counted on while the proxies were asked, and stopped.
            for loss in (*(view[f"loss_{direction}"] for view in views),
                         tapped[f"loss {span} {direction} best"]["value"]):
                assert lost / sent - ROUNDING <= loss <= lost / sent_earlier[direction][key]
                assert not SOAK or loss == pytest.approx(lost / sent, rel=0.03)
        at_tap = tapped["rtt round_trip c2s best"]
        assert at_tap["min"] < rtt + RTT_ERROR
        for measured in *(view["rtt"] for view in views), at_tap["value"]:
            assert rtt < measured
            assert not SOAK or measured < rtt + RTT_ERROR
