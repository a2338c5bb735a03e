"""A service whose target fails shows as failing at both ends."""

import pytest

from applications import Sockets, abort, ask, check_refused, echoes
from harness import free_port, marktun, require_feature, wait_until
from proxies import reload, service_status, wait_for_service
from scraping import scrape, total


def wait_for_both(pair, state, reason=None):
    for site in pair.client, pair.server:
        wait_for_service(site, "db", state=state)
        assert not reason or reason in service_status(site, "db")["reason"]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_a_target_fails_and_returns(pair, sockets, protocol, reverse):
    require_feature("microhttpd")
    target = free_port()
    port = pair.add_service("db", target, protocol, reverse)
    metrics = {site: free_port() for site in (pair.client, pair.server)}
    for site, number in metrics.items():
        site.settings["metrics"] = f"127.0.0.1:{number}"
    pair.start()

    def works():
        return echoes(sockets, port) if protocol == "tcp" else ask(sockets.sender(port), b"?", 0.1)

    def check_all(metric):
        for site, number in metrics.items():
            assert total(scrape(number), "marktun_service_failing") == metric
            assert ("failing: " in marktun("status", site.config).stdout) == (metric == 1)
            marktun("status", site.config, "--services", status=metric or 0)

    wait_for_both(pair, "unknown")
    check_all(None)
    assert not works()
    wait_for_both(pair, "failing", "Connection refused")
    check_all(1)
    with Sockets() as running:
        getattr(running, f"{protocol}_server")(port=target)
        wait_until(works)
        wait_for_both(pair, "working")
        check_all(0)


def test_a_target_that_only_resets_is_failing(pair, sockets):
    port = pair.add_service("db", sockets.tcp_server(abort))
    pair.start()
    for _ in range(3):
        check_refused(sockets, port)
        wait_for_both(pair, "failing", "resets connections")


def test_a_service_that_the_other_end_lacks(pair, sockets):
    port = pair.add_service("db", sockets.udp_server(), "udp")
    section = pair.server.sections.pop("service db")
    pair.start()
    sockets.sender(port).send(b"?")
    wait_for_service(pair.client, "db", state="failing")
    assert "no service of this name" in service_status(pair.client, "db")["reason"]
    pair.server.sections["service db"] = section
    reload(pair.server)
    wait_for_both(pair, "unknown")


def test_a_loop_through_both_ends_is_named(pair, sockets):
    port = pair.add_service("db", 9)
    pair.server.sections["service db"]["target"] = \
        f"127.0.0.1:{pair.add_service('back', port, reverse=True)}"
    pair.start()
    check_refused(sockets, port)
    wait_until(lambda: "a loop" in pair.client.process.log() + pair.server.process.log())
    assert service_status(pair.server, "db")["connections"] <= 50
