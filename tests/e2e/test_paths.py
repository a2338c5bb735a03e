"""Two hosts, and what real networks do between them.

    client  eth0 192.0.2.1, 2001:db8::1 ---- 192.0.2.2, 2001:db8::2 eth0  server
"""

import re
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from applications import BLOCK, MIB, ask, bracketed, check_echo, check_reset, echoes
from harness import require_ipv6, require_tools, wait_until
from proxies import read_records, select, tunnel_status

SERVERS = ["192.0.2.2", "2001:db8::2"]


class Sites:
    """The pair in its two hosts, with an echo service of each protocol."""

    def __init__(self, pair, network, sockets):
        require_ipv6()
        self.pair = pair
        self.sockets = sockets
        self.near = pair.client.namespace = network.host("client")
        self.far = pair.server.namespace = network.host("server")
        network.link(self.near, "192.0.2.1/24", self.far, "192.0.2.2/24", segment=True)
        self.near.add_address("eth0", "2001:db8::1/64")
        self.far.add_address("eth0", "2001:db8::2/64")
        self.stream = pair.add_service("stream", sockets.tcp_server(namespace=self.far))
        self.datagrams = pair.add_service("datagrams", sockets.udp_server(namespace=self.far),
                                          "udp")

    def start(self, server=SERVERS[0], listen=None):
        """Returns a connection that works."""
        self.pair.set_server_host(bracketed(server))
        if listen:
            self.pair.server.tunnel["listen"] = f"{listen}:{self.pair.port}"
        self.pair.start()
        connection = self.sockets.connect(self.stream, namespace=self.near)
        check_echo(connection)
        return connection

    def check_datagram(self, size):
        sender = self.sockets.sender(self.datagrams, namespace=self.near)
        assert ask(sender, bytes(size)) == bytes(size)

    def filter(self, rule, hook="input", hosts=None):
        for host in hosts or (self.near, self.far):
            host.nft(f"flush ruleset\ntable inet test {{ counter hits {{}}\n chain c {{ type "
                     f"filter hook {hook} priority 0; {rule}\n}}\n}}\n")

    def shape(self, limit):
        """Makes the client's interface slower than the tunnel, behind a queue of this size."""
        require_tools("tc")
        if self.near.run("tc", "qdisc", "add", "dev", "eth0", "root", "tbf", "rate", "80mbit",
                         "burst", "80k", "limit", limit, status=None).returncode:
            pytest.skip("needs the tbf queue")

    def client(self):
        return tunnel_status(self.pair.client)


@pytest.fixture
def sites(pair, network, sockets):
    return Sites(pair, network, sockets)


@pytest.mark.parametrize("server, listen", [
    ("192.0.2.9", "0.0.0.0"), ("192.0.2.9", "[::]"), ("2001:db8::9", "[::]")])
def test_a_wildcard_answers_from_the_address_contacted(sites, server, listen):
    # A deprecated IPv6 address, like a secondary IPv4 one, is never the kernel's own choice.
    sites.far.add_address("eth0", "192.0.2.9/24")
    sites.far.ip("address", "add", "2001:db8::9/64", "dev", "eth0", "nodad", "preferred_lft", 0)
    family, usual = ("ip6", SERVERS[1]) if ":" in server else ("ip", SERVERS[0])
    sites.filter(f"{family} saddr {usual} meta l4proto udp counter name hits drop",
                 hosts=[sites.near])
    check_echo(sites.start(server, listen), MIB)
    assert sites.near.nft_counters()["hits"] == 0


def test_a_udp_service_answers_from_the_ipv6_address_contacted(sites, pair, sockets):
    sites.near.ip("address", "add", "2001:db8::9/64", "dev", "eth0", "nodad", "preferred_lft", 0)
    pair.client.sections["service datagrams"]["listen"] = f"[::]:{sites.datagrams}"
    sites.start()
    assert ask(sockets.sender(sites.datagrams, "2001:db8::9", sites.far)) == b"hello"


