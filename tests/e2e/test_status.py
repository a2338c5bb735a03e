"""`marktun status`, the control socket, and the proxy's metrics."""

import contextlib
import json
import os
import signal
import socket
import stat

import pytest

from harness import MARKTUN, PATIENCE, free_port, marktun, require_feature, wait_until
from scraping import check_with_promtool, samples, scrape, total


def status_of(site, **options):
    return json.loads(marktun("status", site.config, "--json", **options).stdout)


def tunnel_of(site):
    return status_of(site, status=None)["tunnels"][0]


def reload(site, expected):
    """Waits until the `expected` counter of the status has grown."""
    before = status_of(site, status=None)[expected]
    site.write()
    site.process.send_signal(signal.SIGHUP)
    wait_until(lambda: status_of(site, status=None)[expected] > before, expected)


@pytest.fixture
def target():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        yield server


@contextlib.contextmanager
def connection_that_sent(port, target, size):
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as near:
        near.sendall(bytes(size))
        with target.accept()[0] as far:
            assert len(far.recv(size, socket.MSG_WAITALL)) == size
            yield


def test_status_shows_tunnels_services_and_figures(pair, target):
    port = pair.add_service("db", target.getsockname()[1])
    pair.configure(observe="yes", cipher="chacha20poly1305", marks="spin, q, l")
    pair.start()
    with connection_that_sent(port, target, 50000):
        wait_until(lambda: {"rtt", "loss_c2s"} <= set(tunnel_of(pair.client)["observer"]),
                   "the observer's figures")
        client, server = status_of(pair.client), status_of(pair.server)
        text = marktun("status", pair.client.config).stdout

    (tunnel,), (service,) = client["tunnels"], client["services"]
    assert client["healthy"] and client["pid"] == pair.client.process.pid
    assert (tunnel["name"], tunnel["state"], tunnel["role"]) == ("link", "up", "client")
    assert (tunnel["peer"], tunnel["marks"]) == (f"127.0.0.1:{pair.port}", "spin, q, l")
    assert tunnel["flow"] == server["tunnels"][0]["flow"]
    assert tunnel["rtt"] > 0 and tunnel["loss_s2c"] == 0 and tunnel["sent_bytes"] > 50000
    assert (service["open_connections"], service["read_bytes"]) == (1, 50000)
    assert server["services"][0]["written_bytes"] == 50000

    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "tunnel link: up for " in text and ", chacha20poly1305, MTU " in text
    assert "last 10 s 15 min since up observer" in lines
    assert f"db tcp on 127.0.0.1:{port} 1 1 48.8 KiB 0 B 0 0" in lines


def test_dscp_is_shown_with_a_warning_where_the_ends_differ(pair, tmp_path):
    pair.client.tunnel["dscp"] = "ef"
    pair.start()
    for site, own, peers in (pair.client, 46, 0), (pair.server, 0, 46):
        warning = f"dscp is {own} here and {peers} at the peer"
        site.process.wait_for_log(warning)
        assert warning in marktun("status", site.config, status=None).stdout
    page = tmp_path / "ticket.html"
    marktun("paths", pair.client.config, "--html", page)
    assert "sent with DSCP 46. The two ends differ" in page.read_text()
    assert page.read_text().count(" -t 184 ") == 1

    pair.server.tunnel["dscp"] = 46
    reload(pair.server, "reloads")
    wait_until(lambda: status_of(pair.client)["tunnels"][0]["peer_dscp"] == 46, "the new terms")
    text = marktun("status", pair.client.config, status=None).stdout
    assert "\n  dscp 46\n" in text and "warning: dscp" not in text


def test_the_exit_status_is_a_health_check(pair):
    absent = marktun("status", pair.client.write(), status=1)
    assert "it is not running" in absent.stderr
    marktun("status", pair.client.config.with_name("absent.ini"), status=2)

    pair.client.start()
    tunnel = status_of(pair.client, status=1)["tunnels"][0]
    assert tunnel["state"] == "down" and tunnel["reason"] and "rtt" not in tunnel
    assert "tunnel link: down: " in marktun("status", pair.client.config, status=1).stdout

    pair.server.start()
    pair.wait_until_up()
    marktun("status", pair.client.config, status=0)


def test_the_socket_is_private_and_outlives_neither_its_proxy_nor_a_crash(pair, tmp_path):
    path = tmp_path / "run" / "control"
    pair.client.settings["control"] = path
    pair.client.start(umask=0)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "another process" in marktun("run", pair.client.config, status=None).stderr

    pair.client.process.kill()
    assert "it is not running" in marktun("status", pair.client.config, status=1).stderr
    pair.client.start()
    assert status_of(pair.client, status=1)["pid"] == pair.client.process.pid
    assert pair.client.process.stop() == 0
    assert not path.exists()

    path.write_text("precious")
    refused = marktun("run", pair.client.config, status=None)
    assert refused.returncode != 0 and "no socket is in the way" in refused.stderr
    assert path.read_text() == "precious"


