"""`marktun paths` names the faulty link, on the real routers of routes.py.

With MARKTUN_SOAK=1 probes keep their usual rate, and the times count.
"""

import json
import os
import time

import pytest

from harness import free_port, marktun, wait_until
from proxies import tunnel_status
from routes import DIRECTIONS, client_address, client_port, hops, link_address, server_address
from scraping import check_with_promtool, scrape, total
from test_report_html import Page, browse

SOAK = os.environ.get("MARKTUN_SOAK") == "1"
BOUND = 35  # seconds


def records(site, kind):
    lines = marktun("paths", site.config, "--json").stdout.splitlines()
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def start(routes, paths, version=4):
    routes.use_version(version)
    routes.pair.client.tunnel["paths"] = paths
    if not SOAK:
        routes.pair.configure(probe_rate=100)
    routes.pair.start()
    wait_until(lambda: len(routes.paths()) == paths, "every path")


def wait_for_hops(routes, site):
    def traced():
        return all(len(path[f"hops_{way}"]) == 5 and None not in path[f"hops_{way}"]
                   for path in routes.paths(site) for way in DIRECTIONS)
    wait_until(traced, "every hop", timeout=45)


def slots_on(routes, route, direction):
    return [path["path"] for path in routes.paths()
            if routes.route_of(client_port(path), direction) == route]


def wait_for_suspect(routes, slots, within):
    """Until each end has one suspect, of these paths, with no hop but those. Returns both."""
    def named():
        found = [records(site, "suspect") for site in (routes.pair.client, routes.pair.server)]
        return all(len(suspects) == 1 and suspects[0]["paths"] == slots and suspects[0]["hops"]
                   and set(suspects[0]["hops"]) <= set(within) for suspects in found) and found
    since = time.monotonic()
    (client,), (server,) = wait_until(named, "the suspect", timeout=3 * BOUND)
    if SOAK:
        print(f"\nafter {time.monotonic() - since:.0f} s: {client['text']}", end="")
        assert time.monotonic() - since <= BOUND
    return client, server


@pytest.mark.parametrize("version", [4, 6])
def test_both_ends_learn_every_hop_at_no_loss(routes, version):
    start(routes, 4, version)
    ends = {"c2s": server_address(0, version), "s2c": client_address(0, version)}
    ports = [client_port(path) for path in routes.paths()]
    for site in routes.pair.client, routes.pair.server:
        wait_for_hops(routes, site)
        for port, path in zip(ports, routes.paths(site)):
            for way in DIRECTIONS:
                truth = hops(routes.route_of(port, way), way, version)
                assert path[f"hops_{way}"] == [*truth, ends[way]]
                assert path[f"lost_{way}"] == 0
        tunnel = tunnel_status(site)
        assert (tunnel["mtu"], tunnel["mtu_fallbacks"], tunnel["suspects"]) == (1500, 0, [])


def test_trace_no_sends_no_probe(routes):
    routes.pair.client.tunnel["trace"] = "no"
    for router in routes.near, routes.far:
        router.nft("table inet low { counter n {}; chain c { type filter hook prerouting "
                   'priority 0; iifname "site*" ip ttl < 30 counter name n; }; }')
    start(routes, 4)
    wait_until(lambda: all(path["reached_s2c"] for path in routes.paths()), "the server's hops")
    assert [path["hops_c2s"] for path in routes.paths()] == [[]] * 4
    quiet = ["packets 0 " in router.run("nft", "list", "counter", "inet", "low", "n").stdout
             for router in (routes.near, routes.far)]
    assert quiet == [True, False]
    assert "`trace` is off at the client" in marktun("paths", routes.pair.client.config).stdout


