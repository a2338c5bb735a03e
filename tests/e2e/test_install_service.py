"""The packaged unit under a real systemd, which runs in namespaces of its own."""

import json
import os
import secrets
import shutil
import time
from pathlib import Path

import pytest

from applications import check_echo
from harness import MARKTUN, SOURCE, require_tools, run, wait_until

pytestmark = pytest.mark.skipif(
    not os.environ.get("MARKTUN_TEST_PACKAGES"),
    reason="boots systemd; set MARKTUN_TEST_PACKAGES=1, as .ci/run does")

UNIT = "marktun@link"
CONFIG = "/etc/marktun/link.ini"
UNITS = {
    "sysinit.target": "[Unit]\nDefaultDependencies=no\n",
    "marktun@.service.d/test.conf": "[Service]\nLoadCredential=key:/etc/secret.key\n"
                                    "StandardOutput=append:/etc/log\nTimeoutStopSec=1\n",
}


def fill_folder(folder):
    """Returns what will be /etc."""
    etc = folder / "etc"
    (folder / "root").mkdir()
    run("cmake", "--install", Path(MARKTUN).parent, "--prefix", "/opt",
        env={**os.environ, "DESTDIR": folder})
    (folder / "opt").rename(folder / "prefix")
    for name, text in UNITS.items():
        (etc / "systemd/system" / name).parent.mkdir(parents=True, exist_ok=True)
        (etc / "systemd/system" / name).write_text(text)
    shutil.copy(folder / "prefix/lib/systemd/system/marktun@.service", etc / "systemd/system")
    (etc / "marktun").mkdir()
    (etc / "passwd").write_text("root:x:0:0::/:/bin/sh\nmarktun:x:990:990::/:/bin/false\n")
    (etc / "group").write_text("root:x:0:\nmarktun:x:990:\n")
    (etc / "machine-id").write_text(secrets.token_hex(16) + "\n")
    return etc


@pytest.fixture
def cgroup(network):
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    home = next((Path(mount[1]) for mount in mounts if mount[2] == "cgroup2"), None)
    if not home or not os.access(home, os.W_OK) or not Path("/lib").is_symlink():
        pytest.skip("needs a cgroup2 hierarchy that can be written, and a merged /usr")
    made = home / f"marktun-test-{secrets.token_hex(4)}"
    made.mkdir()
    yield made
    wait_until(lambda: "populated 0" in (made / "cgroup.events").read_text())
    for folder, _, _ in os.walk(made, topdown=False):
        os.rmdir(folder)


class Machine:
    def __init__(self, processes, host, cgroup):
        self.etc = fill_folder(processes.folder)
        self.process = processes.start(
            "unshare", "--fork", "--kill-child", "--pid", "--mount", "--uts", "--ipc", "--cgroup",
            SOURCE / "tests/e2e/boot-systemd.sh", processes.folder, namespace=host,
            preexec_fn=lambda: (cgroup / "cgroup.procs").write_text("0"))
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children")

        def booted():
            assert self.process.running(), self.process.log()
            self.pid = children.read_text().strip()
            return self.pid and Path(f"/proc/{self.pid}/comm").read_text() == "systemd\n" and \
                self.run("systemctl", "is-active", "sysinit.target", status=None).returncode == 0
        wait_until(booted, "systemd")

    def run(self, *command, **options):
        return run("nsenter", "--target", self.pid, "--all", *command, **options)

    def show(self, name):
        return self.run("systemctl", "show", "--value", "-p", name, UNIT).stdout.strip()


@pytest.fixture
def machine(cgroup, network, processes, pair):
    require_tools("systemctl", "unshare", "nsenter", "setpriv", "cmake")
    host = pair.client.namespace = network.host("systemd")
    made = Machine(processes, host, cgroup)
    yield made
    made.process.kill()


def test_the_unit_starts_reloads_and_drains(machine, pair, sockets):
    host = pair.client.namespace
    port = pair.add_service("echo", sockets.tcp_server(namespace=host))
    server = pair.server
    server.key_file.rename(machine.etc / "secret.key")
    server.config = machine.etc / "marktun/link.ini"
    server.tunnel["private_key_file"] = "${CREDENTIALS_DIRECTORY}/key"
    server.settings["drain_timeout"] = "1m"
    server.sections["service low"] = {"listen": "127.0.0.1:80"}
    server.write()
    machine.run("systemctl", "start", UNIT)
    log = (machine.etc / "log").read_text
    assert json.loads(machine.run("/opt/bin/marktun", "status", "--json", CONFIG, status=1).stdout)
    pair.client.start()
    connection = sockets.connect(port, namespace=host)
    check_echo(connection)
    assert "key file" not in log()

    server.sections["service low"]["listen"] = f"127.0.0.1:{port}"
    server.write()
    assert machine.run("systemctl", "reload", UNIT, status=None).returncode != 0
    assert "old config runs on: service low: cannot listen" in log()
    del server.sections["service low"]
    server.write()
    machine.run("systemctl", "reload", UNIT)

    machine.run("systemctl", "stop", "--no-block", UNIT)
    wait_until(lambda: "draining" in log())
    asked = time.monotonic()
    while time.monotonic() < asked + 2:  # past TimeoutStopSec
        check_echo(connection)
        assert machine.show("ActiveState") == "deactivating"
    connection.close()
    wait_until(lambda: machine.show("ActiveState") == "inactive")
    assert machine.show("Result") == "success"

    server.tunnel["marks"] = "nonsense"
    server.write()
    assert machine.run("systemctl", "start", UNIT, status=None).returncode != 0
