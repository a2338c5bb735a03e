"""TCP through two proxies behaves as it does without them."""

import random
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from applications import (MIB, abort, bracketed, check_echo, check_refused, check_reset, digest,
                          echoes, fill, port_of, receive)
from harness import free_port, require_ipv6, wait_until
from proxies import processor_ticks, tunnel_status, wait_for_service


@pytest.fixture(params=["forward", "reverse"])
def ends(request, pair, sockets):
    """An application's connection, and the target's end of it."""
    listener = sockets.listen()
    port = pair.add_service("plain", port_of(listener), reverse=request.param == "reverse")
    pair.start()
    return sockets.connect(port), sockets.accept(listener)


@pytest.mark.parametrize("written, host", [
    ("127.0.0.1", "127.0.0.1"), ("[::1]", "::1"), ("localhost", "127.0.0.1")])
def test_addresses(pair, sockets, written, host):
    if ":" in host:
        require_ipv6()
    pair.set_server_host(written)
    target = f"{written}:{sockets.tcp_server(host=host)}"
    forward = pair.add_service("forward", target, host=written)
    reverse = pair.add_service("reverse", target, host=written, reverse=True)
    pair.start()
    for port in forward, reverse:
        check_echo(sockets.connect(port, host), 2 * MIB)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_the_ipv6_wildcard_takes_both_families(pair, sockets, host):
    require_ipv6()
    pair.set_server_host(bracketed(host))
    pair.server.tunnel["listen"] = f"[::]:{pair.port}"
    port = pair.add_service("echo", sockets.tcp_server(), host="[::]")
    pair.start()
    check_echo(sockets.connect(port, host), MIB)


