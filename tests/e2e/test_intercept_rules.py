"""Whatever befalls the proxy or the firewall, the rules are what the config says."""

import errno
import re
import socket

import pytest

from applications import ask, echoes
from campus import VERSIONS, address, wrap
from harness import free_port, run, wait_until
from proxies import reload

PORT = 6379


@pytest.fixture
def served(campus, sockets):
    for version in VERSIONS:
        where = {"host": address(2, 2, version), "port": PORT, "namespace": campus.hosts[2]}
        sockets.tcp_server(**where)
        sockets.udp_server(**where)
    campus.admit_plain(True)
    return campus


def state(gateway):
    """The tables' names, the routing rules and the routes of the proxies' table."""
    routing = "".join(gateway.ip(f"-{version}", *command).stdout for version in VERSIONS
                      for command in (["rule"], ["route", "show", "table", "all"]))
    return (re.findall(r"table inet (\w+)", gateway.run("nft", "list", "tables").stdout),
            [line for line in routing.splitlines() if "27904" in line])


def fate(campus, sockets):
    """What becomes of TCP and UDP, from the gateway and through it, in both IP versions."""
    fates = set()
    for origin in campus.gateways[1], campus.hosts[1]:
        for target in (address(2, 2, version) for version in VERSIONS):
            for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM:
                try:
                    with sockets.connect(PORT, target, origin, kind) as connection:
                        connection.send(b"?")
                        assert connection.recv(1) == b"?"
                    fates.add("arrives")
                except OSError as error:
                    assert error.errno in (errno.ECONNREFUSED, errno.EPERM)
                    fates.add("refused")
    return fates


def check(campus, sockets, wanted):
    """`wanted` is "tunnel", "plain" or "refused"."""
    campus.admit_plain(True)
    assert fate(campus, sockets) == {"refused" if wanted == "refused" else "arrives"}
    assert (campus.plain_packets() > 0) == (wanted == "plain")


def restart(pair):
    pair.client.start().wait_for_log(": up")


@pytest.mark.parametrize("on_stop, stopped", [("bypass", "plain"), ("block", "refused")])
def test_on_stop_holds_after_a_kill_a_flush_and_a_stop(served, sockets, on_stop, stopped):
    gateway = served.gateways[1]
    pair = wrap(served.pair(), PORT, near={"on_stop": on_stop}).start()
    running = state(gateway)
    check(served, sockets, "tunnel")
    pair.client.process.kill()
    check(served, sockets, stopped)

    restart(pair)
    assert [sorted(part) for part in state(gateway)] == [sorted(part) for part in running]
    gateway.run("nft", "flush", "ruleset")
    check(served, sockets, "tunnel")
    wait_until(lambda: sorted(state(gateway)[0]) == sorted(running[0]), "the tables to be back")
    pair.client.process.kill()
    check(served, sockets, stopped)

    restart(pair)
    assert pair.client.process.stop() == 0
    check(served, sockets, stopped)
    if on_stop == "block":
        gateway.run(*re.search("to end that: (.*)", pair.client.process.log())[1].split())
    assert state(gateway) == ([], [])


def test_the_rules_follow_the_config(served, sockets):
    gateway = served.gateways[1]
    pair = wrap(served.pair(), PORT, near={"on_stop": "block"}).start()
    services = {name: pair.client.sections[name] for name in ("service tcp", "service udp")}

    # A refused reload changes nothing, even where it fails after the rules were set.
    pair.client.settings["metrics"] = f"203.0.113.1:{free_port()}"
    for name in services:
        del pair.client.sections[name]
    reload(pair.client, "reload refused")
    check(served, sockets, "tunnel")
    del pair.client.settings["metrics"]
    reload(pair.client)
    assert state(gateway) == ([], [])
    check(served, sockets, "plain")

    pair.client.sections.update(services)
    reload(pair.client)
    check(served, sockets, "tunnel")
    second = run(*pair.client.namespace.prefix, pair.client.program, "run", pair.client.config,
                 status=1)
    assert "another proxy with this config" in second.stderr
    check(served, sockets, "tunnel")

    pair.client.process.kill()
    for name in services:
        del pair.client.sections[name]
    restart(pair)
    assert state(gateway) == ([], [])


def test_nothing_leaves_in_the_clear_while_the_routing_rule_is_gone(served, sockets):
    wrap(served.pair(), PORT).start()
    served.gateways[1].ip("rule", "delete", "table", 27904)
    sender = sockets.sender(PORT, address(2, 2), served.hosts[1])
    wait_until(lambda: ask(sender, timeout=0.1), "the rule to be put back")
    assert echoes(sockets, PORT, host=address(2, 2), namespace=served.gateways[1])
    assert served.plain_packets() == 0


def test_long_and_overlapping_lists(served, sockets):
    prefixes = [f"10.{9 + index // 256}.{index % 256}.0/25" for index in range(1020)]
    prefixes += ["10.2.0.0/16", "10.2.0.0/24", "10.9.0.0/23", "fd00::/16"]
    ports = [*map(str, range(10000, 12000, 2)), "6000-7000", "6300-7100", "65535", "1"]
    wrap(served.pair(), ", ".join(ports), ", ".join(prefixes), near={"on_stop": "block"}).start()
    check(served, sockets, "tunnel")
