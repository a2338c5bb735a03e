"""A proxy's port gets damaged packets, replays and floods, and its tunnel goes on."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from applications import BLOCK, MIB, ask, check_echo, port_of
from harness import wait_until
from proxies import status, tunnel_status

DATA = 0x0B


class Relay:
    """Stands between the two proxies, and keeps the first packets that the client sends."""

    def __init__(self, sockets, server_port):
        self.socket = sockets.bind(socket.SOCK_DGRAM)
        self.server = "127.0.0.1", server_port
        self.client = None
        self.kept = []
        sockets.in_background(self.socket, self.forward)

    def forward(self):
        packet, source = self.socket.recvfrom(BLOCK)
        if source and source != self.server:
            self.client = source
            if len(self.kept) < 100:
                self.kept.append(packet)
        self.socket.sendto(packet, self.client if source == self.server else self.server)


@pytest.fixture
def relay(pair, sockets):
    made = Relay(sockets, pair.port)
    pair.client.tunnel["connect"] = f"127.0.0.1:{port_of(made.socket)}"
    return made


@pytest.fixture
def connection(pair, sockets, relay):
    pair.configure(observe="yes")
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    made = sockets.connect(port)
    check_echo(made, 20_000)
    return made


def dropped(site):
    report = status(site)
    counters = report["tunnels"][0]
    return (sum(report[name + "_packets"] for name in ("malformed", "unknown_flow"))
            + sum(counters[name + "_packets"] for name in ("malformed", "unauthentic", "replayed")))


def check_undisturbed(pair, connection):
    check_echo(connection, 200_000)
    for site in pair.client, pair.server:
        counters = tunnel_status(site)
        assert (counters["flows"], counters["migrations"], counters["protocol_errors"]) == (1, 0, 0)
        assert len(site.process.log().splitlines()) < 20


def flipped(packet, bit):
    changed = bytearray(packet)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def test_damaged_and_replayed_data_is_dropped_and_counted(pair, sockets, relay, connection):
    genuine = [packet for packet in relay.kept if packet[0] == DATA]
    packet = min(genuine, key=len)
    bad = [*genuine, *(packet[:size] for size in range(len(packet))),
           *(flipped(packet, bit) for bit in range(8, 8 * len(packet)))]
    before = dropped(pair.server)
    stranger = sockets.sender(pair.port)
    for start in range(0, len(bad), 50):
        for packet in bad[start:start + 50]:
            stranger.send(packet)
        check_echo(connection)
    wait_until(lambda: dropped(pair.server) - before == len(bad), "every drop to be counted")
    assert ask(stranger, b"", timeout=0.05) is None
    check_undisturbed(pair, connection)


def test_garbage_at_both_ends(pair, sockets, relay, connection):
    chance = random.Random(5)
    strangers = sockets.sender(pair.port), sockets.sender(relay.client[1])
    for index in range(2000):
        size = chance.choice([0, 15, 31, 100, len(relay.kept[0]) - 1, 1400, 9000, 65000])
        strangers[index % 2].send(bytes([chance.randrange(6, 18)]) + chance.randbytes(size))
        if index % 50 == 0:
            check_echo(connection)
    check_undisturbed(pair, connection)
    assert dropped(pair.client) > 0 and dropped(pair.server) > 0


def while_flooded(sender, packet, work):
    """Sends the packet as fast as it can until the work is done, up to a bound."""
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        for count in range(2_000_000):
            sender.send(packet)
            if count > 20_000 and working.done():
                break
        working.result()


def test_a_flood_of_handshakes(pair, sockets, relay, connection):
    handshake = relay.kept[0]
    stranger = sockets.sender(pair.port)
    while_flooded(stranger, handshake, lambda: check_echo(connection, MIB // 2))
    check_undisturbed(pair, connection)
    listeners = status(pair.server)
    assert listeners["sent_cookies"] + listeners["limited_handshakes"] > 0
    stranger.setblocking(False)
    with pytest.raises(BlockingIOError):
        while True:
            assert len(stranger.recv(BLOCK)) <= len(handshake)


def test_a_flood_of_datagrams_starves_no_stream(pair, sockets):
    sink = pair.add_service("sink", port_of(sockets.bind(socket.SOCK_DGRAM)), "udp")
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    while_flooded(sockets.sender(sink), bytes(1200),
                  lambda: check_echo(sockets.connect(port), 2 * MIB))
