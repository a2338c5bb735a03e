"""Port ranges, a service's max_rate, and what a released peer makes of the new services."""

import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from applications import ask, check_echo, check_refused, pour, receive
from campus import address, wrap
from harness import free_ports
from proxies import (reload, service_status, status, tunnel_status, wait_for_failure,
                     wait_for_service)
from release import each_release, released_program

COUNT = 20
PROTOCOLS = ("tcp", "udp")


def add_range(pair, sockets, count=COUNT):
    """Each target says which it is. Returns the first port to use."""
    listen, target = free_ports(count), free_ports(count)
    for index in range(count):
        sockets.tcp_server(lambda connection, index=index: connection.sendall(bytes([index])),
                           port=target + index)
        sockets.udp_server(lambda data, sender, index=index: bytes([index]), port=target + index)
    for protocol in PROTOCOLS:
        for site, key, first in (pair.client, "listen", listen), (pair.server, "target", target):
            site.sections[f"service {protocol}"] = {
                "protocol": protocol, key: f"127.0.0.1:{first}-{first + count - 1}"}
    return listen


def test_ranges_map_in_order_and_are_one_service(pair, sockets):
    first = add_range(pair, sockets)
    pair.start()
    one_sender = sockets.bind(socket.SOCK_DGRAM)
    for index in range(COUNT):
        assert receive(sockets.connect(first + index)) == bytes([index])
        one_sender.sendto(b"?", ("127.0.0.1", first + index))
        assert one_sender.recvfrom(9) == (bytes([index]), ("127.0.0.1", first + index))
    shown = [(each["listen"], each["connections"]) for each in status(pair.client)["services"]]
    assert shown == [(f"127.0.0.1:{first}-{first + COUNT - 1}", COUNT)] * 2


@pytest.mark.parametrize("length", [1, COUNT - 1])
def test_ranges_of_different_lengths_reach_nothing(pair, sockets, length):
    first = add_range(pair, sockets)
    pair.start()
    sender = sockets.sender(first + COUNT - 1)
    assert ask(sender) == bytes([COUNT - 1])
    start = first + COUNT - length
    for protocol in PROTOCOLS:
        pair.client.sections[f"service {protocol}"]["listen"] = (
            f"127.0.0.1:{start}-{first + COUNT - 1}")
    reload(pair.client)
    check_refused(sockets, start)
    sender.send(b"?")
    for protocol in PROTOCOLS:
        wait_for_failure(pair.client, protocol, f"listen has {length}, and target {COUNT}")
    assert service_status(pair.server, "udp")["written_datagrams"] == 1


def check_unsupported(pair, names):
    for name in names:
        wait_for_failure(pair.client, name, "runs a version without port ranges and intercept")
    tunnel = tunnel_status(pair.server)
    assert (tunnel["flows"], tunnel["protocol_errors"]) == (1, 0)
    assert all(service["connections"] == 0 for service in status(pair.server)["services"]
               if service["name"] in names)


@each_release()
def test_a_released_peer_is_not_asked_for_a_range(pair, sockets, release):
    first = add_range(pair, sockets, 2)
    for protocol in PROTOCOLS:
        section = pair.server.sections[f"service {protocol}"]
        section["target"] = section["target"].partition("-")[0]
    plain = pair.add_service("plain", sockets.tcp_server())
    pair.server.program = released_program(release)
    # This work waits for the tunnel, so it is taken before the peer's version is known.
    pair.client.start()
    early = sockets.connect(first + 1)
    sockets.sender(first + 1).send(b"?")
    pair.server.start()
    with pytest.raises(ConnectionResetError):
        early.recv(1)
    check_refused(sockets, first + 1)
    sockets.sender(first + 1).send(b"?")
    check_echo(sockets.connect(plain))
    check_unsupported(pair, PROTOCOLS)


@each_release()
def test_a_released_peer_is_not_asked_for_an_address(campus, sockets, release):
    pair = wrap(campus.pair(), 80)
    for protocol in PROTOCOLS:
        pair.server.sections[f"service {protocol}"] = {"protocol": protocol,
                                                       "target": "127.0.0.1:80"}
    pair.server.program = shutil.copy(released_program(release), campus.processes.folder)
    pair.start()
    sockets.sender(80, address(2, 2), campus.hosts[1]).send(b"?")
    check_refused(sockets, 80, host=address(2, 2), namespace=campus.hosts[1])
    check_unsupported(pair, PROTOCOLS)
    assert campus.plain_packets() == 0


RATE = 1_000_000  # bytes a second
BURST = 0.1 * RATE + 4 * 4000


def test_max_rate_holds_for_all_of_a_services_connections_and_for_no_other(pair, sockets):
    capped = pair.add_service("capped", sockets.tcp_server(pour), max_rate="8Mbit")
    free = pair.add_service("free", sockets.tcp_server())
    pair.start()
    began = time.monotonic()
    with ThreadPoolExecutor(4) as pool:
        readers = [pool.submit(receive, sockets.connect(capped), RATE // 4) for _ in range(4)]
        check_echo(sockets.connect(free), 8 * RATE)
        assert [len(reader.result()) for reader in readers] == [RATE // 4] * 4
    sent = service_status(pair.server, "capped")["read_bytes"]
    assert RATE <= sent <= RATE * (time.monotonic() - began) + BURST

    connection = sockets.connect(capped)
    pair.server.sections["service capped"]["max_rate"] = "32kbit"
    reload(pair.server)
    del pair.server.sections["service capped"]["max_rate"]
    reload(pair.server)
    assert len(receive(connection, 50 * RATE)) == 50 * RATE


def test_max_rate_drops_the_excess_of_datagrams(pair, sockets):
    port = pair.add_service("capped", sockets.udp_server(lambda data, sender: None), "udp",
                            max_rate="800kbit")
    pair.start()
    began = time.monotonic()
    sender = sockets.sender(port)
    for _ in range(100):
        sender.send(bytes(1000))
    pair.client.process.wait_for_log("datagrams exceed max_rate")
    wait_for_service(pair.client, "capped", read_datagrams=100)
    passed = 100 - service_status(pair.client, "capped")["dropped_datagrams"]
    assert 10 <= passed <= 100 * (time.monotonic() - began) + 11
    wait_for_service(pair.server, "capped", written_datagrams=passed)
