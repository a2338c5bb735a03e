"""Proxies that start in any order, fail to start, stop, and are killed."""

import signal
import socket
from pathlib import Path

import pytest

from applications import ask, check_echo, check_reset, echoes, port_of, receive
from harness import SANITIZED, marktun, wait_until
from proxies import memory, tunnel_status, wait_for_service
from sites import make_key


def open_connection(sockets, port, listener):
    near, far = sockets.connect(port), sockets.accept(listener)
    near.sendall(b"x")
    assert receive(far, 1) == b"x"
    return near, far


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("victim", ["client", "server"])
def test_kill_and_restart(pair, sockets, victim, reverse):
    listener = sockets.listen()
    old = pair.add_service("old", port_of(listener), reverse=reverse)
    new = pair.add_service("new", sockets.tcp_server(), reverse=reverse)
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp", reverse)
    pair.start()
    ends = open_connection(sockets, old, listener)
    sender = sockets.sender(datagrams)
    assert ask(sender)

    site = getattr(pair, victim)
    site.process.kill()
    site.start()
    wait_until(lambda: echoes(sockets, new), "a new connection")
    for end in ends:
        check_reset(end)
    assert ask(sender) == b"hello"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("leaver, stayer", [("client", "server"), ("server", "client")])
def test_a_stop_tells_the_peer(pair, sockets, leaver, stayer, number):
    """The peer would take dead_after to notice by itself, which is longer than the test waits."""
    pair.configure(dead_after="10m", observe="yes")
    listener = sockets.listen()
    port = pair.add_service("plain", port_of(listener))
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp")
    pair.start()
    ends = open_connection(sockets, port, listener)
    assert ask(sockets.sender(datagrams))
    assert getattr(pair, leaver).process.stop(number) == 0
    for end in ends:
        check_reset(end)
    assert tunnel_status(getattr(pair, stayer))["state"] == "down"


def test_a_connection_waits_for_an_absent_server(pair, sockets):
    port = pair.add_service("echo", sockets.tcp_server())
    pair.client.start()
    connection = sockets.connect(port)
    wait_for_service(pair.client, "echo", open_connections=1)
    pair.server.start()
    check_echo(connection)


@pytest.mark.parametrize("wrong", ["client", "server", "preshared"])
def test_a_wrong_key_opens_nothing_and_both_logs_hint(pair, processes, sockets, wrong):
    listener = sockets.listen()
    port = pair.add_service("private", port_of(listener))
    stranger = make_key(processes.folder / "other.key")
    if wrong == "preshared":
        pair.client.tunnel["preshared_key_file"] = "other.key"
    else:
        getattr(pair, wrong).tunnel["peer_public_key"] = stranger
    pair.server.start()
    pair.client.start()
    sockets.connect(port).sendall(b"secret")
    for site in pair.client, pair.server:
        site.process.wait_for_log("key")
        assert ": up" not in site.process.log()
        assert site.key_file.read_text().strip() not in site.process.log()
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        listener.accept()


def test_a_port_in_use_stops_the_start(pair, sockets):
    sockets.bind(socket.SOCK_DGRAM, port=pair.port)
    error = marktun("run", pair.server.write(), status=1).stderr
    assert f"tunnel link: cannot listen on 127.0.0.1:{pair.port}: Address already in use" in error
    assert "ready:" not in error


def test_a_bad_config_is_a_usage_error(pair):
    pair.server.tunnel["lisen"] = "x"
    assert f"{pair.server.config}:" in marktun("run", pair.server.write(), status=2).stderr


def test_an_idle_proxy_is_small_and_leaves_no_core(pair):
    pair.configure(observe="yes")
    process = pair.start().server.process
    limits = Path(f"/proc/{process.pid}/limits").read_text().splitlines()
    assert next(line for line in limits if "core file" in line).split()[4:6] == ["0", "0"]
    assert SANITIZED or memory(process, "RssAnon") < 4 << 20
