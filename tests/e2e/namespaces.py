"""Hosts in network namespaces, joined by veth pairs and to nothing else."""

import contextlib
import ctypes
import json
import os
import secrets

import pytest

from harness import require_root, require_tools, run

CLONE_NEWNET = 0x40000000


def _enter(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


class Namespace:
    def __init__(self, name):
        self.name = name
        self.prefix = ["ip", "netns", "exec", name]

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    def ip(self, *arguments):
        return run("ip", "-n", self.name, *arguments)

    def add_address(self, device, address):
        self.ip("address", "add", address, "dev", device, *(["nodad"] if ":" in address else []))

    @contextlib.contextmanager
    def entered(self):
        """Sockets and threads that this thread makes meanwhile belong to the namespace for good."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as away:
            _enter(away)
            try:
                yield
            finally:
                _enter(home)

    def sysctl(self, name, value):
        with self.entered(), open("/proc/sys/" + name.replace(".", "/"), "w") as setting:
            setting.write(str(value))

    def nft(self, rules):
        require_tools("nft")
        self.run("nft", "-f", "-", input=rules)

    def nft_counters(self):
        """The packets of each named counter."""
        items = json.loads(self.run("nft", "-j", "list", "counters").stdout)["nftables"]
        return {item["counter"]["name"]: item["counter"]["packets"]
                for item in items if "counter" in item}


class Network:
    """On leaving, deletes its namespaces. Skips the test where none can be made."""

    def __init__(self):
        require_root()
        require_tools("ip")
        self.namespaces = []

    def host(self, name):
        namespace = Namespace(f"marktun-{secrets.token_hex(4)}-{name}")
        made = run("ip", "netns", "add", namespace.name, status=None)
        if made.returncode != 0:
            pytest.skip(f"cannot make a network namespace: {made.stderr.strip()}")
        self.namespaces.append(namespace)
        namespace.ip("link", "set", "lo", "up")
        return namespace

    def link(self, a, a_address, b, b_address, device="eth0", b_device=None, segment=False):
        """Joins two hosts; the addresses are like "192.0.2.1/24".

        With `segment`, a GSO batch is split before it crosses, so that the far side's firewall
        and captures see single packets as on a real wire.
        """
        b_device = b_device or device
        a.ip("link", "add", device, "type", "veth", "peer", "name", b_device, "netns", b.name)
        for host, name, address in (a, device, a_address), (b, b_device, b_address):
            host.add_address(name, address)
            host.ip("link", "set", name, *(["gso_max_segs", 1] if segment else []), "up")

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for namespace in self.namespaces:
            run("ip", "netns", "delete", namespace.name)
