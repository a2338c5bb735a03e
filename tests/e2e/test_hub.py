"""A server of many tunnels says when it is short of processor, and blames nobody else."""

import signal
import time

import pytest

from harness import free_port, marktun, require_feature, wait_until
from proxies import read_records, reload, select, status
from scraping import scrape
from sites import make_key

TUNNELS = 6  # of 8 paths: enough for probing less to be worth it


@pytest.fixture
def hub(pair, tmp_path):
    pair.configure(paths=8, observe="yes")
    for index in range(1, TUNNELS):
        key = tmp_path / f"client{index}.key"
        pair.server.sections[f"tunnel t{index}"] = {**pair.server.tunnel,
                                                    "peer_public_key": make_key(key)}
        pair.client.sections[f"tunnel t{index}"] = {**pair.client.tunnel, "private_key_file": key}
    return pair


def all_paths_are_up(site):
    return all(tunnel.get("healthy_paths") == 8 for tunnel in status(site)["tunnels"])


def starve(process):
    """For a second it runs only a tenth of the time."""
    for _ in range(3):
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        process.send_signal(signal.SIGCONT)
        time.sleep(0.03)


def test_a_starved_hub_says_so_and_recovers(hub):
    require_feature("microhttpd")
    port = free_port()
    hub.server.settings["metrics"] = f"127.0.0.1:{port}"
    hub.start()
    wait_until(lambda: all_paths_are_up(hub.server), "every path")

    def peers_know():
        starve(hub.server.process)
        return all(tunnel.get("peer_overloaded") for tunnel in status(hub.client)["tunnels"])
    wait_until(peers_know, "the clients to hear of it")
    starve(hub.server.process)
    assert "overloaded: this proxy is short of processor" in marktun(
        "status", hub.server.config, status=None).stdout
    assert status(hub.server)["probe_share"] < 1
    assert "\nmarktun_proxy_overloaded 1\n" in scrape(port)

    wait_until(lambda: not any("peer_overloaded" in tunnel
                               for tunnel in status(hub.client)["tunnels"]), "the end of it")
    assert status(hub.server)["overloaded_seconds"] > 0
    for site in hub.client, hub.server:
        for tunnel in status(site)["tunnels"]:
            assert (tunnel["moves"], tunnel["flows"], tunnel["suspects"]) == (0, 1, [])
            assert all(incident["cause"] != "path" for incident in tunnel["incidents"])


@pytest.mark.parametrize("level, types", [("blocks", {"block", "summary"}),
                                          ("events", {"summary"})])
def test_records_level(pair, tmp_path, level, types):
    pair.configure(paths=2, observe="yes", altmark_period="100ms")
    records = tmp_path / "records.jsonl"
    pair.client.settings.update(records=records, records_level=level)
    pair.start()

    def has_measured():
        tunnel = status(pair.client)["tunnels"][0]
        return tunnel["uptime"] > 1.5 and select(tunnel["figures"], method="altmark")
    wait_until(has_measured)
    pair.server.process.stop()
    pair.client.process.wait_for_log("tunnel link: down")
    pair.client.process.stop()
    written = read_records(records)
    assert {record["type"] for record in written} - {"flow", "incident", "fault"} == types
    assert len({record["flow"] for record in select(written, type="summary", method="ack")}) == 2


def test_a_reload_changes_the_records_level(pair, tmp_path):
    records = tmp_path / "records.jsonl"
    pair.configure(paths=2, observe="yes")
    pair.client.settings.update(records=records, records_level="events")
    pair.start()
    pair.client.settings["records_level"] = "all"
    reload(pair.client)
    wait_until(lambda: len({record["flow"] for record in select(
        read_records(records), type="interval", method="spin")}) == 2, "both paths' observers")