def test_readers_that_stall_or_leave_harm_nobody(pair, tmp_path):
    path = tmp_path / "control"
    pair.client.settings["control"] = path
    for index in range(1200):
        pair.client.sections[f"service {index:060}"] = {"target": "127.0.0.1:9"}
    pair.client.start()
    with contextlib.ExitStack() as stack:
        for index in range(40):
            reader = stack.enter_context(socket.socket(socket.AF_UNIX))
            reader.connect(str(path))
            if index % 2:
                reader.close()
        assert len(status_of(pair.client, status=1)["services"]) == 1200
        assert pair.client.process.stop() == 0


@pytest.mark.parametrize("locale, peak", [("C.UTF-8", "█"), ("C", "#")])
def test_watch_draws_sparklines_and_waits_for_the_proxy(pair, processes, locale, peak):
    watcher = processes.start(MARKTUN, "status", pair.client.write(), "--watch", "--interval",
                              "20ms", env={**os.environ, "LC_ALL": locale})
    watcher.wait_for_log("it is not running")
    pair.start()
    watcher.wait_for_log(peak, count=3)
    assert watcher.stop(signal.SIGINT) == 0
    assert "\033" not in watcher.log()


def test_metrics_agree_with_status_and_never_fall(pair, target):
    require_feature("microhttpd")
    port, metrics = pair.add_service("db", target.getsockname()[1]), free_port()
    pair.client.settings["metrics"] = f"127.0.0.1:{metrics}"
    pair.configure(observe="yes", altmark_period="100ms")
    pair.start()
    before = samples(scrape(metrics))
    with socket.create_connection(("127.0.0.1", metrics)) as stalled:
        stalled.sendall(b"GET /metr")
        with connection_that_sent(port, target, 50000):
            for name in "observer_loss_sampled_packets", "tunnel_altmark_sent_packets":
                wait_until(lambda: total(scrape(metrics), f"marktun_{name}_total"), name)
            page = scrape(metrics)

    assert total(page, "marktun_tunnel_up", tunnel="link", role="client") == 1
    assert total(page, "marktun_tunnel_flow_info", flow=tunnel_of(pair.client)["flow"]) == 1
    assert total(page, "marktun_service_read_bytes_total", service="db") == 50000
    assert total(page, "marktun_tunnel_rtt_seconds_count") > 0
    after = samples(page)
    assert all(after[series] >= value for series, value in before.items() if "_total" in series)
    check_with_promtool(page)


def test_a_reload_moves_the_metrics_or_leaves_them(pair, target):
    require_feature("microhttpd")
    site, first, second = pair.client, free_port(), free_port()
    site.start()
    site.settings["metrics"] = f"127.0.0.1:{first}"
    reload(site, "reloads")
    assert total(scrape(first), "marktun_tunnel_up") == 0

    site.settings["metrics"] = f"127.0.0.1:{target.getsockname()[1]}"
    reload(site, "refused_reloads")
    assert total(scrape(first), "marktun_proxy_refused_reloads_total") == 1

    site.settings["metrics"] = f"127.0.0.1:{second}"
    reload(site, "reloads")
    assert total(scrape(second), "marktun_proxy_reloads_total") == 2
    with pytest.raises(ConnectionRefusedError):
        scrape(first)


def test_a_path_that_lost_nothing_shows_no_rate_of_loss(pair):
    pair.start()
    wait_until(lambda: marktun("paths", pair.client.config).stdout.count("none seen") == 2,
               "enough packets each way")
    assert "%" not in marktun("paths", pair.client.config).stdout


def test_many_tunnels_take_a_line_each_and_watch_fits_a_screen(pair, processes):
    for number in range(30):
        name = f"tunnel a-site-whose-name-is-rather-long-{number}"
        pair.client.sections[name] = {**pair.client.tunnel, "connect": f"127.0.0.1:{free_port()}"}
    pair.start()
    lines = marktun("status", pair.client.config, status=1).stdout.splitlines()
    assert lines[0] == "No fault is open, but not every tunnel is up."
    assert [line.split()[1] for line in lines[3:34]] == ["down"] * 30 + ["up"]
    detail = marktun("status", pair.client.config, "--tunnel", "link").stdout
    assert "tunnel link: up" in detail and "a-site" not in detail
    refused = marktun("status", pair.client.config, "--tunnel", "x", status=2)
    assert "no tunnel 'x'" in refused.stderr

    watcher = processes.start(MARKTUN, "status", pair.client.config, "--watch")
    watcher.wait_for_log("none of them worse")
    screen = watcher.log().partition("none of them worse")[0].splitlines()
    assert len(screen) < 24 and max(map(len, screen)) <= 80
