"""Hosts that grant little: few tasks, and a config folder that cannot be written."""

import atexit
import json
import os
import resource
import shutil
import socket
import tempfile
from pathlib import Path

import pytest

from applications import check_echo, check_refused
from harness import (MARKTUN, SANITIZED, free_port, marktun, require_feature, require_ipv6,
                     require_root, run)
from processes import Processes
from sites import Pair

# Of nobody, so that a limit on the user's tasks counts this test's alone.
USER = 1_000_000 + os.getpid()
STRANGER = USER + 5_000_000


@pytest.fixture
def processes():
    """In a folder that every user can read and only root can write, with the program in it."""
    require_root()
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)  # after a failure's logs have been read
    with Processes(Path(folder)) as group:
        os.chmod(folder, 0o755)
        shutil.copy(MARKTUN, Path(folder) / "marktun")
        yield group


def start_as_user(site, tasks=None):
    def limit():
        if tasks:
            resource.setrlimit(resource.RLIMIT_NPROC, (tasks, tasks))

    os.chown(site.key_file, USER, USER)
    site.process = site.processes.start(site.config.with_name("marktun"), "run", site.write(),
                                        user=USER, group=USER, preexec_fn=limit)
    site.process.wait_for_log("ready")


def ask_as(user, site, *words, **options):
    return run(site.config.with_name("marktun"), *words, site.config, user=user, group=user,
               **options)


@pytest.mark.skipif(SANITIZED, reason="the leak check needs a task of its own")
@pytest.mark.parametrize("tasks", [16, 1])
def test_a_limit_on_tasks_ends_nothing(pair, sockets, tasks):
    target = sockets.tcp_server()
    plain = pair.add_service("plain", target)
    named = [pair.add_service(f"named-{index}", f"localhost:{target}") for index in range(20)]
    start_as_user(pair.server, tasks)
    pair.client.start()
    pair.wait_until_up()
    marktun("status", pair.server.config)
    marktun("reload", pair.server.config)
    check_echo(sockets.connect(plain))
    if tasks > 1:
        check_echo(sockets.connect(named[-1]))
    else:
        check_refused(sockets, named[-1])
        pair.server.process.wait_for_log("raise the limit on tasks")
    assert pair.server.process.stop() == 0


def test_a_proxy_is_found_in_a_read_only_folder(pair):
    start_as_user(pair.server)
    pair.client.start()
    pair.wait_until_up()
    for user in USER, 0:
        status = json.loads(ask_as(user, pair.server, "status", "--json").stdout)
        assert status["pid"] == pair.server.process.pid
        ask_as(user, pair.server, "reload")
    assert "permission denied" in ask_as(STRANGER, pair.server, "status", status=1).stderr
    pair.server.process.kill()
    assert "it is not running" in marktun("status", pair.server.config, status=1).stderr


def test_the_spare_socket_tells_a_stranger_nothing_and_believes_none(pair):
    start_as_user(pair.server)
    prefix = f"@marktun-{pair.server.config.parent.stat().st_dev:x}-" \
             f"{pair.server.config.parent.stat().st_ino:x}-"
    name = next(word for word in Path("/proc/net/unix").read_text().split()
                if word.startswith(prefix))
    script = f"""import socket
end = socket.socket(socket.AF_UNIX)
name = "\\0{name[1:]}"
"""
    read = script + "end.connect(name); print(len(end.recv(1)))"
    assert run("/usr/bin/python3", "-c", read, user=USER).stdout == "1\n"
    assert run("/usr/bin/python3", "-c", read, user=STRANGER).stdout == "0\n"

    pair.server.process.stop()
    pose = script + """end.bind(name); end.listen(); print("ready", flush=True)
end.accept()[0].send(b'{"healthy": true, "tunnels": []}')"""
    pair.server.processes.start("/usr/bin/python3", "-c", pose, user=STRANGER).wait_for_log("ready")
    assert "it is not running" in marktun("status", pair.server.config, status=1).stderr


def test_the_ipv6_wildcard_takes_ipv4_whatever_the_hosts_default(processes, network, sockets):
    require_ipv6()
    require_feature("microhttpd")
    pair = Pair(processes)
    host = pair.client.namespace = pair.server.namespace = network.host("v6only")
    host.sysctl("net.ipv6.bindv6only", 1)
    metrics = free_port()
    pair.server.settings["metrics"] = f"[::]:{metrics}"
    pair.server.tunnel["listen"] = f"[::]:{pair.port}"
    port = pair.add_service("echo", sockets.tcp_server(namespace=host), host="[::]")
    pair.start()
    check_echo(sockets.connect(port, namespace=host))
    scraper = sockets.connect(metrics, namespace=host)
    scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
    assert b" 200 " in scraper.recv(15, socket.MSG_WAITALL)
