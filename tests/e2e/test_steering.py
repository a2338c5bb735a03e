"""Traffic leaves a bad route, on the real routers of routes.py.

With MARKTUN_SOAK=1 there are more cases, and they are timed, which needs a quiet machine.
"""

import os
import random
import re
import signal
import time

import pytest

from harness import wait_until
from pulse import Pulse
from release import released_program
from routes import DIRECTIONS, ROUTES, client_port

SOAK = os.environ.get("MARKTUN_SOAK") == "1"
soak = pytest.mark.skipif(not SOAK, reason="runs with MARKTUN_SOAK=1")
SETTLING = 2  # seconds for which a new tunnel is more patient


def start(routes, sockets, rate=200, rtt=0):
    """Returns the application. The RTT is in milliseconds."""
    for route in ROUTES if rtt else ():
        routes.delay(route, "both", rtt / 2)
    port = routes.pair.add_service("echo", sockets.tcp_server(namespace=routes.server))
    routes.pair.start()
    routes.wait_for_paths(routes.pair.client.tunnel["paths"])
    return Pulse(sockets.connect(port, namespace=routes.client), rate)


def check_time(what, seconds, bound):
    if SOAK:
        print(f"\n{what}: {1e3 * seconds:.0f} ms, of {1e3 * bound:.0f} allowed", end="")
        assert seconds <= bound


def darken_in_turn(routes, pulse, bound, directions):
    """The route in use, in each of these; in a soak, in all."""
    for direction in (*DIRECTIONS, "both") if SOAK else directions:
        time.sleep(SETTLING if SOAK else 0)
        watched = "c2s" if direction == "both" else direction
        route, port = routes.in_use(watched)
        since = time.monotonic()
        routes.darken(route, direction)
        pulse.catch_up()
        next_route, next_port = routes.in_use(watched)
        assert next_route != route and next_port != port
        check_time(f"pause, {direction} dark", pulse.longest_pause(since), bound)
        routes.mend(route)


@pytest.mark.parametrize("version, rtt", [(4, 0), (6, 0)] + SOAK * [(4, 2), (6, 40), (4, 200)])
def test_a_dark_route_is_left(routes, sockets, version, rtt):
    routes.use_version(version)
    with start(routes, sockets, rtt=rtt) as pulse:
        darken_in_turn(routes, pulse, (3 * rtt + 100) / 1e3,
                       DIRECTIONS if version == 4 else ["both"])
    routes.check_one_run()


@pytest.mark.parametrize("server, rtt", [("new", 0), ("released", 0)]
                         + SOAK * [("new", 40), ("new", 200), ("released", 200)])
def test_one_path_takes_a_fresh_port(routes, sockets, server, rtt):
    if server == "released":
        routes.place(routes.pair.server, routes.server, released_program())
    routes.pair.client.tunnel["paths"] = 1
    with start(routes, sockets, rtt=rtt) as pulse:
        darken_in_turn(routes, pulse, 4, ["c2s" if server == "new" else "s2c"])
    assert "took a fresh port" in routes.pair.client.process.log()
    routes.check_one_run()


@pytest.mark.parametrize("direction, rtt", [("s2c", 0)]
                         + SOAK * [("c2s", 2), ("c2s", 40), ("s2c", 40), ("s2c", 200)])
def test_a_lossy_route_is_left(routes, sockets, direction, rtt):
    with start(routes, sockets, rate=1000, rtt=rtt) as pulse:
        time.sleep(SETTLING if SOAK else 0)
        route, _ = routes.in_use(direction)
        routes.lose(route, direction, 0.02)
        since = time.monotonic()
        routes.pair.client.process.wait_for_log("the old one loses packets")
        check_time(f"leaving 2% loss {direction}", time.monotonic() - since, 3)
        for _ in range(10 if SOAK else 1):
            time.sleep(SOAK)
            assert routes.in_use(direction)[0] != route
        pulse.catch_up()
    routes.check_one_run()


