"""Names that are absent, slow, moved, or have several addresses.

Both proxies run in one namespace, whose only name server is the test's.
"""

import socket
import struct

import pytest

from applications import Sockets, ask, check_echo, check_refused, echoes, receive
from harness import require_tools, wait_until
from proxies import reload, tunnel_status

A_RECORD = 1
NO_SUCH_NAME = 3


class Names:
    """A name server. `hosts` maps a name to its addresses, or to None for no answer at all."""

    def __init__(self):
        self.hosts = {}
        self.asked = []

    def answer(self, query, _):
        end = query.index(0, 12)
        name = query[13:13 + query[12]].decode()
        self.asked.append(name)
        hosts = self.hosts.get(name, [])
        if hosts is None:
            return None
        wanted = hosts if query[end + 2] == A_RECORD else []
        flags = 0x8180 | (0 if hosts else NO_SUCH_NAME)
        return (query[:2] + struct.pack("!5H", flags, 1, len(wanted), 0, 0) + query[12:end + 5]
                + b"".join(struct.pack("!3HIH", 0xC00C, A_RECORD, 1, 0, 4) + socket.inet_aton(host)
                           for host in wanted))


@pytest.fixture
def host(network, pair, processes):
    require_tools("unshare", "mount")
    made = pair.client.namespace = pair.server.namespace = network.host("names")
    config = processes.folder / "resolv.conf"
    config.write_text("nameserver 127.0.0.1\noptions timeout:30\n")
    made.prefix += ["unshare", "--mount", "sh", "-c",
                    'mount --bind "$0" /etc/resolv.conf && exec "$@"', config]
    return made


@pytest.fixture
def names(host, sockets):
    server = Names()
    sockets.udp_server(server.answer, port=53, namespace=host)
    return server


@pytest.fixture
def port(pair, sockets, host):
    """Of an echo service, through a tunnel to server.test."""
    pair.client.tunnel["connect"] = f"server.test:{pair.port}"
    return pair.add_service("echo", sockets.tcp_server(namespace=host))


def test_dns_is_absent_at_first(pair, sockets, host, port):
    pair.server.start()
    pair.client.start().wait_for_log("cannot resolve server.test")
    assert "does not resolve" in tunnel_status(pair.client)["reason"]
    server = Names()
    server.hosts["server"] = ["127.0.0.1"]
    sockets.udp_server(server.answer, port=53, namespace=host)
    wait_until(lambda: echoes(sockets, port, namespace=host))


def test_each_address_of_the_server_is_tried(pair, sockets, host, names, port):
    names.hosts["server"] = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]
    pair.server.tunnel["listen"] = f"127.0.0.4:{pair.port}"
    pair.start()
    assert echoes(sockets, port, namespace=host)


def test_the_server_moves(pair, sockets, host, names, port):
    names.hosts["server"] = ["127.0.0.1"]
    pair.start()
    names.hosts["server"] = ["127.0.0.5"]
    pair.server.tunnel["listen"] = f"127.0.0.5:{pair.port}"
    reload(pair.server)
    wait_until(lambda: echoes(sockets, port, namespace=host))
    assert tunnel_status(pair.client)["peer"] == f"127.0.0.5:{pair.port}"


def test_a_silent_name_server_holds_up_neither_traffic_nor_the_exit(pair, sockets, host, names):
    names.hosts["slow"] = None
    slow = pair.add_service("slow", "slow.test:80")
    port = pair.add_service("echo", sockets.tcp_server(namespace=host))
    pair.start()
    sockets.connect(slow, namespace=host)
    wait_until(lambda: "slow" in names.asked)
    check_echo(sockets.connect(port, namespace=host), 200_000)
    assert pair.server.process.stop() == 0


def test_a_tcp_target_appears_and_moves(pair, sockets, host, names):
    port = pair.add_service("db", "db.test:5432")
    pair.start()
    check_refused(sockets, port, namespace=host)
    pair.server.process.wait_for_log("cannot reach db.test:5432: its name does not resolve")

    def answer():
        try:
            return receive(sockets.connect(port, namespace=host))
        except ConnectionResetError:
            return None

    for address in "127.0.0.3", "127.0.0.4":
        with Sockets() as target:
            target.tcp_server(lambda far: far.sendall(address.encode()), host=address, port=5432,
                              namespace=host)
            names.hosts["db"] = ["127.0.0.2", address]
            assert wait_until(answer) == address.encode()


def test_a_udp_target_has_several_addresses_and_moves(pair, sockets, host, names):
    names.hosts["dns"] = ["127.0.0.2", "127.0.0.3"]
    port = pair.add_service("dns", "dns.test:5353", "udp")
    pair.start()
    sender = sockets.sender(port, namespace=host)
    for address in "127.0.0.3", "127.0.0.4":
        with Sockets() as target:
            target.udp_server(lambda *_: address.encode(), host=address, port=5353, namespace=host)
            names.hosts["dns"] = ["127.0.0.2", address]
            wait_until(lambda: ask(sender, timeout=0.05) == address.encode())
