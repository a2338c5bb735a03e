"""ICMP errors about other flows have no effect on a tunnel that shares their port."""

import socket
import struct
import threading

import pytest

from applications import MIB, check_echo
from proxies import tunnel_status

LOOPBACK = socket.inet_aton("127.0.0.1")
UNREACHABLE = 3
CODES = {"too big": 4, "port closed": 3}


def error_about(port, code):
    """It quotes a datagram from that port to one that no tunnel uses."""
    quote = struct.pack("!BBHHHBBH4s4s4H", 0x45, 0, 1500, 0, 0x4000, 64, socket.IPPROTO_UDP, 0,
                        LOOPBACK, socket.inet_aton("127.0.0.9"), port, 9, 1480, 0) + bytes(32)
    message = struct.pack("!BBHHH", UNREACHABLE, code, 0, 0, 600) + quote
    total = sum(struct.unpack(f"!{len(message) // 2}H", message))
    return message[:2] + struct.pack("!H", 0xFFFF - total % 0xFFFF) + message[4:]


@pytest.mark.parametrize("kind", CODES)
def test_errors_about_another_flow(network, pair, sockets, kind):
    host = pair.client.namespace = pair.server.namespace = network.host("icmp")
    port = pair.add_service("echo", sockets.tcp_server(namespace=host))
    pair.start()
    connection = sockets.connect(port, namespace=host)
    check_echo(connection, MIB)
    with host.entered():
        raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    message, errors = error_about(pair.port, CODES[kind]), 30_000

    def send_errors():
        for _ in range(errors):
            raw.sendto(message, ("127.0.0.1", 0))
    with raw:
        sender = threading.Thread(target=send_errors)
        sender.start()
        while sender.is_alive():
            check_echo(connection, 200_000)
    server = tunnel_status(pair.server)
    assert (server["mtu_fallbacks"], server["locally_dropped_packets"]) == (0, 0)
