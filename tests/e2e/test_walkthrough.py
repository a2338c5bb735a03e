"""Follows "The first tunnel" of docs/guide/two-sites.md word for word, as a user without root.

    ams 192.0.2.1 ------ veth ------ 192.0.2.2 fra.example.net, with Redis on its loopback

Each `HOST$ command` line runs in that host's namespace and home, and must succeed and print the
lines that follow it. Only scp is stood in for, as the hosts have no SSH server.
"""

import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import MARKTUN, SOURCE, require_tools, run

USER = 65534
SERVER_NAME = "fra.example.net"
SCP = f"""#!/bin/bash
[[ ${{*: -1}} == {SERVER_NAME}: ]] && cp -- "${{@:1:$#-1}}" "$HOME/../fra/"
"""


def read_steps():
    """Each step's host, command and expected lines."""
    page = (SOURCE / "docs/guide/two-sites.md").read_text()
    section = re.search(r"(?ms)^## The first tunnel$(.*?)(^## |\Z)", page)[1]
    blocks = "".join(re.findall(r"(?ms)^```console\n(.*?)^```", section))
    steps = re.findall(r"(?ms)^(\w+)\$ (.*?)\n(.*?)(?=^\w+\$ |\Z)", blocks)
    return [(host, command, output.splitlines()) for host, command, output in steps]


@pytest.fixture
def world(network):
    """A folder that the user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory(prefix="marktun-") as name:
        folder = Path(name)
        (folder / "bin").mkdir()
        shutil.copy(MARKTUN, folder / "bin/marktun")
        (folder / "bin/scp").write_text(SCP)
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n192.0.2.2 {SERVER_NAME}\n")
        for path in folder, *folder.rglob("*"):
            path.chmod(0o755)
        yield folder


class Host:
    def __init__(self, name, network, world):
        self.namespace = network.host(name)
        self.world = world
        self.home = world / name
        self.home.mkdir()
        os.chown(self.home, USER, USER)

    def as_user(self, command):
        # `ip netns exec` gives each command mounts of its own, so only it sees these host names.
        return [*self.namespace.prefix,
                "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', self.world / "hosts",
                "setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups",
                "env", "-i", "-C", self.home, f"HOME={self.home}",
                f"PATH={self.world}/bin:/usr/local/bin:/usr/bin:/bin", "sh", "-c", command]


def test_two_sites(world, network, processes):
    require_tools("redis-server", "redis-cli", "setpriv", "mount")
    hosts = {name: Host(name, network, world) for name in ("ams", "fra")}
    network.link(hosts["ams"].namespace, "192.0.2.1/24", hosts["fra"].namespace, "192.0.2.2/24")
    assert run(*hosts["ams"].as_user("id -u")).stdout == f"{USER}\n"
    redis = processes.start(*hosts["fra"].as_user("exec redis-server --bind 127.0.0.1 --save ''"),
                            name="redis")
    redis.wait_for_log("Ready to accept")

    proxies, printed = [], {}
    for name, command, expected in read_steps():
        if command.endswith(" &"):
            proxies.append(processes.start(*hosts[name].as_user(f"exec {command[:-2]}"), name=name))
            proxies[-1].wait_for_log("ready")
            continue
        # redis-cli formats its answers as in the guide only for a terminal, or when told to.
        result = run(*hosts[name].as_user(f'alias redis-cli="redis-cli --no-raw"\n{command}'))
        assert [line for line in expected if line not in result.stdout.splitlines()] == []
        printed[" ".join(command.split()[:2])] = result.stdout

    assert run(*hosts["fra"].as_user("redis-cli get greeting")).stdout == "hello\n"
    assert re.search(r"\bup\b", printed["marktun status"]) and "redis" in printed["marktun status"]
    assert not list(hosts["ams"].home.glob("*server*"))
    assert len(proxies) == 2
    for proxy in proxies:
        # The kernel gives root the memory of a process that must not be dumped or traced.
        assert os.stat(f"/proc/{proxy.pid}/mem").st_uid == 0
        assert "warning" not in proxy.log() and proxy.stop() == 0
