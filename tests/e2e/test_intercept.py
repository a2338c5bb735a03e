"""`intercept`, `allow` and `keep_source`: applications dial the real addresses."""

import socket

import pytest

from applications import MIB, ask, check_echo, check_refused, echo, port_of, receive
from campus import VERSIONS, address, network_of, networks_of, wrap
from harness import run, wait_until
from proxies import reload, service_status, wait_for_failure

PORT = 5060


def tell_source(connection):
    connection.sendall(f"{connection.getpeername()[0]:40}".encode())
    echo(connection)


def serve(sockets, host, at, port=PORT):
    """Over TCP and UDP, it first says where the client came from."""
    sockets.tcp_server(tell_source, host=at, port=port, namespace=host)
    sockets.udp_server(lambda data, sender: f"{sender[0]} {sender[1]} ".encode() + data,
                       host=at, port=port, namespace=host)


def check_service(sockets, origin, target, seen_as=None, port=PORT):
    """Without `seen_as`, the target must see the application's own address."""
    connection = sockets.connect(port, target, origin)
    assert receive(connection, 40).decode().strip() == (seen_as or connection.getsockname()[0])
    check_echo(connection, MIB)
    sender = sockets.sender(port, target, origin)
    for data in b"", b"hello", bytes(5000):
        host, source_port, answer = ask(sender, data).split(b" ", 2)
        assert (host.decode(), answer) == (seen_as or sender.getsockname()[0], data)
        assert seen_as or int(source_port) == port_of(sender)


@pytest.mark.parametrize("keep_source", [False, True])
def test_from_the_host_and_through_it_to_the_host_and_beyond_it(campus, sockets, keep_source):
    own = ", ".join(address(2, 1, version) for version in VERSIONS)
    pair = wrap(campus.pair(), "1-65535", far={
        "allow": f"{networks_of(2)}, {own}",
        "keep_source": networks_of(1) if keep_source else "none"})
    campus.place(pair.server, 2, privileged=keep_source)
    pair.start()
    assert "unencrypted (on_stop = bypass)" in pair.client.process.log()
    # Programs that have the same port on every address are no obstacle.
    sockets.bind(socket.SOCK_DGRAM, "::", PORT, campus.gateways[1])
    for version in VERSIONS:
        for end, host in (1, campus.gateways[2]), (2, campus.hosts[2]):
            target = address(2, end, version)
            serve(sockets, host, target)
            for origin in campus.gateways[1], campus.hosts[1]:
                check_service(sockets, origin, target,
                              None if keep_source else address(2, 1, version))
            check_refused(sockets, PORT + 1, host=target, namespace=campus.hosts[1])
            for origin in campus.gateways[1], campus.hosts[1]:
                sender = sockets.sender(PORT + 1, target, origin)
                sender.send(b"?")
                with pytest.raises(ConnectionRefusedError):
                    sender.recv(1)
    wait_for_failure(pair.client, "udp", f"[{address(2, 2, 6)}]:{PORT + 1}: Connection refused")
    assert service_status(pair.client, "tcp")["listen"] == f"{networks_of(2)} ports 1-65535"
    assert campus.plain_packets() == 0


def test_both_sites_call_each_other_from_the_same_ports(campus, sockets):
    pair = campus.pair()
    for site, here, there in (pair.client, 1, 2), (pair.server, 2, 1):
        both = {"protocol": "udp", "ports": "1-65535"}
        site.sections[f"service to{there}"] = {**both, "intercept": network_of(there)}
        site.sections[f"service to{here}"] = {**both, "allow": network_of(here),
                                              "keep_source": network_of(there)}
    pair.start()
    ends = {site: sockets.bind(socket.SOCK_DGRAM, "0.0.0.0", 6000, campus.hosts[site])
            for site in (1, 2)}
    for _ in range(3):
        for here, there in (1, 2), (2, 1):
            ends[here].sendto(b"voice", (address(there, 2), 6000))
        for here, there in (1, 2), (2, 1):
            assert ends[here].recvfrom(99) == (b"voice", (address(there, 2), 6000))
    assert campus.plain_packets() == 0


def test_everything_may_be_intercepted_but_what_is_local_or_came_in_plain(campus, sockets):
    pair = wrap(campus.pair(), "1-65535", "0.0.0.0/0, ::/0").start()
    serve(sockets, campus.hosts[2], address(2, 2))
    check_service(sockets, campus.gateways[1], address(2, 2), address(2, 1))
    serve(sockets, campus.gateways[1], "127.0.0.1")
    check_service(sockets, campus.gateways[1], "127.0.0.1")
    serve(sockets, campus.gateways[1], address(1, 1))
    campus.admit_plain(True)
    check_service(sockets, campus.hosts[2], address(1, 1))
    assert service_status(pair.client, "tcp")["connections"] == 1


def test_a_second_proxy_and_the_longer_prefix(campus, sockets):
    first = wrap(campus.pair("first"), "1-7999")
    first.client.sections["service one"] = {"intercept": address(2, 2), "ports": PORT}
    first.server.sections["service one"] = {"allow": address(2, 2), "ports": PORT}
    second = wrap(campus.pair("second", 7001), "8000-65535")
    first.start()
    second.start()
    for port in PORT, 9000:
        serve(sockets, campus.hosts[2], address(2, 2), port)
        check_service(sockets, campus.hosts[1], address(2, 2), address(2, 1), port)
    assert [service_status(site, name)["connections"] for site, name in (
        (first.client, "one"), (first.client, "tcp"), (first.client, "udp"),
        (second.client, "tcp"), (second.client, "udp"))] == [1, 0, 1, 1, 1]
    first.client.process.stop()
    check_service(sockets, campus.gateways[1], address(2, 2), address(2, 1), 9000)
    assert campus.plain_packets() == 0


