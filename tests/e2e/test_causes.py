"""What is not the network's doing is never put on it, at either end, with a real router between."""

import signal
import time

import pytest

from applications import discard
from harness import require_tools, wait_until
from proxies import read_records, select, tunnel_status
from sites import Pair

NETWORKS_CAUSES = {"path", "packet_size"}


class Link:
    """A client, a router and a server. Both proxies keep records."""

    def __init__(self, pair, network, folder):
        self.pair = pair
        self.near, self.router, self.far = map(network.host, ("client", "router", "server"))
        network.link(self.near, "192.0.2.1/25", self.router, "192.0.2.2/25", segment=True)
        network.link(self.router, "192.0.2.129/25", self.far, "192.0.2.130/25", device="eth1",
                     segment=True)
        self.router.sysctl("net.ipv4.ip_forward", 1)
        self.add_default_route()
        self.far.ip("route", "add", "default", "via", "192.0.2.129")
        pair.client.namespace, pair.server.namespace = self.near, self.far
        pair.set_server_host("192.0.2.130")
        pair.client.tunnel["paths"] = 3
        self.sites = pair.client, pair.server
        for site in self.sites:
            site.settings["records"] = folder / f"{site.config.stem}.jsonl"

    def add_default_route(self):
        self.near.ip("route", "add", "default", "via", "192.0.2.2")

    def start(self):
        self.pair.start()
        for site in self.sites:
            wait_until(lambda: tunnel_status(site).get("healthy_paths") == 3, "all paths")

    def incidents(self, site):
        return tunnel_status(site)["incidents"]

    def wait_until_all_have_ended(self):
        for site in self.sites:
            wait_until(lambda: {"end" in one for one in self.incidents(site)} == {True},
                       "the incidents to end")

    def statements(self):
        """Stops both, and returns for each every version of every incident of loss or an outage."""
        for site in self.sites:
            site.process.stop()
        return [[one for one in select(read_records(site.settings["records"]), type="incident")
                 if one["kind"] != "delay"] for site in self.sites]


@pytest.fixture
def link(pair, network, tmp_path):
    return Link(pair, network, tmp_path)


@pytest.mark.parametrize("outlasts_session", [False, True])
def test_an_interface_that_is_down_is_the_hosts(link, outlasts_session):
    if outlasts_session:
        link.pair.configure(dead_after="4s")
    link.start()
    link.near.ip("link", "set", "eth0", "down")
    for site in link.sites:
        wait_until(lambda: len(link.incidents(site)) == 3, "an outage on each path")
        if outlasts_session:
            wait_until(lambda: tunnel_status(site)["state"] == "down", "the session's end")
    link.near.ip("link", "set", "eth0", "up")
    link.add_default_route()
    link.wait_until_all_have_ended()
    for site in link.sites:
        wait_until(lambda: any(one["cause"] == "host" for one in link.incidents(site)), "the cause")
    for said in link.statements():
        assert not [one for one in said if one["cause"] in NETWORKS_CAUSES]


def test_another_tunnel_that_fills_the_link_is_our_own_load(link, processes, sockets):
    require_tools("tc")
    if link.router.run("tc", "qdisc", "add", "dev", "eth1", "root", "tbf", "rate", "5mbit", "burst",
                       "4k", "limit", "12k", status=None).returncode:
        pytest.skip("needs the tbf queue")
    other = Pair(processes, "other")
    other.set_server_host("192.0.2.130")
    upload = other.add_service("upload", sockets.tcp_server(discard, namespace=link.far))
    sink = sockets.udp_server(lambda *_: None, namespace=link.far)
    flood = other.add_service("flood", sink, "udp")
    voice = link.pair.add_service("voice", sink, "udp")
    for site, sibling in zip(link.sites, (other.client, other.server)):
        site.sections.update({name: keys for name, keys in sibling.sections.items() if keys})
    link.start()
    connection = sockets.connect(upload, namespace=link.near)
    sockets.in_background(connection, lambda: connection.sendall(bytes(1 << 16)))
    flooder, speaker = (sockets.sender(port, namespace=link.near) for port in (flood, voice))
    end = time.monotonic() + 5
    while time.monotonic() < end:
        for _ in range(6):
            flooder.send(bytes(1100))
        speaker.send(bytes(1100))
        time.sleep(0.005)
    for said in link.statements():
        assert select(said, tunnel="link"), "the other tunnel's load did this one no harm"
        assert not [one for one in said if one["cause"] in NETWORKS_CAUSES]


def test_a_starved_host_whose_socket_overflows_is_the_cause(link, sockets):
    sink = sockets.udp_server(lambda *_: None, namespace=link.far)
    port = link.pair.add_service("flood", sink, "udp")
    link.start()
    sender = sockets.sender(port, namespace=link.near)
    server = link.pair.server

    def starve():
        server.process.send_signal(signal.SIGSTOP)
        try:
            for _ in range(300):
                for _ in range(60):
                    sender.send(bytes(1300))
                time.sleep(0.001)
        finally:
            server.process.send_signal(signal.SIGCONT)
        return all(any(one["kind"] != "delay" for one in link.incidents(site))
                   for site in link.sites)
    wait_until(starve, "an incident at each end")
    for said in link.statements():
        assert "host" in {one["cause"] for one in said}
        assert not [one for one in said if one["cause"] in NETWORKS_CAUSES]


def test_incidents_end_when_the_peer_stops(link):
    link.start()
    link.router.nft("table inet t { chain c { type filter hook forward priority 0\n"
                    'iifname "eth0" numgen random mod 100 < 40 drop\n}\n}\n')
    client = link.pair.client
    wait_until(lambda: any(one["kind"] == "loss" for one in link.incidents(client)), "the loss")
    link.pair.server.process.stop()
    wait_until(lambda: all("end" in one for one in link.incidents(client)), "its end")