def test_a_faster_route_is_taken(routes, sockets):
    client = routes.pair.client
    port = routes.pair.add_service("echo", sockets.tcp_server(namespace=routes.server))
    for route in 1, 2, 3:
        routes.delay(route, "s2c", 20)
    routes.pair.server.start()
    for _ in range(30):  # until the ports that the kernel draws leave something to gain
        before = routes.counts("s2c")
        client.start()
        with Pulse(sockets.connect(port, namespace=routes.client), 200):
            wait_until(lambda: len(routes.counts("s2c") - before) >= 8, "eight paths")
            taken = {route for route, _ in routes.counts("s2c") - before}
            if 0 in taken and routes.in_use("s2c")[0] != 0:
                client.process.wait_for_log("traffic moved", timeout=60)
                # A delay line that a busy machine holds up is a dark route, and spoils the attempt.
                if "the new one is faster" in client.process.log():
                    assert routes.in_use("s2c")[0] == 0
                    return
        client.process.stop()
    pytest.fail("the traffic never left a slow route for its speed")


@soak
@pytest.mark.parametrize("direction, rtt", [("c2s", 10), ("s2c", 100)])
def test_a_route_that_becomes_slower_is_left(routes, sockets, direction, rtt):
    with start(routes, sockets, rtt=rtt):
        time.sleep(SETTLING)
        route, _ = routes.in_use(direction)
        routes.delay(route, direction, rtt / 2 + rtt / 8)
        since = time.monotonic()
        routes.pair.client.process.wait_for_log("the new one is faster", timeout=60)
        check_time(f"leaving a slower route {direction}", time.monotonic() - since, 30)
        assert routes.in_use(direction)[0] != route
    routes.check_one_run()


@soak
def test_traffic_resumes_when_a_paths_route_is_back(routes, sockets):
    with start(routes, sockets, rtt=40) as pulse:
        for slot in 1, 2, 3:
            port = client_port(routes.paths()[slot])
            own = [routes.route_of(port, direction) for direction in DIRECTIONS]
            for route in ROUTES:
                routes.darken(route)
            time.sleep(3)
            for route, direction in zip(own, DIRECTIONS):
                routes.mend(route, direction)
            since = time.monotonic()
            pulse.catch_up()
            check_time("resuming", time.monotonic() - since, 2)
    routes.check_one_run()


def test_blips_do_not_use_up_the_moves(routes, sockets):
    client, server = routes.pair.client, routes.pair.server
    client.settings["log_level"] = server.settings["log_level"] = "debug"
    with start(routes, sockets, rate=1000) as pulse:
        for _ in range(3):
            route, _ = routes.in_use()
            routes.darken(route, "c2s")
            pulse.catch_up()
            routes.mend(route)
        route, _ = routes.in_use()
        routes.lose(route, "c2s", 0.2)
        wait_until(lambda: routes.in_use()[0] != route, "the lossy route to be left")
    assert re.search(r"steering: stay: .* RTT .* loss .* gains .* needs", client.process.log())
    assert "steering: move" in client.process.log() + server.process.log()


@pytest.mark.parametrize("end", ["client", "server"])
def test_a_proxy_that_is_stopped_again_and_again_stays_on_its_path(routes, sockets, end):
    with start(routes, sockets, rate=1000) as pulse:
        process = getattr(routes.pair, end).process
        draw = random.Random(1)
        for _ in range(150 if SOAK else 20):
            process.send_signal(signal.SIGSTOP)
            time.sleep(0.1)
            process.send_signal(signal.SIGCONT)
            time.sleep(draw.choice([0.001, 0.01, 0.1]))
        pulse.catch_up()
    assert "traffic moved" not in routes.pair.client.process.log()


def test_the_release_keeps_one_of_eight_paths(routes, sockets):
    routes.place(routes.pair.server, routes.server, released_program())
    port = routes.pair.add_service("echo", sockets.tcp_server(namespace=routes.server))
    routes.pair.start()
    with Pulse(sockets.connect(port, namespace=routes.client), 200):
        wait_until(lambda: routes.counts("c2s").total() > 100, "traffic")
    assert len(routes.counts("c2s")) == 1
    assert routes.pair.client.process.log().count("keeping 1 of 8 paths") == 1
    routes.check_one_run()