def test_a_host_that_does_not_forward_is_no_gateway(campus, sockets):
    campus.gateways[1].sysctl("net.ipv4.ip_forward", 0)
    pair = wrap(campus.pair(), PORT).start()
    serve(sockets, campus.hosts[2], address(2, 2))
    sender = sockets.sender(PORT, address(2, 2), campus.hosts[1])
    sender.send(b"?")
    check_service(sockets, campus.gateways[1], address(2, 2), address(2, 1))
    assert service_status(pair.client, "udp")["connections"] == 1
    campus.gateways[1].sysctl("net.ipv4.ip_forward", 1)
    wait_until(lambda: ask(sender, timeout=0.2), "forwarded traffic to be taken")


def test_a_gateway_with_nat_and_a_firewall_that_drops_by_default(campus, sockets):
    for gateway in campus.gateways.values():
        gateway.nft("""table inet own {
            chain input {
                type filter hook input priority 0; policy drop
                ct state established,related accept
                iif lo accept
                udp dport 7000 accept
                meta l4proto ipv6-icmp accept
            }
            chain forward { type filter hook forward priority 0; policy drop; }
            chain nat { type nat hook postrouting priority srcnat; oifname "link*" masquerade; }
        }""")
        gateway.sysctl("net.ipv4.conf.all.rp_filter", 1)
    pair = wrap(campus.pair(), PORT, far={"keep_source": networks_of(1)}).start()
    serve(sockets, campus.hosts[2], address(2, 2))
    check_service(sockets, campus.gateways[1], address(2, 2))
    sockets.sender(PORT, address(2, 2), campus.hosts[1]).send(b"?")
    wait_for_failure(pair.client, "udp", "firewall drops")
    assert service_status(pair.client, "tcp")["state"] == "working"
    advice = pair.client.process.log().split("need the rule '")[1].split("'")[0]
    campus.gateways[1].nft(f"add rule inet own input {advice}")
    check_service(sockets, campus.hosts[1], address(2, 2))


def test_a_udp_flow_that_began_through_nat_moves_into_the_tunnel(campus, sockets):
    campus.admit_plain(True)
    campus.gateways[1].nft("""table inet own {
        chain nat { type nat hook postrouting priority srcnat; oifname "link*" masquerade; }
    }""")
    senders = []
    for version in VERSIONS:
        sockets.udp_server(host=address(2, 2, version), port=PORT, namespace=campus.hosts[2])
        senders.append(sockets.sender(PORT, address(2, 2, version), campus.hosts[1]))
        assert ask(senders[-1])
    wrap(campus.pair(), PORT, near={"on_stop": "block"}).start()
    campus.admit_plain(False)
    assert all(map(ask, senders))


@pytest.mark.parametrize("key", ["intercept", "keep_source"])
def test_without_the_capability_it_says_so(campus, key):
    pair = wrap(campus.pair(), PORT, far={"keep_source": network_of(1)})
    site = pair.client if key == "intercept" else pair.server
    campus.place(site, 1 if key == "intercept" else 2, privileged=False)
    result = run(*site.namespace.prefix, site.program, "run", site.write(), status=1)
    assert f"service tcp: {key} needs CAP_NET_ADMIN" in result.stderr


def test_a_reload_starts_and_ends_interception_and_takes_back_what_was_allowed(campus, sockets):
    pair = campus.pair().start()
    serve(sockets, campus.hosts[2], address(2, 2))
    wrap(pair, "1-65535")
    for site in pair.server, pair.client:
        reload(site)
    check_service(sockets, campus.hosts[1], address(2, 2), address(2, 1))
    # The tunnel's own sockets were open before there was any rule.
    assert service_status(pair.client, "udp")["connections"] == 1

    connection = sockets.connect(PORT, address(2, 2), campus.gateways[1])
    receive(connection, 40)
    sender = sockets.sender(PORT, address(2, 2), campus.gateways[1])
    assert ask(sender)
    for site in pair.server, pair.client:
        reload(site)
    check_echo(connection)
    for protocol in "tcp", "udp":
        pair.server.sections[f"service {protocol}"]["ports"] = 80
    reload(pair.server)
    with pytest.raises(ConnectionResetError):
        connection.recv(1)
    assert ask(sender) is None
    assert campus.plain_packets() == 0


def test_a_reload_that_ends_keep_source_takes_back_the_sources_in_use(campus, sockets):
    pair = wrap(campus.pair(), PORT, far={"keep_source": network_of(1)}).start()
    serve(sockets, campus.hosts[2], address(2, 2))
    connection = sockets.connect(PORT, address(2, 2), campus.hosts[1])
    assert receive(connection, 40).decode().strip() == address(1, 2)
    sender = sockets.sender(PORT, address(2, 2), campus.hosts[1])
    assert ask(sender).startswith(f"{address(1, 2)} ".encode())
    for protocol in "tcp", "udp":
        pair.server.sections[f"service {protocol}"]["keep_source"] = "none"
    reload(pair.server)
    assert (ask(sender) or b"").startswith(f"{address(2, 1)} ".encode())
    with pytest.raises(ConnectionResetError):
        connection.recv(1)
