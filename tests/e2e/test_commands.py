"""Commands find their own proxy and no other, however many run at once."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import MARKTUN, marktun, require_root, require_tools, wait_until
from processes import Processes
from proxies import status
from sites import Pair

STRANGER = 65534
AS_STRANGER = ["setpriv", f"--reuid={STRANGER}", f"--regid={STRANGER}", "--clear-groups"]

# It says that every reload has worked.
IMPOSTOR = """
import itertools, json, signal, socket, sys
signal.signal(signal.SIGHUP, signal.SIG_IGN)
with socket.socket(socket.AF_UNIX) as listener:
    listener.bind(sys.argv[1])
    listener.listen()
    print("ready", flush=True)
    for count in itertools.count():
        answer = {"healthy": True, "tunnels": [], "services": [], "reloads": count, "pid": 1}
        with listener.accept()[0] as reader:
            try:
                reader.sendall(json.dumps(answer).encode() + b"\\n")
            except OSError:
                pass
"""


@pytest.fixture
def shared():
    """Processes in a folder that anyone may write to."""
    require_root()
    require_tools("setpriv")
    with tempfile.TemporaryDirectory(prefix="marktun-shared-") as folder:
        os.chmod(folder, 0o1777)
        with Processes(Path(folder)) as group:
            yield group


@pytest.mark.parametrize("place", ["name", "folder"])
def test_another_users_socket_is_not_believed(shared, place):
    site = Pair(shared).client
    path = site.config.with_suffix(".sock")
    if place == "folder":
        path = site.settings["control"] = shared.folder / "theirs" / "control"
        path.parent.mkdir()
        os.chown(path.parent, STRANGER, STRANGER)
    shared.start(*AS_STRANGER, sys.executable, "-c", IMPOSTOR, path).wait_for_log("ready")
    for command in "status", "reload":
        assert "another user holds" in marktun(command, site.write(), status=1).stderr

    if place == "name":
        site.start()
        marktun("reload", site.config)
        assert (status(site)["pid"], status(site)["reloads"]) == (site.process.pid, 1)


def test_another_users_link_to_some_other_proxy_is_not_followed(shared):
    pair = Pair(shared)
    pair.server.start()
    link = pair.client.config.with_suffix(".sock")
    link.symlink_to(pair.server.config.with_suffix(".sock"))
    os.lchown(link, STRANGER, STRANGER)
    assert "another user holds" in marktun("reload", pair.client.write(), status=1).stderr


@pytest.mark.parametrize("owns", ["key", "folder"])
def test_root_believes_a_proxy_that_runs_as_a_plain_user(shared, owns):
    site = Pair(shared).client
    os.chown(site.key_file, STRANGER, STRANGER)
    if owns == "folder":
        private = shared.folder / "run"
        private.mkdir(0o755)
        (private / "service").mkdir()
        os.chown(private / "service", STRANGER, STRANGER)
        site.settings["control"] = private / "service" / "control"
    program = shutil.copy(MARKTUN, shared.folder / "program")
    proxy = shared.start(*AS_STRANGER, program, "run", site.write())
    proxy.wait_for_log("ready")
    if owns == "folder":
        os.chown(site.key_file, 0, 0)
    assert status(site)["pid"] == proxy.pid


def test_a_command_that_has_to_read_the_key_dumps_no_core(shared):
    site = Pair(shared).client
    path = site.config.with_suffix(".sock")
    shared.start(*AS_STRANGER, sys.executable, "-c", IMPOSTOR, path).wait_for_log("ready")
    site.tunnel["private_key_file"] = "/dev/stdin"
    process = shared.start(MARKTUN, "status", site.write(), stdin=subprocess.PIPE)

    def core_limits():
        lines = Path(f"/proc/{process.pid}/limits").read_text().splitlines()
        return next(line.split()[4:6] for line in lines if line.startswith("Max core"))
    with process.popen.stdin:
        wait_until(lambda: core_limits() == ["0", "0"], "no core dumps")


def test_forty_commands_wait_their_turn(pair, processes):
    for index in range(600):
        pair.client.sections[f"service {index:060}"] = {"target": "127.0.0.1:9"}
    pair.client.start()
    commands = [processes.start(MARKTUN, *words, pair.client.config)
                for words in [["status", "--json"], ["reload"]] * 20]
    for asker, reloader in zip(commands[::2], commands[1::2]):
        asker.wait()
        assert len(json.loads(asker.log())["services"]) == 600
        assert (reloader.wait(), reloader.log()) == (0, "reloaded\n")


def test_a_hangup_during_the_start_waits(pair, processes):
    require_root()  # to see the descriptors of a protected process
    text = pair.client.key_file.read_text()
    pair.client.key_file.unlink()
    os.mkfifo(pair.client.key_file, 0o600)
    writer = os.open(pair.client.key_file, os.O_RDWR)
    proxy = processes.start(MARKTUN, "run", pair.client.write())

    def reads_key():
        files = Path(f"/proc/{proxy.pid}/fd").iterdir()
        return any(os.path.realpath(file) == str(pair.client.key_file) for file in files)
    wait_until(reads_key, "the proxy to open its key")
    proxy.send_signal(signal.SIGHUP)
    pair.client.key_file.unlink()
    pair.client.key_file.write_text(text)
    os.write(writer, text.encode())
    os.close(writer)
    proxy.wait_for_log("reloaded")


def test_forty_readers_all_get_their_answer(pair, tmp_path):
    for index in range(1200):
        pair.client.sections[f"service {index:060}"] = {"target": "127.0.0.1:9"}
    pair.client.settings["control"] = tmp_path / "s"
    pair.client.start()

    def read(_):
        with socket.socket(socket.AF_UNIX) as reader:
            reader.connect(str(tmp_path / "s"))
            return reader.makefile("rb").read().endswith(b"]}\n")
    with ThreadPoolExecutor(40) as threads:
        assert all(threads.map(read, range(40)))
