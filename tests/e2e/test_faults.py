"""One event is one fault, and nothing said of it is false, on the real routers of routes.py.

Each test reads every statement of both ends while its fault lasts. Most take a minute of waiting,
and so run only with MARKTUN_SOAK=1.
"""

import html
import os
import re
import signal
import sys
import time
from pathlib import Path

import pytest

from harness import marktun, require_tools, run, wait_until
from proxies import status, tunnel_status
from routes import (DATA, DIRECTIONS, NETWORKS, ROUTES, client_address, hops,
                    link_address, server_address)
from sites import Pair
from statements import Witness, is_over, is_placed, watch, watch_for

soak = pytest.mark.skipif(os.environ.get("MARKTUN_SOAK") != "1", reason="needs MARKTUN_SOAK=1")


def links_of(route, direction, version=4):
    ends = [client_address(0, version), server_address(0, version)]
    chain = [ends[direction == "s2c"], *hops(route, direction, version), ends[direction == "c2s"]]
    return list(zip(chain, chain[1:]))


def middle_link(route, direction="c2s"):
    return links_of(route, direction)[2]


REAL = {link for route in ROUTES for way in DIRECTIONS for link in links_of(route, way)}


def wait_until_traced(site):
    def traced():
        return all(tunnel.get("paths") and len(tunnel["path_list"]) == tunnel["paths"]
                   and all(f"trace_age_{way}" in path for path in tunnel["path_list"]
                           for way in DIRECTIONS) for tunnel in status(site)["tunnels"])
    wait_until(traced, "every path's traces", timeout=90)


def start(routes, paths=8):
    """Returns a witness of the client and one of the server."""
    witnesses = [Witness(routes.pair.client), Witness(routes.pair.server)]
    routes.pair.client.tunnel["paths"] = paths
    routes.pair.start()
    wait_until_traced(routes.pair.client)
    return witnesses


def expect(witnesses, direction="c2s", **truth):
    for witness, outward in zip(witnesses, DIRECTIONS):
        witness.expect(direction="out" if direction == outward else "in", **truth)


def busiest_route(routes, direction="c2s"):
    """The one with the most paths, by the routers' own counts."""
    taken = [route for route, _ in routes.counts(direction)]
    return max(ROUTES, key=taken.count)


def finish(witnesses):
    """Waits for the fault's end, and returns the one fault that each has written."""
    watch(witnesses, is_over, "over")
    wait_until(lambda: all(all(map(is_over, witness.finish())) for witness in witnesses), "records")
    found = [witness.finish() for witness in witnesses]
    assert [len(faults) for faults in found] == [1] * len(witnesses)
    return [faults[0] for faults in found]


def add_tunnel(routes, name, host, address):
    """Another from the same client, to a server of its own."""
    pair = Pair(routes.processes, name)
    routes.place(pair.server, host)
    pair.set_server_host(address)
    pair.client.tunnel["paths"] = 8
    os.chown(pair.client.key_file, 65534, 65534)
    routes.pair.client.sections[f"tunnel {name}"] = pair.client.tunnel
    pair.server.start()
    return pair


def add_neighbour(routes, network):
    """A site off the first router, whose tunnel shares only the client's own link."""
    host = network.host("neighbour")
    network.link(host, "198.18.0.2/30", routes.near, "198.18.0.1/30", b_device="side9",
                 segment=True)
    host.ip("route", "add", "default", "via", "198.18.0.1")
    routes.client.ip("route", "add", "198.18.0.0/30", "via", client_address(end=1))
    return add_tunnel(routes, "nearby", host, "198.18.0.2")


def rehash(routes):
    """Gives the routes other shares of the hash, in both directions."""
    for router, way, link, end in (routes.near, "c2s", 0, 2), (routes.far, "s2c", 2, 1):
        router.ip("route", "replace", NETWORKS[4][way], *(
            word for route in reversed(ROUTES)
            for word in ("nexthop", "via", link_address(route, link, end))))


