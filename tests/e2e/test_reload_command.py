"""`marktun reload` tells the result, and systemd is told when the proxy is ready."""

import os
import socket

import pytest

from applications import check_echo, port_of
from harness import PATIENCE, free_port, marktun
from proxies import status


def test_it_returns_once_the_config_is_in_force(pair, sockets):
    pair.start()
    port = pair.add_service("echo", sockets.tcp_server())
    for site in pair.server, pair.client:
        assert marktun("reload", site.write()).stdout == "reloaded\n"
    check_echo(sockets.connect(port))


@pytest.mark.parametrize("fault, cause", [
    (b"[service x]\nlisen = 1", "link-client.ini:7: unknown key 'lisen'"),
    (b"[service x]\n\xe9t\xe9 = 1", r"unknown key '\xe9t\xe9'"),
    (b"\0\0\0\x01", "link-client.ini:"),
    (b"[service x]\nlisten = 127.0.0.1:TAKEN", "Address already in use"),
])
def test_a_refusal_comes_with_its_cause(pair, sockets, fault, cause):
    pair.client.start()
    taken = str(port_of(sockets.listen())).encode()
    with open(pair.client.config, "ab") as config:
        config.write(fault.replace(b"TAKEN", taken))
    assert cause in marktun("reload", pair.client.config, status=1).stderr
    pair.client.write()
    assert cause in marktun("status", pair.client.config, status=1).stdout
    marktun("reload", pair.client.config)
    assert "reload_error" not in status(pair.client)


def test_it_follows_a_control_socket_that_moves(pair, tmp_path):
    pair.client.start()
    pair.client.settings["control"] = tmp_path / "elsewhere"
    marktun("reload", pair.client.write())
    assert (tmp_path / "elsewhere").is_socket()


def test_without_a_proxy(pair, tmp_path):
    assert "it is not running" in marktun("reload", pair.client.write(), status=1).stderr
    assert "cannot read the config" in marktun("reload", tmp_path / "none.ini", status=2).stderr


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_is_told(pair, sockets, tmp_path, abstract):
    name = f"@marktun-test-notify-{free_port()}" if abstract else str(tmp_path / "notify")
    port = pair.add_service("echo", 9)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(PATIENCE)
        pair.client.start(env={**os.environ, "NOTIFY_SOCKET": name})
        assert manager.recv(100) == b"READY=1"
        sockets.connect(port)
        assert pair.client.process.stop() == 0
        assert manager.recv(100).startswith(b"STOPPING=1")
