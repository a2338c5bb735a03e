"""Datagrams arrive whole and once, and replies reach their sender."""

import random
import socket
import struct

import pytest

from applications import BLOCK, ask, port_of
from harness import free_port, require_ipv6, wait_until
from proxies import reload, wait_for_service

SIZES = [0, 1, 64, 1100, *range(1380, 1480), 9000, 32768, 65506, 65507]
UDP_SEGMENT = 103


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("written, host", [
    ("127.0.0.1", "127.0.0.1"), ("[::1]", "::1"), ("localhost", "127.0.0.1")])
def test_every_size(pair, sockets, written, host, reverse):
    if ":" in host:
        require_ipv6()
    pair.set_server_host(written)
    target = f"{written}:{sockets.udp_server(host=host)}"
    port = pair.add_service("echo", target, "udp", reverse, written)
    pair.start()
    sender = sockets.sender(port, host)
    for size in SIZES:
        data = random.Random(size).randbytes(size)
        assert ask(sender, data) == data, f"{size} bytes"


def test_bursts_keep_their_boundaries(pair, sockets):
    """Batching merges datagrams on every leg; each must come out as it went in, and only once."""
    target = sockets.bind(socket.SOCK_DGRAM)
    port = pair.add_service("sink", port_of(target), "udp")
    pair.start()
    sender = sockets.sender(port)
    chance = random.Random(3)
    for _ in range(20):
        sent = [chance.randbytes(chance.choice([0, 0, 7, 500, 500, 500, 3000])) for _ in range(30)]
        for data in sent:
            sender.send(data)
        merged = [chance.randbytes(size) for size in [400] * 20 + [33]]
        sender.sendmsg(merged, [(socket.IPPROTO_UDP, UDP_SEGMENT, struct.pack("H", 400))])
        assert [target.recv(BLOCK) for _ in sent + merged] == sent + merged


def test_replies_reach_the_right_sender_and_service(pair, sockets):
    ports = [pair.add_service(name, sockets.udp_server(lambda data, _, n=name: n.encode() + data),
                              "udp", reverse=name == "c") for name in "abc"]
    pair.start()
    senders = [(name, sockets.sender(port)) for name, port in zip("abc", ports) for _ in range(20)]
    for index, (_, sender) in enumerate(senders):
        sender.send(b"%d" % index)
    for index, (name, sender) in enumerate(senders):
        assert sender.recv(BLOCK).decode() == f"{name}{index}"


def test_a_target_can_answer_many_times(pair, sockets):
    target = sockets.bind(socket.SOCK_DGRAM)
    port = pair.add_service("feed", port_of(target), "udp")
    pair.start()
    sender = sockets.sender(port)
    sender.send(b"subscribe")
    _, source = target.recvfrom(BLOCK)
    sockets.bind(socket.SOCK_DGRAM).sendto(b"from a stranger", source)
    for index in range(50):
        target.sendto(b"%d" % index, source)
    assert [int(sender.recv(BLOCK)) for _ in range(50)] == list(range(50))


@pytest.mark.parametrize("wildcard", ["0.0.0.0", "[::]"])
def test_replies_leave_from_the_address_contacted(pair, sockets, wildcard):
    if ":" in wildcard:
        require_ipv6()
    port = pair.add_service("echo", sockets.udp_server(), "udp", host=wildcard)
    pair.start()
    sender = sockets.bind(socket.SOCK_DGRAM)
    for host in "127.0.0.1", "127.0.0.2", "127.9.9.9", "127.0.0.2":
        sender.sendto(b"hello", (host, port))
        assert sender.recvfrom(BLOCK) == (b"hello", (host, port))


def test_idle_state_expires_and_the_next_datagram_works(pair, sockets):
    port = pair.add_service("echo", sockets.udp_server(), "udp", idle_timeout="2s")
    pair.start()
    sender = sockets.sender(port)
    assert ask(sender) == b"hello"
    for site in pair.client, pair.server:
        wait_for_service(site, "echo", connections=1, open_connections=0)
    assert ask(sender) == b"hello"


def test_a_sender_keeps_its_source_port(pair, sockets):
    port = pair.add_service("who", sockets.udp_server(lambda _, source: b"%d" % source[1]), "udp")
    pair.start()
    first, second = sockets.sender(port), sockets.sender(port)
    assert ask(first) == ask(first) != ask(second)


def test_the_first_datagram_after_the_target_returns_works(pair, sockets):
    target = free_port()
    port = pair.add_service("late", target, "udp")
    pair.start()
    sender = sockets.sender(port)
    sender.send(b"lost")
    pair.server.process.wait_for_log(f"service late: cannot reach 127.0.0.1:{target}")
    sockets.udp_server(port=target)
    assert ask(sender) == b"hello"


@pytest.mark.parametrize("end", ["client", "server"])
def test_max_connections_caps_senders(pair, sockets, end):
    port = pair.add_service("echo", sockets.udp_server(), "udp")
    site = getattr(pair, end)
    site.sections["service echo"].update(max_connections=2)
    pair.start()
    first, second, third = (sockets.sender(port) for _ in range(3))
    assert ask(first) and ask(second)
    third.send(b"refused")
    wait_for_service(site, "echo", refusals=1)
    assert ask(first) == b"hello"
    site.sections["service echo"]["idle_timeout"] = "1s"
    reload(site)
    assert wait_until(lambda: ask(third, timeout=0.1)) == b"hello"


def test_a_datagram_never_reaches_a_tcp_service_of_its_name(pair, sockets):
    target = sockets.bind(socket.SOCK_DGRAM)
    port = pair.add_service("private", port_of(target), "udp")
    pair.server.sections["service private"]["protocol"] = "tcp"
    pair.start()
    sockets.sender(port).send(b"hello")
    pair.server.process.wait_for_log("the peer asked for 'private'")
    target.setblocking(False)
    with pytest.raises(BlockingIOError):
        target.recv(BLOCK)