def test_a_filter_is_named_with_its_reason(routes):
    routes.pair.client.sections["link carrier-b"] = {"addresses": "203.0.113.0/26"}
    witnesses = start(routes, 4)
    route = busiest_route(routes)
    expect(witnesses, findings={"rejected"}, links=[middle_link(route)], real=REAL)
    routes.routers[route][2].nft(
        "table inet filter { chain c { type filter hook forward priority 0; "
        f"ip daddr {server_address()} reject with icmpx admin-prohibited; }}; }}")
    faults = watch(witnesses, is_placed, "placed")
    assert f"The router {middle_link(route)[1]} (carrier-b) rejects" in faults[0]["text"]
    assert [fault["detail"] for fault in faults] == ["prohibited"] * 2
    assert "(carrier-b)" in marktun("paths", routes.pair.client.config).stdout


@soak
def test_a_router_without_a_route_is_named(routes):
    witnesses = start(routes)
    route = busiest_route(routes)
    expect(witnesses, findings={"rejected"}, links=[middle_link(route)], real=REAL)
    routes.routers[route][2].ip("route", "replace", "unreachable", NETWORKS[4]["c2s"])
    assert all(fault["detail"] == "unreachable" for fault in watch(witnesses, is_placed, "placed"))


@soak
def test_loss_on_three_tunnels_is_one_fault_with_its_own_figures(routes, network, tmp_path):
    add_neighbour(routes, network)
    add_tunnel(routes, "second", routes.server, server_address())
    client = start(routes)[0]
    route = busiest_route(routes)
    client.expect(direction="out", links=[middle_link(route)], real=REAL,
                  tunnels={"link", "second"})
    began = time.time()
    routes.lose(route, "c2s", 0.03)
    watch([client], lambda fault: 0 < len(fault["links"]) <= 3, "on its route alone")

    config = client.site.config
    lines = marktun("status", config).stdout.splitlines()
    print("", *lines, sep="\n")
    assert lines[0].startswith("Fault ") and len(lines) <= 40
    assert [line.split()[0] for line in lines if " up " in line][-1] == "nearby"
    assert "nearby" not in marktun("status", config, "--tunnel", "link").stdout
    marktun("paths", config, "--html", tmp_path / "ticket.html")
    page = (tmp_path / "ticket.html").read_text()
    assert "Tunnel link" in page and "nearby" not in page and "198.18.0.2" not in page

    watch_for([client], max(began + 60 - time.time(), 0))
    routes.mend(route, "c2s")
    ended = time.time()
    fault, = finish([client])
    assert 0.02 < fault["loss"] < 0.045 and fault["episodes"] == 1
    assert fault["start"] > began - 1 and abs(fault["end"] - ended) < 10
    log = client.site.process.log()
    assert log.count(f"fault {fault['id']} ") <= 3 and "incident" not in log


@soak
def test_an_outage_of_all_paths_keeps_its_place_after_its_end(routes):
    witnesses = start(routes)
    witnesses[0].expect(kinds={"outage"}, links=[links_of(0, "c2s")[0]], real=REAL)
    witnesses[1].expect(kinds={"outage"}, findings=set())
    routes.cut_uplink(routes.client, 0)
    began = time.time()
    watch_for(witnesses, 21)
    routes.cut_uplink(routes.client, 0, cut=False)
    ended = time.time()
    faults = finish(witnesses)
    assert len(faults[0]["links"]) == 1
    for fault in faults:
        assert abs(fault["start"] - began) < 2 and abs(fault["end"] - ended) < 3
        assert fault["hit_traffic"] and "left_after" not in fault


@soak
def test_a_flapping_link_is_one_fault(routes):
    witnesses = start(routes)
    route = busiest_route(routes)
    expect(witnesses, links=[middle_link(route)], real=REAL)
    for _ in range(5):
        routes.darken(route, "c2s")
        watch_for(witnesses, 5)
        routes.mend(route, "c2s")
        watch_for(witnesses, 5)
    for fault in finish(witnesses):
        assert fault["episodes"] == 5 and "flapped" in fault["text"] and fault["links"]


