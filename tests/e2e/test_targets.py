"""What the kernel can say of a socket to a target, and targets that lead back into the tunnel."""

import resource
import socket
import time

import pytest

from applications import ask, check_echo, check_refused, echoes
from harness import free_port, wait_until
from proxies import reload, service_status, wait_for_service


@pytest.fixture
def host(network, pair):
    """Holds both proxies, and has a link on which nobody has 192.0.2.9."""
    made = pair.client.namespace = pair.server.namespace = network.host("proxies")
    made.neighbour = network.host("targets")
    network.link(made, "192.0.2.1/24", made.neighbour, "192.0.2.2/24")
    made.sysctl("net.ipv4.neigh.eth0.retrans_time_ms", 30)
    return made


def give_names(host, folder, text):
    (folder / "hosts").write_text(text)
    host.prefix += ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"',
                    folder / "hosts"]


def test_a_udp_host_that_is_down_is_counted_and_passed_over(pair, sockets, host, tmp_path):
    # The C library puts first the address that has most in common with the host's own.
    host.neighbour.add_address("eth0", "192.0.2.200/24")
    target = sockets.udp_server(host="192.0.2.200", namespace=host.neighbour)
    give_names(host, tmp_path, "192.0.2.9 both.test\n192.0.2.200 both.test\n")
    port = pair.add_service("both", f"both.test:{target}", "udp")
    pair.start()
    sender = sockets.sender(port, namespace=host)
    wait_until(lambda: ask(sender, timeout=0.2))
    assert service_status(pair.server, "both")["errors"] >= 1
    assert "No route to host" in pair.server.process.log()


def test_a_udp_sender_outlives_its_sockets_address(pair, sockets, host):
    target = sockets.udp_server(host="192.0.2.2", namespace=host.neighbour)
    sender = sockets.sender(pair.add_service("echo", f"192.0.2.2:{target}", "udp"), namespace=host)
    pair.start()
    assert ask(sender)
    host.ip("address", "delete", "192.0.2.1/24", "dev", "eth0")
    host.add_address("eth0", "192.0.2.3/24")
    wait_until(lambda: ask(sender, timeout=0.1))


def test_quiet_senders_give_up_their_descriptors(pair, sockets):
    echo = sockets.udp_server()
    hog, other = (pair.add_service(name, echo, "udp") for name in ("hog", "other"))
    forward = pair.add_service("forward", sockets.tcp_server())
    back = pair.add_service("back", sockets.tcp_server(), reverse=True)
    pair.server.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    pair.client.start()
    pair.wait_until_up()
    for index in range(64):
        sockets.sender(hog).send(bytes([index]))
    pair.server.process.wait_for_log("refusing new senders: Too many open files")
    sender = sockets.sender(other)
    wait_until(lambda: ask(sender, timeout=0.2))
    for port in forward, back, forward, back:
        check_echo(sockets.connect(port))


def narrow_ports(pair, host, low, high):
    """Once the tunnel's own socket has its port."""
    pair.start()
    host.sysctl("net.ipv4.ip_local_port_range", f"{low} {high}")


def from_own_port(sockets, host, kind, port):
    made = sockets.open(kind, namespace=host)
    made.bind(("127.0.0.1", free_port()))
    made.connect(("127.0.0.1", port))
    return made


def test_ports_run_out(pair, sockets, host):
    datagrams = pair.add_service("udp", sockets.udp_server(namespace=host), "udp")
    streams = pair.add_service("tcp", sockets.tcp_server(namespace=host))
    narrow_ports(pair, host, 2000, 2003)
    for _ in range(4):
        assert ask(from_own_port(sockets, host, socket.SOCK_DGRAM, datagrams))
        check_echo(from_own_port(sockets, host, socket.SOCK_STREAM, streams))
    with pytest.raises(ConnectionResetError):
        from_own_port(sockets, host, socket.SOCK_STREAM, streams).recv(1)
    late = from_own_port(sockets, host, socket.SOCK_DGRAM, datagrams)
    wait_until(lambda: ask(late, timeout=0.2))
    for name in "udp", "tcp":
        counts = service_status(pair.server, name)
        assert counts["refusals"] >= 1 and counts["errors"] == 0
    assert pair.server.process.log().count("no local port is free") == 2


def test_no_socket_answers_itself(pair, sockets, host):
    datagrams = pair.add_service("udp", 2000, "udp")
    streams = pair.add_service("tcp", 2000)
    narrow_ports(pair, host, 2000, 2003)
    senders = [from_own_port(sockets, host, socket.SOCK_DGRAM, datagrams) for _ in range(4)]
    assert [ask(sender, timeout=0.1) for sender in senders] == [None] * 4
    for _ in range(20):
        with pytest.raises(ConnectionResetError):
            connection = from_own_port(sockets, host, socket.SOCK_STREAM, streams)
            connection.sendall(b"?")
            connection.recv(1)
    sockets.udp_server(port=2000, namespace=host)
    assert ask(senders[0])


def make_loop(pair, protocol, services):
    ports = [pair.add_service(f"s{index}", 9, protocol) for index in range(services)]
    for index in range(services):
        pair.server.sections[f"service s{index}"]["target"] = f"127.0.0.1:{ports[index - 1]}"
    pair.start()
    return ports[0]


def connections(pair, services):
    return sum(service_status(pair.server, f"s{index}")["connections"] for index in range(services))


@pytest.mark.parametrize("services", [1, 3])
def test_a_tcp_loop_is_cut(pair, sockets, services):
    check_refused(sockets, make_loop(pair, "tcp", services))
    pair.server.process.wait_for_log("a loop: the target leads back")
    assert connections(pair, services) <= 50
    wait_for_service(pair.client, "s0", open_connections=0)


def test_a_udp_loop_is_cut_until_it_is_mended(pair, sockets):
    sender = sockets.sender(make_loop(pair, "udp", 1))
    for count in range(1, 4):
        sender.send(b"%d" % count)
        wait_for_service(pair.server, "s0", errors=count)
        time.sleep(0.3)  # beyond the time of a lap
    assert "a loop: the target leads back" in pair.server.process.log()
    assert connections(pair, 1) <= 50
    pair.server.sections["service s0"]["target"] = f"127.0.0.1:{sockets.udp_server()}"
    reload(pair.server)
    assert ask(sender)


def test_a_chain_of_services_is_no_loop(pair, sockets):
    stream, datagram = sockets.tcp_server(), sockets.udp_server(lambda *_: None)
    for index in range(3):
        stream = pair.add_service(f"tcp{index}", stream)
        datagram = pair.add_service(f"udp{index}", datagram, "udp")
    pair.start()
    for count in range(100):
        assert echoes(sockets, stream)
        sockets.sender(datagram).send(b"the same each time")
    wait_for_service(pair.server, "udp0", connections=100, errors=0)
