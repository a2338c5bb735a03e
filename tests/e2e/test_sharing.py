"""Real proxies where something is scarce: rate, packet size, memory or the socket's buffer."""

import contextlib
import os
import socket
import sys
import threading
import time

import pytest

import applications
from applications import (BLOCK, MIB, allow_descriptors, ask, check_echo, discard, pour, receive)
from harness import free_port, require_tools, wait_until
from preloads import preloading
from proxies import service_status, status, tunnel_status
from test_paths import Sites

SOAK = os.environ.get("MARKTUN_SOAK")


@contextlib.contextmanager
def flooding(sender, rate):
    """Sends `rate` bits a second meanwhile."""
    stopping = threading.Event()

    def flood():
        began, sent = time.monotonic(), 0
        while not stopping.wait(0.002):
            for _ in range(int((time.monotonic() - began) * rate / 9600) - sent):
                sender.send(bytes(1200))
                sent += 1

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def share_of_streams(pair, amount):
    """Of the next `amount` bytes that the server's services are given."""
    def delivered():
        services = {service["name"]: service for service in status(pair.server)["services"]}
        return services["upload"]["written_bytes"], services["sink"]["written_bytes"]

    before = delivered()
    wait_until(lambda: time.sleep(0.2) or sum(delivered()) > sum(before) + amount, "traffic")
    stream, datagrams = (now - then for now, then in zip(delivered(), before))
    print(f"streams got {stream / (stream + datagrams):.2f}")
    return stream / (stream + datagrams)


def keep_uploading(sockets, connection):
    sockets.in_background(connection, lambda: connection.sendall(bytes(BLOCK)))


def test_a_heavy_sender_shares_max_rate(pair, sockets):
    pair.configure(max_rate="5mbit")
    upload = pair.add_service("upload", sockets.tcp_server(discard))
    sink = pair.add_service("sink", sockets.udp_server(lambda *_: None), "udp")
    echo = pair.add_service("echo", sockets.udp_server(), "udp")
    pair.start()
    with flooding(sockets.sender(sink), 6e6):
        keep_uploading(sockets, sockets.connect(upload))
        assert 0.35 < share_of_streams(pair, MIB) < 0.65
        # It overtakes the heavy sender's backlog.
        assert ask(sockets.sender(echo)) == b"hello"
        sent = tunnel_status(pair.client)["sent_datagrams"]
        assert sent < service_status(pair.client, "sink")["read_datagrams"]
        pair.client.process.wait_for_log("datagrams exceed their share of max_rate")


@pytest.mark.parametrize("queue", ["60k", "2m"] if SOAK else ["60k"])
def test_datagrams_at_twice_a_links_rate_are_shed(pair, network, sockets, queue):
    require_tools("tc")
    near, router, far = (network.host(name) for name in ("client", "router", "server"))
    network.link(near, "192.0.2.1/25", router, "192.0.2.2/25", segment=True)
    network.link(router, "192.0.2.129/25", far, "192.0.2.130/25", device="eth1", segment=True)
    router.sysctl("net.ipv4.ip_forward", 1)
    near.ip("route", "add", "default", "via", "192.0.2.2")
    far.ip("route", "add", "default", "via", "192.0.2.129")
    if router.run("tc", "qdisc", "add", "dev", "eth1", "root", "tbf", "rate", "10mbit", "burst",
                  "8k", "limit", queue, status=None).returncode:
        pytest.skip("needs the tbf queue")
    pair.client.namespace, pair.server.namespace = near, far
    pair.set_server_host("192.0.2.130")
    upload = pair.add_service("upload", sockets.tcp_server(discard, namespace=far))
    sink = pair.add_service("sink", sockets.udp_server(lambda *_: None, namespace=far), "udp")
    pair.start()
    with flooding(sockets.sender(sink, namespace=near), 20e6):
        keep_uploading(sockets, sockets.connect(upload, namespace=near))
        pair.client.process.wait_for_log("datagrams overload the path")
        before = tunnel_status(pair.client)
        # Losses come in bursts a second or two apart, so a rate needs several seconds.
        assert share_of_streams(pair, 10 * MIB) > 0.3
        sent, lost, shed = (tunnel_status(pair.client)[name] - before[name]
                            for name in ("sent_packets", "lost_packets", "dropped_datagrams"))
    print(f"{lost} of {sent} lost, {shed} shed")
    assert shed > 0 and lost < sent / 20


@pytest.mark.parametrize("mtu, where", [(1100, "path"), (576, "path"), (576, "interface")])
def test_a_small_mtu(pair, network, sockets, mtu, where):
    sites = Sites(pair, network, sockets)
    if where == "path":
        sites.filter(f"iif eth0 meta length > {mtu} drop")
    else:
        for host in sites.near, sites.far:
            host.ip("link", "set", "eth0", "mtu", mtu)
    check_echo(sites.start(), MIB)
    for site in pair.client, pair.server:
        site.process.wait_for_log(f"the path's MTU is {mtu}")
        assert tunnel_status(site)["mtu"] == mtu
    sites.check_datagram(60_000)


def test_stalled_readers_make_way(pair, processes, sockets):
    count, limit = (10_000, 192) if SOAK else (400, 4)
    allow_descriptors(count + 1000)
    pair.client.settings["memory_limit"] = pair.server.settings["memory_limit"] = f"{limit}MiB"
    target = free_port()
    processes.start(sys.executable, applications.__file__, target, "pour").wait_for_log("ready")
    source = pair.add_service("source", target, max_connections=2 * count)
    echo = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    slowest = 0
    for number in range(count):
        reader = sockets.open(socket.SOCK_STREAM)
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", source))
        began = time.monotonic()
        assert receive(reader, 1)
        if number % 100 == 0:
            check_echo(sockets.connect(echo))
        slowest = max(slowest, time.monotonic() - began)
    check_echo(sockets.connect(echo), MIB)
    assert status(pair.client)["buffered_bytes"] <= limit * MIB
    kept = service_status(pair.client, "source")["open_connections"]
    print(f"{kept} of {count} kept; the slowest answer took {slowest:.3f} s")
    assert kept > count / 4
    for site in pair.client, pair.server:
        site.process.wait_for_log("its reader had stalled")


def test_small_socket_buffers_lose_nothing(pair, sockets, tmp_path):
    capped = preloading("small_buffers", tmp_path)
    port = pair.add_service("source", sockets.tcp_server(pour))
    for site in pair.server, pair.client:
        site.start(env=capped)
    connection, room, left = sockets.connect(port), bytearray(MIB), 256 * MIB
    while left > 0:
        size = connection.recv_into(room)
        assert size > 0
        left -= size
    report = tunnel_status(pair.server)
    print(f"{report['lost_packets']} of {report['sent_packets']} lost")
    assert report["lost_packets"] < 0.005 * report["sent_packets"]
    for site in pair.client, pair.server:
        assert site.process.log().count("net.core.rmem_max") == 1