@soak
def test_hops_from_before_a_rehash_clear_nothing(routes):
    witnesses = start(routes, 16)
    route = busiest_route(routes)
    rehash(routes)
    route = ROUTES[-1] - route
    expect(witnesses, links=[middle_link(route)], real=REAL)
    routes.lose(route, "c2s", 0.05)
    watch(witnesses, lambda fault: 0 < len(fault["links"]) <= 3, "on its route alone")
    watch_for(witnesses, 10)


@soak
def test_a_rehash_onto_longer_routes_is_no_fault(routes):
    for route in 0, 1:
        routes.delay(route, "both", 10)
    witnesses = start(routes)
    watch_for(witnesses, 10)
    rehash(routes)
    assert watch_for(witnesses, 35) == [[], []]
    assert tunnel_status(routes.pair.client)["healthy_paths"] == 8
    assert "changed at hop 2" in routes.pair.client.process.log()


@soak
def test_balancing_by_packet_gives_routers_and_no_link(routes):
    for route in 0, 1:
        routes.near.ip("route", "add", NETWORKS[4]["c2s"], "via", link_address(route, 0, 2),
                       "table", 10 + route)
        routes.near.ip("rule", "add", "fwmark", 1 + route, "table", 10 + route)
    routes.near.nft("table ip spray { chain c { type filter hook prerouting priority -150; "
                    'iifname "site*" meta mark set numgen random mod 2 offset 1; }; }')
    witnesses = start(routes)
    expect(witnesses, findings={"unstable_routes"})
    routes.lose(0, "c2s", 0.1)
    for fault in watch(witnesses, is_placed, "placed"):
        seen = {router["address"] for router in fault["routers"] if router["hop"] == 2}
        assert seen == {link_address(0, 0, 2), link_address(1, 0, 2)}


@soak
def test_dead_paths_behind_a_forwarded_port_are_one_fault(routes):
    public = "198.51.100.200"
    routes.near.ip("address", "add", f"{public}/32", "dev", "lo")
    routes.near.nft("table ip nat { chain c { type nat hook prerouting priority -100; "
                    f"ip daddr {public} dnat to {server_address()}; }}; }}")
    routes.pair.client.tunnel["connect"] = f"{public}:{routes.pair.port}"
    witnesses = start(routes, 4)
    expect(witnesses[:1], links=[(public, None)])
    witnesses[1].expect(links=[(public, None), *REAL])
    for route in ROUTES:
        routes.darken(route, "c2s")
    fault, = watch(witnesses[:1], is_placed, "placed")
    assert f"at or behind {public}" in fault["text"] and fault["affected_paths"] == 4
    assert len(tunnel_status(routes.pair.client)["suspects"]) == 1


@soak
def test_a_break_under_mpls_names_the_whole_lsp(routes, tmp_path):
    for route in ROUTES:
        for link, router in enumerate(routes.routers[route][1:3]):
            router.nft("table ip lsr { chain c { type filter hook prerouting priority -10; "
                       f'iifname "r{route}l{link}" ip protocol udp ip ttl 1 drop; }}; }}')
            routes.processes.start(sys.executable, Path(__file__).with_name("lsr.py"),
                                   f"r{route}l{link}", link_address(route, link, 2),
                                   tmp_path / f"broken{route}", name="lsr",
                                   namespace=router).wait_for_log("ready")
    witnesses = start(routes)
    route = busiest_route(routes)
    expect(witnesses, links=[links_of(route, "c2s")[3]], real=REAL)
    (tmp_path / f"broken{route}").touch()
    routes.darken(route, "c2s", link=2)
    for fault in watch(witnesses, is_placed, "placed"):
        assert [tuple(link) for link in fault["links"]] == links_of(route, "c2s")[1:4]
        assert fault["detail"] == "mpls"


@soak
def test_a_loop_is_named_with_its_routers(routes):
    witnesses = start(routes)
    route = busiest_route(routes)
    first, second = middle_link(route)
    expect(witnesses, findings={"loop"}, links=[
        (second, link_address(route, 1, 1)), (link_address(route, 1, 1), second), (None, second),
        (None, link_address(route, 1, 1)), (first, second)])
    routes.routers[route][2].ip("route", "replace", NETWORKS[4]["c2s"], "via",
                                link_address(route, 1, 1))
    watch(witnesses, lambda fault: len(fault["links"]) == 2, "placed")