@pytest.mark.parametrize("cipher", ["chacha20poly1305", "aes256gcm"])
def test_no_application_notices_a_rekey(pair, sockets, cipher):
    if cipher == "aes256gcm" and " aes " not in open("/proc/cpuinfo").read():
        pytest.skip("needs AES in the processor")
    pair.configure(cipher=cipher, rekey_after="1s")
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    connection = sockets.connect(port)

    def rekeyed_twice():
        check_echo(connection, MIB // 4)
        return tunnel_status(pair.server)["handshakes"] >= 3
    wait_until(rekeyed_twice)
    check_echo(connection, MIB)
    assert tunnel_status(pair.client)["cipher"] == cipher
    assert tunnel_status(pair.client)["flows"] == 1


def test_many_streams_stay_apart(pair, sockets):
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    with ThreadPoolExecutor(32) as pool:
        list(pool.map(lambda seed: check_echo(sockets.connect(port), MIB // 2, seed), range(32)))


def test_the_server_can_speak_first(ends):
    near, far = ends
    far.sendall(b"220 hello\r\n")
    assert receive(near, 11) == b"220 hello\r\n"


@pytest.mark.parametrize("order", [1, -1])
def test_half_close(ends, order):
    first, second = ends[::order]
    first.sendall(b"question")
    first.shutdown(socket.SHUT_WR)
    assert receive(second) == b"question"
    second.sendall(b"answer")
    second.close()
    assert receive(first) == b"answer"


@pytest.mark.parametrize("order", [1, -1])
def test_a_reset_arrives_as_a_reset(ends, order):
    first, second = ends[::order]
    first.sendall(b"cut sho")
    assert receive(second, 7) == b"cut sho"
    abort(first)
    check_reset(second)


def test_last_words_arrive_before_the_reset(pair, sockets):
    listener = sockets.listen()
    port = pair.add_service("full", port_of(listener))
    pair.start()

    def heard():
        near, far = sockets.connect(port), sockets.accept(listener)
        # So that the proxy learns of the words and the reset together.
        pair.server.process.send_signal(signal.SIGSTOP)
        far.sendall(b"too many clients")
        abort(far)
        pair.server.process.send_signal(signal.SIGCONT)
        words = []
        with pytest.raises(ConnectionResetError):
            words.append(near.recv(100))
            near.recv(100)
        return words == [b"too many clients"]
    # A proxy that waits for a processor can miss the moment.
    assert any(heard() for _ in range(5))


def test_a_clean_close_cuts_off_nothing(pair, sockets):
    """The proxies are done with the connection while the kernel still holds its last bytes."""
    data = random.Random(2).randbytes(150_000)
    port = pair.add_service("file", sockets.tcp_server(lambda far: far.sendall(data)))
    pair.start()
    near = sockets.open(socket.SOCK_STREAM)
    near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    near.connect(("127.0.0.1", port))
    near.shutdown(socket.SHUT_WR)
    wait_for_service(pair.client, "file", connections=1, open_connections=0, errors=0)
    assert digest(receive(near)) == digest(data)


def test_back_pressure_reaches_the_sender_and_lifts(ends):
    near, far = ends
    taken = fill(near)
    assert taken < 100 * MIB
    near.close()
    assert len(receive(far)) == taken


def test_a_reset_passes_while_its_bytes_are_held_back(ends):
    near, far = ends
    fill(near)
    abort(near)
    wait_until(lambda: far.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR), "the reset")


def test_a_reset_passes_after_a_half_close(ends):
    near, far = ends
    near.shutdown(socket.SHUT_WR)
    assert receive(far) == b""
    abort(near)
    wait_until(lambda: far.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR), "the reset")


def test_waiting_connections_cost_no_processor_time(pair, sockets):
    listener = sockets.listen()
    port = pair.add_service("plain", port_of(listener))
    pair.start()
    half_closed, _ = sockets.connect(port), sockets.accept(listener)
    half_closed.shutdown(socket.SHUT_WR)
    stalled, far = sockets.connect(port), sockets.accept(listener)
    far.shutdown(socket.SHUT_WR)
    fill(stalled)
    proxies = pair.client.process, pair.server.process

    def rest():
        """On a busy machine they may still be moving bytes at first. A loop that spins goes on."""
        before = sum(map(processor_ticks, proxies))
        time.sleep(0.5)
        return sum(map(processor_ticks, proxies)) - before < 3
    wait_until(rest, "the proxies to rest")


def test_an_urgent_byte_stays_in_the_stream(ends):
    near, far = ends
    near.sendall(b"ab")
    near.sendall(b"c", socket.MSG_OOB)
    near.sendall(b"de")
    assert receive(far, 5) == b"abcde"


def test_a_refused_target_is_a_reset_until_it_returns(pair, sockets):
    target = free_port()
    port = pair.add_service("late", target)
    pair.start()
    check_refused(sockets, port)
    pair.server.process.wait_for_log(f"service late: cannot reach 127.0.0.1:{target}")
    pair.client.process.wait_for_log("service late: a connection was reset")
    sockets.tcp_server(port=target)
    assert echoes(sockets, port)


@pytest.mark.parametrize("change", ["name", "protocol", "role", "tunnel"])
def test_a_peer_reaches_only_its_own_tcp_targets(pair, sockets, change):
    port = pair.add_service("private", sockets.tcp_server())
    sections = pair.server.sections
    service = sections["service private"]
    if change == "name":
        sections["service other"] = sections.pop("service private")
    elif change == "protocol":
        service["protocol"] = "udp"
    elif change == "role":
        service["listen"] = f"127.0.0.1:{free_port()}"
        del service["target"]
    else:
        sections["tunnel other"] = {**pair.server.tunnel, "peer_public_key": "B" * 42 + "A="}
        service["tunnel"] = "other"
    pair.start()
    check_refused(sockets, port)
    pair.server.process.wait_for_log("the peer asked for 'private'")


def test_idle_timeout_spares_a_busy_connection(pair, sockets):
    """The busy one is the older, so a timer that ignored traffic would end it first."""
    port = pair.add_service("echo", sockets.tcp_server(), idle_timeout="3s")
    pair.start()
    busy = sockets.connect(port)
    check_echo(busy)
    idle = sockets.connect(port)

    def idle_one_was_reset():
        check_echo(busy)
        return idle.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    wait_until(idle_one_was_reset)
    check_echo(busy)


def test_max_rate(pair, sockets):
    pair.configure(max_rate="16Mbit")
    port = pair.add_service("file", sockets.tcp_server(lambda far: far.sendall(bytes(2 * MIB))))
    pair.start()
    start = time.monotonic()
    assert len(receive(sockets.connect(port))) == 2 * MIB
    assert 2 * MIB * 8 / (time.monotonic() - start) < 16e6
