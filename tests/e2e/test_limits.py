"""Stalled readers, scarce descriptors, and ten thousand of everything."""

import base64
import ctypes.util
import random
import resource
import socket
import sys
import time

import pytest

import applications
from applications import (BLOCK, MIB, abort, allow_descriptors, ask, check_echo, check_refused,
                          echoes, pour, receive)
from harness import SANITIZED, free_port, wait_until
from proxies import memory, service_status, status, wait_for_service

MANY = 10_000


def pool_use(site):
    return status(site)["buffered_bytes"]


def stall_readers(pair, sockets, port):
    """Returns 200 connections that nobody reads, once their sender has come to a stop."""
    stalled = [sockets.connect(port) for _ in range(200)]
    wait_for_service(pair.server, "source", open_connections=200)

    def stopped():
        before = service_status(pair.server, "source")["read_bytes"]
        time.sleep(0.3)
        return (service_status(pair.server, "source")["read_bytes"] == before
                and pool_use(pair.client) > MIB)
    wait_until(stopped, "back-pressure")
    return stalled


def peak_memory(pair):
    return max(memory(site.process, "VmHWM") for site in (pair.client, pair.server))


def pour_from_small_buffer(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BLOCK)
    pour(connection)


def test_200_stalled_readers_hold_up_no_other_stream(pair, sockets):
    source = pair.add_service("source", sockets.tcp_server(pour_from_small_buffer))
    echo = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    stalled = stall_readers(pair, sockets, source)
    check_echo(sockets.connect(echo), 16 * MIB)
    assert SANITIZED or peak_memory(pair) < 256 * MIB
    for connection in stalled:
        abort(connection)
    for site in pair.client, pair.server:
        wait_until(lambda: pool_use(site) < MIB, "the queues to be freed")


def test_memory_limit_holds_and_the_tunnel_recovers(pair, sockets):
    pair.client.settings["memory_limit"] = pair.server.settings["memory_limit"] = "8MiB"
    source = pair.add_service("source", sockets.tcp_server(pour_from_small_buffer))
    echo = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    stalled = stall_readers(pair, sockets, source)
    assert pool_use(pair.client) <= 8 * MIB
    assert SANITIZED or peak_memory(pair) < 20 * MIB
    for connection in stalled:
        abort(connection)
    check_echo(sockets.connect(echo), 4 * MIB)


def test_aborted_downloads_leave_nothing_behind(pair, sockets):
    port = pair.add_service("source", sockets.tcp_server(pour))
    pair.start()
    for _ in range(200):
        connection = sockets.connect(port)
        assert len(receive(connection, 200_000)) == 200_000
        abort(connection)
    for site in pair.client, pair.server:
        wait_for_service(site, "source", open_connections=0, errors=200)
        assert pool_use(site) < MIB
        assert SANITIZED or memory(site.process, "VmHWM") < 64 * MIB


@pytest.mark.parametrize("end", ["client", "server"])
def test_max_connections(pair, sockets, end):
    port = pair.add_service("echo", sockets.tcp_server())
    site = getattr(pair, end)
    site.sections["service echo"]["max_connections"] = 3
    pair.start()
    held = [sockets.connect(port) for _ in range(3)]
    for _ in range(5):
        check_refused(sockets, port)
    for connection in held:
        check_echo(connection)
    wait_for_service(site, "echo", refusals=5, open_connections=3)
    held[0].close()
    wait_until(lambda: echoes(sockets, port))
    assert site.process.log().count("max_connections (3) is reached") == 1


@pytest.mark.parametrize("end", ["client", "server"])
def test_descriptors_run_out(pair, sockets, end):
    port = pair.add_service("echo", sockets.tcp_server())
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp")
    scarce = getattr(pair, end)
    for site in pair.server, pair.client:
        site.start(preexec_fn=(lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 96)))
                   if site is scarce else None)
    pair.wait_until_up()

    held = []
    with pytest.raises(ConnectionError):
        while len(held) < 96:
            connection = sockets.connect(port)
            check_echo(connection)
            held.append(connection)
    assert len(held) > 32, "the soft limit was not raised"
    for _ in range(4):
        check_refused(sockets, port)
    wait_for_service(scarce, "echo", refusals=5)
    sender = sockets.sender(datagrams)
    sender.send(b"hello")
    for connection in held:
        check_echo(connection)
        connection.close()
    wait_until(lambda: echoes(sockets, port) and ask(sender, timeout=0.2))
    assert scarce.process.log().count("service echo: refusing new connections: Too many open") == 1


