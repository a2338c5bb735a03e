"""SIGHUP applies a new config whole, or not at all."""

import socket

import pytest

from applications import ask, check_echo, check_refused, check_reset, echoes, port_of, receive
from harness import free_port, wait_until
from proxies import reload, tunnel_status
from sites import Pair, make_key

REFUSED = "reload refused"


@pytest.fixture
def running(pair, sockets):
    """Starts the pair. Yields the service's port, and then checks that a connection lived on."""
    port = pair.add_service("steady", sockets.tcp_server())
    pair.start()
    connection = sockets.connect(port)
    check_echo(connection)
    yield port
    check_echo(connection, 200_000)


def check_closed(sockets, port):
    with pytest.raises(ConnectionRefusedError):
        sockets.connect(port)


def test_services_come_and_go(pair, sockets, running):
    stream = pair.add_service("stream", sockets.tcp_server())
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp", reverse=True)
    reload(pair.server)
    reload(pair.client)
    connection = sockets.connect(stream)
    check_echo(connection)
    assert ask(sockets.sender(datagrams)) == b"hello"

    del pair.server.sections["service stream"], pair.server.sections["service datagrams"]
    reload(pair.server)
    check_reset(connection)
    check_refused(sockets, stream)
    sockets.bind(socket.SOCK_DGRAM, port=datagrams)
    del pair.client.sections["service stream"]
    reload(pair.client)
    check_closed(sockets, stream)


def test_marks_change_within_the_flow(pair, running):
    flow = tunnel_status(pair.client)["flow"]
    for site, marks in (pair.client, "spin, q, l"), (pair.server, "spin"):
        site.tunnel.update(marks=marks, observe="yes")
        reload(site)
        for end in pair.client, pair.server:
            wait_until(lambda: tunnel_status(end)["marks"] == marks, "the new marks")
    assert tunnel_status(pair.client)["flow"] == flow


def test_a_new_target_takes_new_work(pair, sockets, running):
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp")
    reload(pair.server)
    reload(pair.client)
    sender = sockets.sender(datagrams)
    assert ask(sender) == b"hello"
    targets = {"steady": sockets.tcp_server(lambda far: far.sendall(b"new")),
               "datagrams": sockets.udp_server(lambda *_: b"new")}
    for name, port in targets.items():
        pair.server.sections[f"service {name}"]["target"] = f"127.0.0.1:{port}"
    reload(pair.server)
    assert receive(sockets.connect(running)) == b"new"
    assert ask(sender) == b"new"


def test_a_listener_moves(pair, sockets, running):
    port = free_port()
    pair.client.sections["service steady"]["listen"] = f"127.0.0.1:{port}"
    reload(pair.client)
    assert echoes(sockets, port)
    check_closed(sockets, running)


def test_a_listener_widens_on_its_own_port(pair, sockets):
    stream = pair.add_service("stream", sockets.tcp_server())
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp")
    pair.start()
    assert ask(sockets.sender(datagrams))
    for name, port in ("stream", stream), ("datagrams", datagrams):
        pair.client.sections[f"service {name}"]["listen"] = f"0.0.0.0:{port}"
    reload(pair.client)
    assert echoes(sockets, stream, host="127.0.0.2")
    assert ask(sockets.sender(datagrams, "127.0.0.2")) == ask(sockets.sender(datagrams)) == b"hello"


def test_two_services_swap_ports(pair, sockets):
    ports = [pair.add_service(name, sockets.tcp_server(lambda far, n=name: far.sendall(n.encode())))
             for name in "ab"]
    pair.start()
    a, b = (pair.client.sections[f"service {name}"] for name in "ab")
    a["listen"], b["listen"] = b["listen"], a["listen"]
    reload(pair.client)
    assert [receive(sockets.connect(port)) for port in ports] == [b"b", b"a"]


def test_a_peer_is_added_and_cut_off(pair, processes, sockets, running):
    other = Pair(processes, "other")
    other.port = pair.port
    other.set_server_host("127.0.0.1")
    listener = sockets.listen()
    port = other.add_service("theirs", port_of(listener))
    added = {title: keys for title, keys in other.server.sections.items() if title != "global"}
    pair.server.sections.update(added)
    reload(pair.server)
    other.client.start()
    ends = sockets.connect(port), sockets.accept(listener)

    for title in added:
        del pair.server.sections[title]
    reload(pair.server)
    for end in ends:
        check_reset(end)
    assert tunnel_status(other.client)["state"] == "down"


def test_a_new_key_ends_the_flow(pair, sockets):
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    connection = sockets.connect(port)
    check_echo(connection)
    pair.server.tunnel["peer_public_key"] = make_key(pair.client.key_file)
    reload(pair.server)
    check_reset(connection)
    reload(pair.client)
    wait_until(lambda: echoes(sockets, port))


@pytest.mark.parametrize("fault, cause", [
    ("key", "link-client.ini:"), ("port", "Address already in use"), ("records", "for records")])
def test_a_config_that_cannot_be_applied_changes_nothing(pair, sockets, running, fault, cause):
    sections = pair.client.sections
    sections["service steady"]["listen"] = f"127.0.0.1:{free_port()}"
    added = pair.add_service("added", sockets.tcp_server())
    sections["tunnel added"] = {**pair.client.tunnel, "peer_public_key": "B" * 42 + "A="}
    if fault == "key":
        pair.client.tunnel["marcs"] = "all"
    elif fault == "port":
        sections["service taken"] = {"tunnel": "link",
                                     "listen": f"127.0.0.1:{port_of(sockets.listen())}"}
    else:
        pair.client.settings["records"] = "."
    reload(pair.client, REFUSED)
    assert cause in pair.client.process.log()
    assert echoes(sockets, running)
    check_closed(sockets, added)
