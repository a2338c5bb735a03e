"""The routers of routes.py do what other tests take them to do."""

import select
import socket
import time

import pytest

from applications import port_of
from routes import ROUTES, client_address, hops, server_address

DATA = b"\x0b"
RECEIVE_ERRORS = {4: (socket.IPPROTO_IP, 11), 6: (socket.IPPROTO_IPV6, 25)}
HOP_LIMIT = {4: (socket.IPPROTO_IP, socket.IP_TTL),
             6: (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS)}


def trace(sender, target, version):
    found = []
    sender.setsockopt(*RECEIVE_ERRORS[version], 1)
    for limit in range(1, 5):
        sender.setsockopt(*HOP_LIMIT[version], limit)
        sender.sendto(b"?", target)
        assert select.select([sender], [], [], 5)[0]
        error = sender.recvmsg(64, 512, socket.MSG_ERRQUEUE)[1][0][2]
        offender = error[20:24] if version == 4 else error[24:40]
        found.append(socket.inet_ntop(sender.family, offender))
    sender.setsockopt(*HOP_LIMIT[version], 64)
    return found


@pytest.mark.parametrize("version, direction", [(4, "c2s"), (6, "s2c")])
def test_routes_are_chosen_traced_counted_and_spoilt(routes, sockets, version, direction):
    def bind(address, host):
        return sockets.bind(socket.SOCK_DGRAM, address(0, version), 0, host)

    server = bind(server_address, routes.server)
    clients = {}
    while len(clients) < len(ROUTES):
        client = bind(client_address, routes.client)
        sender, receiver = (client, server)[::1 if direction == "c2s" else -1]
        sender.sendto(DATA, receiver.getsockname())
        assert receiver.recv(9) == DATA
        clients[routes.route_of(port_of(client), direction)] = client

    def ends(route):
        return (clients[route], server)[::1 if direction == "c2s" else -1]

    def send(route, count=1):
        sender, receiver = ends(route)
        for _ in range(count):
            sender.sendto(DATA, receiver.getsockname())
        return receiver

    routes.delay(1, direction, 50)
    started = time.monotonic()
    assert send(1).recv(9) == DATA and time.monotonic() - started >= 0.05
    for route in 0, 1:
        sender, receiver = ends(route)
        assert trace(sender, receiver.getsockname(), version) == hops(route, direction, version)

    routes.darken(2, direction)
    routes.lose(3, direction, 0.5)
    for route in 0, 2, 3:
        send(route, 200)
    routes.mend(2)
    send(2)
    sent, arrived = routes.counts(direction), routes.counts(direction, "arrived")
    keys = [(route, port_of(clients[route])) for route in ROUTES]
    assert [sent[key] for key in keys] == [201, 2, 202, 201]
    assert [arrived[key] for key in keys] == [201, 2, 2, pytest.approx(101, abs=45)]