@soak
def test_loss_on_all_paths_names_neither_branch_alone(routes):
    witnesses = start(routes)
    own = {link[1] for route in ROUTES for link in links_of(route, "c2s")[1:3]}
    expect(witnesses, links=[links_of(0, "c2s")[0]], never=own, real=REAL)
    routes.near.nft("table inet lossy { chain c { type filter hook prerouting priority 0; "
                    'iifname "site0" numgen random mod 100 < 5 drop; }; }')
    watch(witnesses, lambda fault: is_placed(fault) and fault["affected_paths"] == 8, "placed")
    watch_for(witnesses, 5)


@soak
def test_corrupted_packets_are_the_networks(routes):
    require_tools("ethtool")
    for host, device in (routes.server, "eth0"), (routes.far, "site0"):
        host.run("ethtool", "-K", device, "rx", "off", "tx", "off")
    routes.client.run("ethtool", "-K", "eth0", "tx", "off")
    witnesses = start(routes)
    route = busiest_route(routes)
    expect(witnesses, links=[middle_link(route)], real=REAL)
    routes.filter(route, "c2s", f"{DATA} numgen random mod 100 < 10 @th,256,16 set 0x5555")
    watch(witnesses, is_placed, "placed")
    assert tunnel_status(routes.pair.server)["overflowed_packets"] == 0


@soak
def test_a_starved_host_is_not_the_network(routes):
    witnesses = start(routes)
    for witness in witnesses:
        witness.expect(kinds={"loss", "outage", "delay"}, causes={"host"}, findings=set())
    for pause in [0.3] * 20 + [12]:
        routes.pair.server.process.send_signal(signal.SIGSTOP)
        try:
            watch_for(witnesses[:1], pause) if pause > 1 else time.sleep(pause)
        finally:
            routes.pair.server.process.send_signal(signal.SIGCONT)
        time.sleep(0.1)
    for faults in watch_for(witnesses, 10):
        assert all(is_over(fault) and fault["cause"] == "host" for fault in faults)
    assert witnesses[0].finish()


@soak
def test_another_tunnels_load_is_not_the_network(routes):
    other = add_tunnel(routes, "bulk", routes.server, server_address())
    other.server.process.stop()
    port = other.add_service("sink", 5000)
    routes.pair.client.sections["service sink"] = other.client.sections["service sink"]
    other.server.start()
    routes.far.run("tc", "qdisc", "add", "dev", "site0", "root", "tbf", "rate", "10mbit",
                   "burst", "16k", "latency", "20ms")
    client = start(routes)[0]
    client.expect(kinds={"loss", "delay"}, causes={"own_load"}, findings=set())
    routes.processes.start(sys.executable, "-c", "import socket\n"
                           "s = socket.create_server(('127.0.0.1', 5000))\n"
                           "print('ready', flush=True)\n"
                           "c = s.accept()[0]\nwhile c.recv(1 << 20): pass",
                           name="sink", namespace=routes.server).wait_for_log("ready")
    routes.processes.start(sys.executable, "-c", "import socket\n"
                           f"s = socket.create_connection(('127.0.0.1', {port}))\n"
                           "while True: s.sendall(bytes(1 << 16))", name="source",
                           namespace=routes.client)
    watch_for([client], 45)
    client.finish()
    assert status(client.site)["services"][0]["read_bytes"] > 20e6


@soak
def test_an_interface_that_is_down_is_not_the_network(routes):
    witnesses = start(routes)
    for witness in witnesses:
        witness.expect(kinds={"outage"}, causes={"host"}, findings=set())
    routes.client.ip("link", "set", "eth1", "down")
    routes.client.ip("link", "set", "eth0", "down")
    watch_for(witnesses, 15)
    routes.client.ip("link", "set", "eth0", "up")
    routes.client.ip("route", "add", NETWORKS[4]["c2s"], "via", client_address(end=1))
    assert [fault["cause"] for fault in finish(witnesses)] == ["host", "host"]


