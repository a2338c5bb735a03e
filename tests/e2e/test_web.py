"""The web pages of real proxies, as a client without a browser gets them."""

import contextlib
import html
import http.client
import os
import re
import socket
import threading
import time
from pathlib import Path

import pytest

from applications import check_echo
from harness import PATIENCE, free_port, marktun, require_feature, wait_until
from meshes import Mesh
from preloads import preloading
from proxies import reload
from routes import client_port, link_address
from scraping import fetch


@pytest.fixture
def port(pair):
    """Of the client's pages."""
    require_feature("microhttpd")
    port = free_port()
    pair.client.settings["web"] = f"127.0.0.1:{port}"
    return port


def request(port, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()
    finally:
        connection.close()


def page_with(port, path, text):
    def shown():
        page = fetch(port, path)[1]
        return text in page and page
    return wait_until(shown, f"{text!r} in {path}")


def links(page):
    return {html.unescape(href) for href in re.findall(r'(?:href|src)="([^"]*)"', page)}


def pair_path(port):
    return "/" + next(link for link in links(page_with(port, "/", "pair?")) if "pair?" in link)


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def test_every_link_of_a_mesh_leads_to_a_page_and_a_saved_page_has_none(processes):
    require_feature("microhttpd")
    mesh, port = Mesh(processes, "ams", "fra", "lon"), free_port()
    ams = mesh.sites["ams"]
    ams.set_global("web", f"127.0.0.1:{port}")
    mesh.start().wait_until_up()
    wait_until(lambda: fetch(port, "/")[1].count('<td class="clean">') == 6, "six pairs to be up")

    seen, due = set(), {"./"}
    while due:
        seen.add(link := due.pop())
        status, page = fetch(port, "/" + link.removeprefix("./"))
        assert status == 200 and not re.match(r"/|\w+:", link), link
        due |= links(page) - seen
    assert {"faults", "site?name=lon", "pair?from=lon&to=ams&span=30d"} <= seen
    assert "ams → fra" in page_with(port, "/pair?from=ams&to=fra", "traceroute")
    assert "Open this page at fra or lon" in fetch(port, "/pair?from=fra&to=lon")[1]

    mesh.sites["lon"].process.stop()
    assert page_with(port, "/", "lon has been stopped").count('<td class="severe">') == 4
    saved = processes.folder / "mesh.html"
    marktun("mesh", ams.config, "--html", saved)
    assert "lon has been stopped" in saved.read_text() and not links(saved.read_text())
    refused = marktun("mesh", ams.config, "--html", ams.config, status=2)
    assert "would overwrite" in refused.stderr and "[mesh]" in ams.config.read_text()


def test_a_proxy_with_no_mesh_shows_its_tunnel_and_the_ticket_of_a_fault(pair, port):
    pair.start()
    page_with(port, "/", 'tinted clean">up')
    assert "keeps no history" in page_with(port, pair_path(port), f"127.0.0.1:{pair.port}")
    pair.server.process.kill()
    page_with(port, "/", "✕ down")
    page = page_with(port, "/faults", " open><summary>")
    number = re.search(r'id="fault-(\d+)" open', page)[1]
    status, ticket = fetch(port, f"/ticket?id={number}")
    assert status == 200 and "<script" not in ticket
    assert f"127.0.0.1:{pair.port}" in ticket and f"127.0.0.1:{pair.port}" in page


@pytest.mark.skipif(not os.environ.get("MARKTUN_SOAK"), reason="needs MARKTUN_SOAK")
def test_a_proxy_with_no_mesh_shows_the_link_of_a_fault_behind_real_routers(routes):
    require_feature("microhttpd")
    site = routes.pair.client
    site.settings["web"] = "127.0.0.1:9508"
    routes.pair.configure(paths=16)
    routes.pair.start()
    routes.wait_for_paths(16)
    route = routes.route_of(client_port(routes.paths()[0]), "c2s")
    routes.lose(route, "c2s", 0.05)
    with routes.client.entered():
        for path in "/", "/faults":
            wait_until(lambda: re.search(f'"verdict heavy">[^<]*{link_address(route, 1, 2)}',
                                         fetch(9508, path)[1]), "the link", timeout=90)
        assert "▲ degraded" in fetch(9508, "/")[1]


def test_it_refuses_foreign_hosts_changes_and_pages_that_are_not_there(pair, port):
    pair.start()
    for path in "/", "/faults", "/live.js", "/nothing":
        status, _, body = request(port, path, Host=f"rebound.test:{port}")
        assert status == 403 and "web_hosts" in body and "link" not in body
    assert request(port, Host="localhost:8080")[0] == 200
    for method in "POST", "PUT", "DELETE":
        assert request(port, method=method)[0] == 405
    for path in ["/pair", "/pair?from=link", "/pair?from=link&to=link", "/site?name", "/ticket",
                 "/ticket?id=99", "/site?name=%3Cimg%20src=x%3E", "/../etc/passwd", "/metrics"]:
        status, _, body = request(port, path)
        assert status == 404 and "<img" not in body, path
    status, headers, body = request(port, method="HEAD")
    assert (status, body) == (200, "")
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_it_follows_a_reload_and_a_refused_one_changes_nothing(pair, port, sockets):
    site, metrics, other = pair.client, free_port(), free_port()
    site.settings["metrics"] = f"127.0.0.1:{metrics}"
    pair.start()
    site.settings["web_hosts"] = "noc.test, [2001:db8::7]"
    reload(site)
    assert request(port, Host="noc.test")[0] == 200

    site.settings.update(web=f"127.0.0.1:{metrics}", metrics=f"127.0.0.1:{port}")
    reload(site)
    assert fetch(metrics, "/")[0] == fetch(port, "/metrics")[0] == 200

    taken = sockets.listen().getsockname()[1]
    for keys in dict(web=taken, metrics=other), dict(web=other, metrics=taken):
        site.settings.update({key: f"127.0.0.1:{value}" for key, value in keys.items()})
        reload(site, "reload refused")
        assert fetch(metrics, "/")[0] == fetch(port, "/metrics")[0] == 200 and is_closed(other)
    assert f"cannot serve the web pages on 127.0.0.1:{taken}: Address" in site.process.log()

    site.settings.update(web="off", metrics="off")
    reload(site)
    assert is_closed(metrics) and is_closed(port)


@pytest.mark.parametrize("keys, error", [
    ({"web": "9508"}, "HOST:PORT"),
    ({"web": "127.0.0.1:9508", "metrics": "127.0.0.1:9508"}, "TCP port 9508 is taken"),
    ({"web_hosts": "noc.test:80"}, "without a port"),
    ({"web_hosts": "a.test, *"}, "a host's name or address alone"),
    ({"web_hosts": "http://noc.test/"}, "a host's name or address alone")])
def test_a_bad_key_is_explained(pair, keys, error):
    pair.client.settings.update(keys)
    assert error in marktun("check", pair.client.write(), status=2).stderr


def processor_seconds_off_the_loop(process):
    threads = [path for path in Path(f"/proc/{process.pid}/task").iterdir()
               if path.name != str(process.pid)]
    return sum(int(field) for path in threads
               for field in (path / "stat").read_text().rpartition(")")[2].split()[11:13]) / 100


def test_slow_and_greedy_clients_get_a_tenth_of_a_core_and_the_traffic_goes_on(pair, port, sockets):
    service = pair.add_service("echo", sockets.tcp_server())
    pair.configure(paths=64)
    pair.start()
    path, done, answers = pair_path(port), threading.Event(), []
    slow = []
    for _ in range(200):
        slow.append(sockets.connect(port))
        with contextlib.suppress(ConnectionError):
            slow[-1].sendall(b"GET / HTTP/1.1\r\nHost: loc")
    # Were none dropped to make room, this would wait until the last of them had timed out.
    assert fetch(port, "/")[0] == 200

    def ask_on():
        while not done.is_set():
            answers.append(fetch(port, path)[0])

    began, used = time.monotonic(), processor_seconds_off_the_loop(pair.client.process)
    greedy = [threading.Thread(target=ask_on) for _ in range(4)]
    for thread in greedy:
        thread.start()
    try:
        while time.monotonic() < began + 3 or len(answers) < 20:
            check_echo(sockets.connect(service))
            time.sleep(0.1)
    finally:
        done.set()
        for thread in greedy:
            thread.join()
    used = processor_seconds_off_the_loop(pair.client.process) - used
    print(len(answers), "pages took", used, "s in", time.monotonic() - began)
    burst = 0.2
    assert set(answers) == {200} and used < 0.1 * (time.monotonic() - began) + burst + 0.1
    assert pair.client.process.stop() == 0


def test_a_disk_that_hangs_holds_up_only_the_plots(pair, port, tmp_path):
    require_feature("sqlite")
    (tmp_path / "hung").mkdir()
    flag = tmp_path / "hangs"
    pair.client.settings["history"] = "hung/history.db"
    pair.server.start()
    pair.client.start(env={**preloading("hung_disk", tmp_path), "DISK_HANGS": str(flag)})
    pair.wait_until_up()
    path = pair_path(port)
    flag.touch()
    try:
        assert "traceroute" in page_with(port, path, "The history has not been read yet")
        pair.client.settings["web_hosts"] = "noc.test"
        reload(pair.client)
        assert fetch(port, "/")[0] == 200
    finally:
        flag.unlink()
    # A proxy that stops writes its unfinished minute.
    pair.client.process.stop()
    pair.client.start()
    assert "Round-trip time" in page_with(port, path, 'class="series')
