"""A peer that has the keys, and asks for whatever it likes, reaches only what the config names."""

import ipaddress
import struct

import pytest

from campus import address, networks_of, wrap
from proxies import wait_for_service
from test_protocol import CHACHA, DATAGRAM, OPEN, Client

PORT = 80
FIXED, RANGE, TRANSPARENT = range(3)
APP, APP6 = address(1, 2), address(1, 2, 6)
HOST, HOST6 = address(2, 2), address(2, 2, 6)
GATEWAY, GATEWAY6 = address(2, 1), address(2, 1, 6)
LINK_LOCAL = "169.254.7.7"  # the host behind the gateway has it too


def spellings(ipv4):
    """Every IPv6 form that holds this IPv4 address."""
    packed = ipaddress.ip_address(ipv4).packed.hex(":", 2)
    return [f"{prefix}{packed}" for prefix in ("::ffff:", "::", "::ffff:0:", "64:ff9b::",
                                               "64:ff9b:1::", "2001::")] + [f"2002:{packed}::1"]


def pack(host, port):
    packed = ipaddress.ip_address(host).packed if host else b""
    return bytes([len(packed)]) + packed + struct.pack(">H", port)


class Hostile:
    """Asks the server for each thing over TCP and over UDP."""

    def __init__(self, campus, sockets, allow, **keys):
        self.gateway = campus.gateways[2]
        self.pair = wrap(campus.pair(), PORT, allow, far=keys)
        self.pair.server.start()
        self.gateway.nft("""table inet test {
            counter dialled {}
            chain c {
                type filter hook output priority 0
                meta l4proto { tcp, udp } th sport != 7000 counter name dialled
            }
        }""")
        self.client = Client(self.pair, sockets.sender(7000, GATEWAY, campus.gateways[1]), CHACHA)
        self.client.shake_hands()
        self.asked = 0

    def ask(self, destination, source=None, port=PORT, addressing=TRANSPARENT):
        source = source or (APP6 if ":" in (destination or "") else APP)
        addresses = pack(source if source != "none" else None, 40000) + pack(destination, port)
        indices = bytes(4) if addressing == RANGE else b""
        origin = bytes([addressing << 6 | 3]) + b"tcp" + indices + addresses
        # One sender's number serves for all, so a session that was admitted is tried for others.
        body = b"\0\0\0\7" + bytes([addressing << 6 | 3]) + b"udp" + indices + addresses
        self.client.send(struct.pack(">BHH", OPEN, 0x4000 | 2 * self.asked, len(origin)) + origin)
        self.client.send(struct.pack(">BH", DATAGRAM, len(body)) + body)
        self.asked += 1

    def check_all_refused(self):
        for name in "tcp", "udp":
            wait_for_service(self.pair.server, name, refusals=self.asked, connections=0)
        assert self.gateway.nft_counters()["dialled"] == 0


def test_it_stays_within_allow_and_ports(campus, sockets):
    peer = Hostile(campus, sockets, f"{HOST}, {HOST6}")
    for host in address(2, 3), address(2, 3, 6), GATEWAY, *spellings(address(2, 3)), None:
        peer.ask(host)
    for port in 0, PORT - 1, PORT + 1, PORT << 8:
        peer.ask(HOST, port=port)
    for addressing in FIXED, RANGE:
        peer.ask(HOST, addressing=addressing)
    peer.check_all_refused()

    # A mapped address is the IPv4 one, also where that is allowed.
    listener = sockets.listen(host=HOST, port=PORT, namespace=campus.hosts[2])
    peer.ask(f"::ffff:{HOST}")
    assert sockets.accept(listener).getpeername()[0] == GATEWAY
    assert peer.gateway.nft_counters()["dialled"] > 0
    peer.ask(address(2, 3))
    wait_for_service(peer.pair.server, "udp", refusals=peer.asked - 1, written_datagrams=1)


@pytest.mark.parametrize("allow", ["0.0.0.0/0, ::/0",
                                   f"0.0.0.0/1, 128.0.0.0/1, ::/1, 8000::/1, {networks_of(2)}"])
def test_a_wide_prefix_leaves_out_the_host_and_its_links(campus, sockets, allow):
    campus.hosts[2].add_address("lan", f"{LINK_LOCAL}/16")
    campus.gateways[2].ip("route", "add", "169.254.0.0/16", "dev", "lan")
    campus.gateways[2].ip("route", "add", "local", "10.9.0.0/16", "dev", "lo")
    peer = Hostile(campus, sockets, allow)
    campus.gateways[2].add_address("lan", "10.2.0.99/24")
    for ipv4 in ("127.0.0.1", "127.9.9.9", "0.0.0.0", "0.0.0.1", LINK_LOCAL, GATEWAY, "10.2.0.99",
                 "10.9.1.1", "10.2.0.255", "255.255.255.255", "224.0.0.1"):
        for host in ipv4, *spellings(ipv4):
            peer.ask(host)
    for host in "::", "::1", "fe80::1", "ff02::1", GATEWAY6, "fd00:2::":
        peer.ask(host)
    peer.check_all_refused()


def test_what_is_named_outright_is_reached(campus, sockets):
    peer = Hostile(campus, sockets, f"0.0.0.0/0, 127.0.0.0/8, ::1, {GATEWAY}")
    for host in "127.0.0.9", "::1", GATEWAY:
        listener = sockets.listen(host=host, port=PORT, namespace=campus.gateways[2])
        peer.ask(host)
        sockets.accept(listener)


@pytest.mark.parametrize("keep_source, claims", [
    (networks_of(1), [address(3, 2), *spellings(address(3, 2)), address(3, 2, 6), "none"]),
    ("0.0.0.0/0, ::/0", [GATEWAY, *spellings(GATEWAY), "127.0.0.1", "0.0.0.0", "224.0.0.1",
                         "10.2.0.255", LINK_LOCAL, GATEWAY6, "::1", "::", "none"])])
def test_it_claims_no_source_outside_keep_source(campus, sockets, keep_source, claims):
    peer = Hostile(campus, sockets, networks_of(2), keep_source=keep_source)
    for source in claims:
        for host in HOST, HOST6:
            peer.ask(host, source)
    peer.ask(HOST6, APP)
    peer.ask(HOST, APP6)
    peer.check_all_refused()
    listener = sockets.listen(host=HOST, port=PORT, namespace=campus.hosts[2])
    peer.ask(HOST, f"::ffff:{APP}")
    assert sockets.accept(listener).getpeername() == (APP, 40000)
