"""Several uplinks, several addresses of a server, and standbys, on the routers of routes.py.

With MARKTUN_SOAK=1 the outages are longer, and a takeover is timed.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from applications import MIB, bracketed, check_echo, echoes
from harness import wait_until
from proxies import reload, tunnel_status
from pulse import Pulse
from routes import ROUTES, client_address, server_address
from sites import Site

SOAK = os.environ.get("MARKTUN_SOAK") == "1"


def listen_everywhere(routes):
    """Returns the server's two addresses."""
    pair = routes.pair
    pair.server.tunnel["listen"] = f"[::]:{pair.port}"
    return [f"{bracketed(server_address(uplink, routes.version))}:{pair.port}" for uplink in (0, 1)]


def start(routes, sockets):
    port = routes.pair.add_service("echo", sockets.tcp_server(namespace=routes.server))
    routes.pair.start()
    return sockets.connect(port, namespace=routes.client)


def wait_for_spread(routes, direction, wanted):
    """Until the uplinks of the host that sends in this direction carry this many paths each."""
    def spread():
        before = routes.counts(direction, "uplinks")
        time.sleep(1.2)  # a spare path sends a train of probes in each second at least
        lately = routes.counts(direction, "uplinks") - before
        # A probe of a port or a pair sends a single packet.
        found = [uplink for (uplink, _), packets in lately.items() if packets > 1]
        return [found.count(uplink) for uplink in (0, 1)] == wanted
    wait_until(spread, f"{wanted} paths on the uplinks", timeout=60 if SOAK else 20)


def descriptors(site):
    return len(list(Path(f"/proc/{site.process.pid}/fd").iterdir()))


@pytest.mark.parametrize("version, bind", [(6, "addresses")]
                         + SOAK * [(4, "addresses"), (4, "interfaces"), (6, "interfaces")])
def test_paths_spread_and_outlive_any_uplink(routes, sockets, version, bind):
    routes.use_version(version)
    uplinks = [f"eth{uplink}" if bind == "interfaces" else client_address(uplink, version)
               for uplink in (0, 1)]
    routes.pair.client.tunnel.update(connect=", ".join(listen_everywhere(routes)),
                                     bind=", ".join(uplinks))
    ends = [(routes.client, "c2s"), (routes.server, "s2c")]
    with Pulse(start(routes, sockets)) as pulse:
        for _, direction in ends:
            wait_for_spread(routes, direction, [4, 4])
        for host, direction in ends:
            for uplink in 0, 1:
                routes.cut_uplink(host, uplink)
                pulse.catch_up()
                time.sleep(5 * SOAK)
                routes.cut_uplink(host, uplink, False)
                wait_for_spread(routes, direction, [4, 4])
    routes.check_one_run()


def test_one_path_changes_uplink_and_address(routes, sockets):
    routes.pair.client.tunnel.update(connect=", ".join(listen_everywhere(routes)),
                                     bind="eth0, eth1", paths=1)
    with Pulse(start(routes, sockets)) as pulse:
        pulse.catch_up()
        routes.client.ip("link", "set", "eth0", "down")
        routes.cut_uplink(routes.server, 0)
        pulse.catch_up()
        for direction in "c2s", "s2c":
            wait_for_spread(routes, direction, [0, 1])
    routes.check_one_run()


def make_uplink(routes):
    """As a modem's driver does: the name is the same, and the interface is another."""
    routes.near.ip("link", "add", "site1", "type", "veth", "peer", "name", "eth1", "netns",
                   routes.client.name)
    for host, device, end in (routes.near, "site1", 1), (routes.client, "eth1", 2):
        host.add_address(device, f"{client_address(1, end=end)}/30")
        host.ip("link", "set", device, "up")
    gateway = client_address(1, end=1)
    routes.client.ip("route", "add", server_address(), "via", gateway, "metric", 11)


def test_an_interface_may_be_made_anew(routes, sockets):
    routes.pair.client.tunnel["bind"] = "eth1, eth0"
    with Pulse(start(routes, sockets)) as pulse:
        wait_for_spread(routes, "c2s", [4, 4])
        routes.client.ip("link", "delete", "eth1")
        pulse.catch_up()
        make_uplink(routes)
        wait_for_spread(routes, "c2s", [4, 4])
        routes.client.ip("link", "delete", "eth0")
    routes.check_one_run()


def test_an_interface_may_be_missing_at_first(routes, sockets):
    routes.client.ip("link", "delete", "eth1")
    routes.pair.client.tunnel["bind"] = "eth1, eth0"
    with Pulse(start(routes, sockets)):
        wait_for_spread(routes, "c2s", [8, 0])
        assert "cannot open a socket on eth1: No such device" in routes.pair.client.process.log()
        make_uplink(routes)
        if SOAK:  # the next probe of the pair is half a minute away
            wait_for_spread(routes, "c2s", [4, 4])
        routes.client.ip("link", "delete", "eth0")
    routes.check_one_run()