@pytest.mark.parametrize("server, listen", [
    (SERVERS[0], None), (SERVERS[0], "[::]"), (SERVERS[1], None)])
def test_dscp_and_ecn(sites, pair, server, listen):
    pair.configure(dscp=46)
    family = "ip6" if ":" in server else "ip"
    sites.filter(f'iif eth0 @th,64,8 0x0b meta l4proto udp {family} dscp != 46 counter name hits\n'
                 f'iif eth0 {family} ecn ect0 numgen inc mod 50 == 0 counter {family} ecn set ce\n'
                 f'iif eth0 {family} ecn ce counter')
    connection = sites.start(server, listen)

    def chosen_and_marked(host):
        listing = host.run("nft", "list", "chain", "inet", "test", "c").stdout
        return [int(count) for count in re.findall(r"counter packets (\d+)", listing)]

    hosts = sites.near, sites.far
    wait_until(lambda: check_echo(connection, MIB)
               or min(chosen_and_marked(host)[0] for host in hosts) > 5, "ECT packets each way")
    assert [host.nft_counters()["hits"] for host in hosts] == [0, 0]
    if not all(chosen_and_marked(host)[1] for host in hosts):
        pytest.skip(f"DSCP holds, but this kernel ignores nftables' `{family} ecn set ce`")
    for site in pair.client, pair.server:
        wait_until(lambda: min(tunnel_status(site)[f"ce_{what}_packets"]
                               for what in ("echoed", "received")) > 5, "the CE marks")


def test_the_client_roams(sites, pair):
    connection = sites.start()
    sites.near.ip("address", "delete", "192.0.2.1/24", "dev", "eth0")
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(check_echo, connection, MIB)
        time.sleep(0.2)
        sites.near.add_address("eth0", "192.0.2.77/24")
        working.result()
    sites.check_datagram(100)
    assert tunnel_status(pair.server)["peer"].startswith("192.0.2.77:")
    assert sites.client()["flows"] == 1


def test_the_network_is_absent_at_first(sites, pair, sockets):
    pair.set_server_host(SERVERS[0])
    sites.near.ip("link", "set", "eth0", "down")
    pair.server.start()
    pair.client.start().wait_for_log("cannot send: Network is unreachable")
    sites.near.ip("link", "set", "eth0", "up")
    wait_until(lambda: echoes(sockets, sites.stream, namespace=sites.near))


@pytest.mark.parametrize("server", SERVERS)
@pytest.mark.parametrize("verdict", ["drop", "reject", "reject with icmpx admin-prohibited"])
def test_an_outage_loses_no_byte(sites, server, verdict):
    connection = sites.start(server)
    sites.filter(f"iif eth0 meta l4proto udp counter name hits {verdict}")
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(check_echo, connection, MIB)
        wait_until(lambda: sites.far.nft_counters()["hits"] > 5)
        sites.filter("")
        working.result()


def test_an_outage_past_dead_after_resets(sites, pair):
    pair.configure(dead_after="2s")
    connection = sites.start()
    sites.filter("iif eth0 drop")
    check_reset(connection)


def icmp_error(kind, code, rest, source_port, destination_port):
    """About a UDP packet from the client to the server."""
    quoted = struct.pack("!BBHIBBH4s4sHHI", 0x45, 0, 1500, 0, 64, socket.IPPROTO_UDP, 0,
                         socket.inet_aton("192.0.2.1"), socket.inet_aton(SERVERS[0]),
                         source_port, destination_port, 0)
    body = struct.pack("!I", rest) + quoted
    total = sum(struct.unpack(f"!{len(body) // 2}H", body)) + (kind << 8 | code)
    return struct.pack("!BBH", kind, code, 0xFFFF - total % 0xFFFF) + body