@pytest.mark.parametrize("direction", DIRECTIONS if SOAK else ["s2c"])
def test_loss_is_pinned_to_its_route_and_direction(routes, direction, tmp_path):
    start(routes, 16)
    route = routes.route_of(client_port(routes.paths()[0]), direction)
    slots = slots_on(routes, route, direction)
    routes.lose(route, direction, 0.05)
    for suspect in wait_for_suspect(routes, slots, hops(route, direction)):
        assert (suspect["kind"], suspect["direction"]) == ("loss", direction)
        assert link_address(route, 1, 2 if direction == "c2s" else 1) in suspect["hops"]
        assert 0.02 < suspect["loss"] < 0.1

    page = tmp_path / "ticket.html"
    text = marktun("paths", routes.pair.client.config, "--html", page, env={}).stdout
    assert f"[{hops(route, direction)[2]}]" in text
    assert " ".join(text.split()).endswith(("them.", "it.", " s."))
    shown = Page(browse(page, "--dump-dom"))
    assert shown.tags.count("svg") == 2 and "script" not in shown.tags
    assert not [name for name, _ in shown.attributes if name in ("src", "href")]
    assert "hop suspect" in shown.classes("hop")
    assert sum(line.startswith("traceroute ") for line in shown.texts) == 32
    # The fault can be named before the traffic has left it.
    assert shown.texts.count("bad") + shown.texts.count("bad, in use") == len(slots)


@pytest.mark.parametrize("direction", [*DIRECTIONS, "both"] if SOAK else ["c2s"])
def test_a_black_hole_is_pinned_to_its_link_and_remembered(routes, direction, tmp_path):
    client = routes.pair.client
    client.settings.update(records="figures.jsonl")
    start(routes, 16 if SOAK else 8)
    wait_for_hops(routes, client)
    way = "c2s" if direction == "both" else direction
    route = routes.route_of(client_port(routes.paths()[0]), way)
    link = hops(route, way)[1:3]
    routes.darken(route, direction)
    since = time.monotonic()

    def pinned():
        return [suspect for suspect in records(client, "suspect")
                if suspect["kind"] == "outage" and suspect["direction"] == way
                and suspect["hops"] == link]
    suspect, = wait_until(pinned, "the very link", timeout=3 * BOUND)
    assert 0 in suspect["paths"] and set(suspect["paths"]) <= set(slots_on(routes, route, way))
    if SOAK:
        print(f"\nafter {time.monotonic() - since:.0f} s: {suspect['text']}", end="")
        assert time.monotonic() - since <= BOUND

    routes.mend(route, direction)

    def remembered():
        tunnel = tunnel_status(client)
        return not tunnel["suspects"] and [incident for incident in tunnel["incidents"]
                                           if incident["path"] == 0 and "end" in incident]
    incident = wait_until(remembered, "the outage's end")[0]
    assert incident["suspect_hops"] == link
    client.process.stop()
    written = [json.loads(line) for line in (client.config.parent / "figures.jsonl").open()]
    last = [one for one in written if one["type"] == "incident" and one["id"] == incident["id"]][-1]
    assert last["suspect_hops"] == link


def test_paths_on_loopback(pair, tmp_path):
    port = free_port()
    pair.client.settings["metrics"] = f"127.0.0.1:{port}"
    pair.client.tunnel["paths"] = 3
    assert "cannot reach" in marktun("paths", pair.client.write(), status=1).stderr
    pair.start()
    wait_until(lambda: [path["hops_s2c"] for path in records(pair.client, "path")]
               == [["127.0.0.1"]] * 3, "three paths")
    paths = records(pair.server, "path")
    assert [path["active"] for path in paths] == [True, False, False]
    assert len({path["flow"] for path in paths}) == len({path["remote"] for path in paths}) == 3
    assert "3 of 3 paths healthy, path 0 in use" in marktun("status", pair.client.config).stdout
    page = scrape(port)
    check_with_promtool(page)
    assert total(page, "marktun_path_up") == total(page, "marktun_tunnel_healthy_paths") == 3
    assert total(page, "marktun_path_active", path="0") == 1
    error = marktun("paths", pair.client.config, "--html", pair.server.config, status=2).stderr
    assert "would overwrite" in error
