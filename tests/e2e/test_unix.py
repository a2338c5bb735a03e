"""Unix sockets as a TCP service's listen and target."""

import socket
import stat
import threading

import pytest

from applications import MIB, check_echo, check_refused, digest, receive
from harness import PATIENCE, marktun
from proxies import wait_for_service


@pytest.fixture
def paths(pair, tmp_path_factory):
    """Of a service's listen and target, short enough for sockets."""
    folder = tmp_path_factory.mktemp("u")
    pair.add_service("db", f"unix://{folder}/far")
    pair.client.sections["service db"]["listen"] = f"unix:{folder}/near"
    return folder / "near", folder / "far"


def open_unix(sockets):
    made = sockets.enter_context(socket.socket(socket.AF_UNIX))
    made.settimeout(PATIENCE)
    return made


def listen(sockets, path, backlog=16):
    made = open_unix(sockets)
    made.bind(str(path))
    made.listen(backlog)
    return made


def connect(sockets, path):
    made = open_unix(sockets)
    made.connect(str(path))
    return made


def test_bytes_and_ends_pass_both_ways(pair, sockets, paths):
    listener = listen(sockets, paths[1])
    pair.start()
    near = connect(sockets, paths[0])
    near.sendall(b"question")
    near.shutdown(socket.SHUT_WR)
    far = sockets.accept(listener)
    assert receive(far) == b"question"
    answer = bytes(range(256)) * (8 * MIB // 256)
    writer = threading.Thread(target=lambda: (far.sendall(answer), far.close()))
    writer.start()
    assert digest(receive(near)) == digest(answer)
    writer.join()
    for site in pair.client, pair.server:
        wait_for_service(site, "db", open_connections=0, errors=0)


def test_a_target_with_a_full_queue_is_waited_for(pair, sockets, paths):
    listener = listen(sockets, paths[1], backlog=0)
    pair.start()
    for index in range(5):
        connect(sockets, paths[0]).sendall(bytes([index]))
    wait_for_service(pair.server, "db", connections=5)
    assert {sockets.accept(listener).recv(1)[0] for _ in range(5)} == set(range(5))


def test_a_missing_target_is_named(pair, sockets, paths):
    port = pair.add_service("tcp", f"unix:{paths[1]}")
    pair.start()
    check_refused(sockets, port)
    pair.server.process.wait_for_log(f"cannot reach unix:{paths[1]}: No such file")


def test_the_file_is_private_and_cleaned_up(pair, sockets, paths):
    path = paths[0]
    pair.server.sections["service db"]["target"] = f"127.0.0.1:{sockets.tcp_server()}"
    pair.server.start()
    pair.client.start(umask=0).kill()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    pair.client.start(umask=0o077)
    held = connect(sockets, path)
    check_echo(held)

    path.unlink()
    pair.client.sections["service db"]["socket_mode"] = "0660"
    marktun("reload", pair.client.write())
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    check_echo(connect(sockets, path))
    check_echo(held)
    assert pair.client.process.stop() == 0
    assert not path.exists()


def test_nothing_else_is_replaced(pair, sockets, paths):
    paths[0].write_text("precious")
    assert "no socket is in the way" in marktun("run", pair.client.write(), status=1).stderr
    assert paths[0].read_text() == "precious"
    paths[0].unlink()
    listen(sockets, paths[0])
    assert "another process is listening" in marktun("run", pair.client.config, status=1).stderr
    connect(sockets, paths[0])


@pytest.mark.parametrize("keys, cause", [
    ({"listen": "unix:/a", "protocol": "udp"}, "TCP services only"),
    ({"listen": "unix:"}, "must follow"),
    ({"listen": "unix:@a"}, "abstract"),
    ({"listen": "unix:/" + "a" * 107}, "at most 107 bytes"),
    ({"listen": "unix:/taken"}, "the socket is taken: [service first]"),
    ({"listen": "unix:/control"}, "control socket"),
    ({"listen": "/run/a.sock"}, "unix:PATH"),
    ({"target": "unix:/a", "socket_mode": "0666"}, "belongs with"),
    ({"listen": "unix:/a", "socket_mode": "rw"}, "not a mode"),
])
def test_mistakes(pair, keys, cause):
    pair.client.settings["control"] = "/control"
    pair.client.sections.update({"service first": {"listen": "unix:/taken"}, "service db": keys})
    assert cause in marktun("check", pair.client.write(), status=2).stderr