def test_icmp_errors_about_delivered_packets_change_nothing(sites, pair, sockets):
    connection = sites.start()
    wait_until(lambda: sites.client()["mtu"] == 1500)
    port = int(tunnel_status(pair.server)["peer"].rpartition(":")[2])
    with sites.far.entered():
        raw = sockets.enter_context(socket.socket(type=socket.SOCK_RAW, proto=socket.IPPROTO_ICMP))
    errors = [icmp_error(*error, port, pair.port)
              for error in [(3, 1, 0), (3, 3, 0), (3, 4, 600), (3, 13, 0), (11, 0, 0)]]
    for seed in range(100):
        connection.sendall(b"x")
        raw.sendto(errors[seed % len(errors)], ("192.0.2.1", 0))
        assert connection.recv(1) == b"x"
        check_echo(connection, 20_000, seed)
    report = sites.client()
    assert report["mtu"] == 1500
    assert report["lost_packets"] == report["locally_dropped_packets"] == 0


@pytest.mark.parametrize("server", SERVERS)
def test_an_interface_with_mtu_1280(sites, server):
    for host in sites.near, sites.far:
        host.ip("link", "set", "eth0", "mtu", 1280)
    check_echo(sites.start(server), MIB)
    sites.check_datagram(60_000)
    report = sites.client()
    assert 1200 <= report["mtu"] <= 1280 and report["lost_packets"] == 0


@pytest.mark.parametrize("server", SERVERS)
@pytest.mark.parametrize("where", ["path", "interface"])
def test_the_mtu_shrinks(sites, pair, server, where):
    connection = sites.start(server)
    wait_until(lambda: sites.client()["mtu"] == tunnel_status(pair.server)["mtu"] == 1500)
    if where == "path":
        sites.filter("iif eth0 meta length > 1280 drop")
    else:
        for host in sites.near, sites.far:
            host.ip("link", "set", "eth0", "mtu", 1280)
    check_echo(connection, MIB)
    assert sites.client()["mtu"] <= 1280
    sites.check_datagram(3000)


def test_datagrams_larger_than_the_targets_link(sites, pair, sockets):
    """A batch of them cannot be segmented, and must be sent singly, in fragments."""
    target = sockets.bind(socket.SOCK_DGRAM, "192.0.2.1", namespace=sites.near)
    port = pair.add_service("large", "%s:%d" % target.getsockname(), "udp")
    sites.start()
    sender = sockets.sender(port, namespace=sites.near)
    sent = [bytes([index]) * 3000 for index in range(20)]
    sender.sendmsg(sent, [(socket.IPPROTO_UDP, 103, struct.pack("H", 3000))])
    assert [target.recv(BLOCK) for _ in sent] == sent


@pytest.mark.parametrize("queue", ["64m", "100k"])
def test_a_full_socket_or_queue_is_not_path_loss(sites, pair, processes, sockets, queue):
    """Behind a long queue the socket fills and the proxy waits. A short one refuses packets."""
    sink = sockets.bind(socket.SOCK_DGRAM, namespace=sites.far)
    port = pair.add_service("sink", sink.getsockname()[1], "udp")
    pair.client.settings["records"] = "records.jsonl"
    sites.shape(queue)
    connection = sites.start()
    sender = sockets.sender(port, namespace=sites.near)
    symptom = "dropped_datagrams" if queue == "64m" else "locally_dropped_packets"

    def overload():
        for _ in range(200):  # more than the link carries while a busy machine reads the status
            sender.send(bytes(60_000))
        return sites.client()[symptom]
    wait_until(overload, symptom)
    check_echo(connection, MIB // 4)
    wait_until(lambda: (counters := sites.client())["lost_packets"]
               >= counters["locally_dropped_packets"])
    pair.client.process.stop()
    loss, = select(read_records(processes.folder / "records.jsonl"),
                   type="summary", metric="loss", method="ack")
    assert loss["value"] == 0 and loss["n"] > 100