@pytest.mark.parametrize("paths", [8] + SOAK * [1])
def test_a_standby_takes_over_but_not_for_a_blip(routes, sockets, paths):
    pair = routes.pair
    pair.client.tunnel.update(connect=f"{server_address(0)}:{pair.port}, "
                                      f"{server_address(1)}:{pair.port}", paths=paths)
    connection = start(routes, sockets)
    port = connection.getpeername()[1]
    standby = Site(routes.processes, "standby", pair.name)
    routes.place(standby, routes.server)
    standby.tunnel.update(pair.server.tunnel, listen=f"{server_address(1)}:{pair.port}")
    standby.sections["service echo"] = pair.server.sections["service echo"]
    standby.start()
    with Pulse(connection) as pulse:
        wait_for_spread(routes, "s2c", [paths, 0])
        for _ in range(5 if SOAK else 1):
            routes.cut_uplink(routes.server, 0)
            time.sleep(1.2 if SOAK else 0.6)
            routes.cut_uplink(routes.server, 0, False)
            pulse.catch_up()
    routes.check_one_run()
    assert ": up" not in standby.process.log()

    routes.cut_uplink(routes.server, 0)
    since = time.monotonic()
    standby.process.wait_for_log(": up")
    wait_until(lambda: echoes(sockets, port, namespace=routes.client), "the standby to serve")
    if SOAK:
        print(f"takeover with {paths} paths: {time.monotonic() - since:.2f} s")
        assert time.monotonic() - since <= 3
    routes.cut_uplink(routes.server, 0, False)
    # The old server still probes its lost client, so the uplinks' counts cannot show this.
    at_standby = [(f"{server_address(1)}:{pair.port}", "up")] * paths
    wait_until(lambda: [(path["remote"], path["state"]) for path in routes.paths()] == at_standby,
               "all paths to lead to the standby")
    assert tunnel_status(pair.client)["flows"] == 2


def test_reloads_change_the_paths_under_a_transfer(routes, sockets):
    pair = routes.pair
    first, second = listen_everywhere(routes)
    routes.use_version(6)
    other_family = listen_everywhere(routes)[0]
    pair.client.tunnel.update(connect=first, paths=1, max_rate="40Mbit")
    connection, done = start(routes, sockets), []

    def transfer():
        while not done:
            check_echo(connection, MIB // 4)

    with ThreadPoolExecutor(1) as pool:
        transferring = pool.submit(transfer)
        try:
            for keys, direction, wanted in [
                    ({"paths": 4}, "c2s", [4, 0]),
                    ({"bind": "eth1"}, "c2s", [0, 4]),
                    ({"paths": 2}, "c2s", [0, 2]),
                    ({"connect": second}, "s2c", [0, 2]),
                    ({"connect": other_family, "bind": client_address(0, 6)}, "s2c", [2, 0]),
                    ({"connect": first, "paths": 1, "bind": "any"}, "c2s", [1, 0])]:
                pair.client.tunnel.update(keys)
                reload(pair.client)
                wait_for_spread(routes, direction, wanted)
                assert tunnel_status(pair.client)["state"] == "up"
            wait_until(lambda: tunnel_status(pair.client)["peer"] == first, "the last address")
        finally:
            done.append(True)
        transferring.result()
    check_echo(connection)
    routes.check_one_run()


@pytest.mark.parametrize("paths", [8] + SOAK * [1, 64])
def test_a_bare_tunnel_watches_and_an_outage_piles_up_no_sockets(routes, paths):
    pair = routes.pair
    pair.client.tunnel["paths"] = paths
    pair.start()
    routes.wait_for_paths(paths)
    usual = descriptors(pair.client)
    for route in ROUTES:
        routes.darken(route)
    most, end = 0, time.monotonic() + (45 if SOAK else 3.5)
    while time.monotonic() < end:
        most = max(most, descriptors(pair.client) - usual)
        time.sleep(0.1)
    tried = len(routes.counts("c2s"))
    print(f"{paths} paths tried {tried} ports, and held at most {most} more sockets")
    assert paths < tried <= paths + 24 and 0 < most <= 24
    for route in ROUTES:
        routes.mend(route)
    wait_for_spread(routes, "s2c", [paths, 0])
    waiting = 1 if SOAK else 7  # the last port tried, and for 10 s unanswered handshakes' too
    wait_until(lambda: descriptors(pair.client) <= usual + waiting, "the spare sockets to close")