@soak
def test_an_outage_that_outlasts_dead_after_ends(routes):
    routes.pair.configure(dead_after="10s")
    witnesses = start(routes, 4)
    for witness in witnesses:
        witness.expect(kinds={"outage"}, links=REAL, real=REAL)
    for route in ROUTES:
        routes.darken(route)
    watch_for(witnesses, 25)
    for route in ROUTES:
        routes.mend(route)
    assert all(fault["end"] - fault["start"] > 24 for fault in finish(witnesses))
    for witness in witnesses:
        assert all("end" in one for one in tunnel_status(witness.site)["incidents"])


@soak
def test_a_peer_that_stops_ends_the_fault(routes):
    witnesses = start(routes)
    route = busiest_route(routes)
    expect(witnesses, links=[middle_link(route)], real=REAL)
    routes.darken(route, "c2s")
    watch(witnesses, is_placed, "placed")
    routes.pair.server.process.stop()
    finish(witnesses[:1])
    assert witnesses[1].finish()[0]["interrupted"]


@soak
def test_the_local_address_is_the_one_in_use(routes):
    """First the host has an ECMP route over both uplinks, and then it loses the second."""
    routes.client.sysctl("net.ipv4.fib_multipath_hash_policy", 1)
    ways = [("nexthop", "via", client_address(uplink, end=1)) for uplink in (0, 1)]
    routes.client.ip("route", "add", NETWORKS[4]["c2s"], *ways[0], *ways[1])
    start(routes, 16)

    def agree():
        ends = [{path["path"]: path[key] for path in routes.paths(site)}
                for site, key in ((routes.pair.client, "local"), (routes.pair.server, "remote"))]
        return ends[0] == ends[1] and {end.rpartition(":")[0] for end in ends[0].values()}
    assert wait_until(agree, "both ends to agree") == {client_address(0), client_address(1)}
    routes.client.ip("route", "replace", NETWORKS[4]["c2s"], *ways[0])
    wait_until(lambda: agree() == {client_address(0)}, "the new address")
    wait_until_traced(routes.pair.client)
    assert {path["hops_c2s"][0] for path in routes.paths()} == {client_address(0, end=1)}


@soak
@pytest.mark.parametrize("setting", ["IPv6's default hash", "a second uplink", "a NAT"])
def test_each_command_on_the_ticket_takes_its_paths_route(routes, setting, tmp_path):
    require_tools("traceroute")
    public = "192.0.2.200"
    if setting == "IPv6's default hash":
        routes.use_version(6)
        for router in routes.near, routes.far:
            router.sysctl("net.ipv6.fib_multipath_hash_policy", 0)
    elif setting == "a second uplink":
        routes.pair.client.tunnel["bind"] = f"{client_address(0)}, eth1"
    else:
        routes.client.ip("address", "add", f"{public}/32", "dev", "lo")
        routes.near.ip("route", "add", f"{public}/32", "via", client_address())
        routes.client.nft("table ip nat { chain c { type nat hook postrouting priority 100; "
                          f"ip protocol udp snat to {public}:20000-30000 random; }}; }}")
    start(routes)
    paths = routes.paths()
    seen = [path["remote"] for path in routes.paths(routes.pair.server)]
    marktun("paths", routes.pair.client.config, "--html", tmp_path / "ticket.html")
    page = html.unescape((tmp_path / "ticket.html").read_text())
    commands = re.findall(r"traceroute [^<]*", page)
    assert len(commands) == 16 and all(end in page for end in seen)
    for site in routes.pair.client, routes.pair.server:
        site.process.stop()
    for router in set(sum(routes.routers, ())):
        router.sysctl("net.ipv4.icmp_ratelimit", 0)
        router.sysctl("net.ipv6.icmp.ratelimit", 0)
    for number, command in enumerate(commands):
        way, site = (("c2s", routes.pair.client), ("s2c", routes.pair.server))[number // 8]
        assert int(re.search(r" -w 1 -m (\d+) ", command)[1]) == 5  # four routers and the peer
        printed = run(*site.namespace.prefix, *command.split()).stdout.splitlines()[1:5]
        taken = [line.split()[1] for line in printed]
        assert taken == paths[number % 8][f"hops_{way}"][:4], command