def in_batches(items, size=500):
    return (items[start:start + size] for start in range(0, len(items), size))


def test_10000_connections(pair, processes, sockets):
    allow_descriptors(MANY + 1000)
    target = free_port()
    processes.start(sys.executable, applications.__file__, target).wait_for_log("ready")
    port = pair.add_service("echo", target)
    pair.start()
    check_echo(sockets.connect(port))
    sites = pair.client, pair.server
    before = [memory(site.process) for site in sites]

    def check_all(batch):
        for index in batch:
            connections[index].sendall(b"%8d" % index)
        for index in batch:
            assert int(receive(connections[index], 8)) == index

    connections = []
    for batch in in_batches(range(MANY)):
        connections += [sockets.connect(port) for _ in batch]
        check_all(batch)
    for site, base in zip(sites, before):
        assert service_status(site, "echo")["open_connections"] == MANY + 1
        assert SANITIZED or memory(site.process) - base < MANY * 4096
    check_all(range(MANY))
    # Resets leave no ten thousand ports in TIME_WAIT for other tests to trip over.
    for connection in connections:
        abort(connection)
    wait_for_service(pair.server, "echo", open_connections=1)


def test_10000_udp_senders(pair, sockets):
    allow_descriptors(MANY + 1000)
    port = pair.add_service("echo", sockets.udp_server(), "udp")
    pair.start()
    source_port = free_port()
    senders = [sockets.bind(socket.SOCK_DGRAM, f"127.1.{index // 250}.{index % 250 + 1}",
                            source_port) for index in range(MANY)]
    for batch in [*in_batches(range(MANY), 100)] * 2:
        for index in batch:
            senders[index].sendto(b"%d" % index, ("127.0.0.1", port))
        for index in batch:
            assert int(senders[index].recv(BLOCK)) == index
    for site in pair.client, pair.server:
        wait_for_service(site, "echo", connections=MANY, open_connections=MANY)


def seeded_key_pair(sodium, seed):
    """Much quicker than running genkey and pubkey."""
    private, public = random.Random(seed).randbytes(32), ctypes.create_string_buffer(32)
    sodium.crypto_scalarmult_base(public, private)
    return [base64.b64encode(key).decode() for key in (private, public.raw)]


def test_500_tunnels_on_one_port(pair, processes, sockets):
    allow_descriptors(4000)
    sodium = ctypes.CDLL(ctypes.util.find_library("sodium"))
    target = sockets.tcp_server(lambda far: far.sendall(far.getsockname()[0].encode()),
                                host="0.0.0.0")
    port = free_port()
    hosts = [f"127.2.{index // 250}.{index % 250 + 1}" for index in range(500)]
    for index, host in enumerate(hosts):
        key, public = seeded_key_pair(sodium, index)
        key_file = processes.folder / f"{index}.key"
        key_file.touch(mode=0o600)
        key_file.write_text(key)
        pair.client.sections[f"tunnel t{index}"] = {
            **pair.client.tunnel, "private_key_file": key_file.name, "probe_rate": 1}
        pair.server.sections[f"tunnel t{index}"] = {**pair.server.tunnel, "peer_public_key": public}
        pair.client.sections[f"service s{index}"] = {
            "tunnel": f"t{index}", "listen": f"{host}:{port}"}
        pair.server.sections[f"service s{index}"] = {
            "tunnel": f"t{index}", "target": f"{host}:{target}"}
    pair.start()
    pair.client.process.wait_for_log(": up", count=501)
    connections = [sockets.connect(port, host) for host in hosts]
    assert [receive(connection).decode() for connection in connections] == hosts
