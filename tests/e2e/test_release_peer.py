"""This program and a release, one at each end of a lossy path.

    client ---- tap ---- 2% loss each way ---- server
"""

import json

import pytest

import survey
from applications import ask, check_echo
from captures import summaries
from harness import MARKTUN, require_feature, run, wait_until
from proxies import select, tunnel_status
from relay import Relay
from release import each_release, released_program

REKEYS = 4
PATHS = 8


def carry_through_rekeys(pair, sockets):
    """Both protocols, in both directions of dialling. Returns a function that carries more."""
    tcp, udp = sockets.tcp_server(), sockets.udp_server()
    streams = [pair.add_service(f"tcp{reverse:d}", tcp, reverse=reverse) for reverse in (0, 1)]
    datagrams = [pair.add_service(f"udp{reverse:d}", udp, "udp", reverse) for reverse in (0, 1)]
    pair.configure(rekey_after="200ms")
    pair.start()
    lasting = [sockets.connect(port) for port in streams]

    def arrives(port, data):
        reply = ask(sockets.sender(port), data, timeout=0.2)
        assert reply in (data, None)
        return reply

    def one_round():
        for connection in lasting + [sockets.connect(port) for port in streams]:
            check_echo(connection, 100_000)
        for port in datagrams:
            for size in 64, 5000:  # the second takes several packets
                wait_until(lambda: arrives(port, bytes(range(256)).ljust(size)[:size]), "a reply")
        return tunnel_status(pair.client)["handshakes"]

    wait_until(lambda: one_round() > REKEYS, "rekeys")
    one_round()
    return one_round


def check_one_clean_run(pair, released):
    # While a host is upgraded, either program's `status` may meet either proxy.
    for program in MARKTUN, released:
        for site in pair.client, pair.server:
            tunnel, = json.loads(run(program, "status", site.config, "--json").stdout)["tunnels"]
            assert (tunnel["state"], tunnel["flows"]) == ("up", 1)
            assert tunnel["protocol_errors"] == tunnel["malformed_packets"] == 0
            assert tunnel["retransmitted_bytes"] > 0
            assert tunnel["marks"].count(",") == 10


@pytest.mark.parametrize("cipher", ["auto", "chacha20poly1305"])
@pytest.mark.parametrize("old", ["client", "server"])
@each_release()
def test_the_release_is_a_peer(pair, sockets, release, old, cipher):
    released = getattr(pair, old).program = released_program(release)
    relay = Relay(pair, sockets, loss=0.02)
    pair.configure(cipher=cipher)
    carry_through_rekeys(pair, sockets)
    assert min(relay.dropped) > 0
    check_one_clean_run(pair, released)


@pytest.mark.parametrize("old", ["client", "server"])
@each_release(lambda release: release.has_paths)
def test_the_release_is_a_peer_through_moves(pair, sockets, release, old, tmp_path):
    """The path in use goes dark in one direction, and the next in the other, while keys change."""
    released = getattr(pair, old).program = released_program(release)
    relay = Relay(pair, sockets, loss=0)
    pair.client.tunnel["paths"] = PATHS
    one_round = carry_through_rekeys(pair, sockets)

    def paths(site, **wanted):
        return select(survey.paths(MARKTUN, site), type="path", **wanted)

    def flow_in_use(site):
        return [path["flow"] for path in paths(site, active=True)]

    for site in pair.client, pair.server:
        wait_until(lambda: len(paths(site, reached_c2s=True, reached_s2c=True)) == PATHS,
                   "every path, and its hops from both ends")
    flows = {path["flow"] for path in paths(pair.client)}
    for from_server in False, True:
        dark, = paths(pair.client, active=True)
        relay.faults[survey.client_port(dark), from_server] = 1
        handshakes = one_round()
        wait_until(lambda: [dark["flow"]] != flow_in_use(pair.client) == flow_in_use(pair.server),
                   "both ends to use the same new path")
        wait_until(lambda: one_round() > handshakes + 1, "rekeys on the new path")
    assert min(relay.dropped) > 0
    check_one_clean_run(pair, released)
    for site in pair.client, pair.server:
        assert len(select(survey.paths(released, site), type="path")) == PATHS

    require_feature("pcap")
    (tmp_path / "tap.pcap").write_bytes(relay.capture())
    seen = select(survey.observe(released, tmp_path / "tap.pcap"), type="flow")
    assert flows <= {flow["flow"] for flow in seen}


@each_release()
def test_the_released_observer_reads_new_traffic(pair, sockets, release, tmp_path):
    require_feature("pcap")
    released = released_program(release)
    relay = Relay(pair, sockets, loss=0.02)
    carry_through_rekeys(pair, sockets)

    def observe():
        (tmp_path / "tap.pcap").write_bytes(relay.capture())
        return survey.observe(released, tmp_path / "tap.pcap")

    # A Delay sample that is lost is made anew only after T_Max, which can outlast the transfer.
    wait_until(lambda: "rtt round_trip c2s delay" in summaries(observe()), "a Delay sample")
    pair.client.process.stop()
    pair.server.process.stop()
    wait_until(lambda: not relay.selector.select(0), "the relay to empty")
    records = observe()

    flow, = select(records, type="flow")
    found = summaries(records)
    for from_server, direction in enumerate(("c2s", "s2c")):
        sent, lost = relay.data_packets(from_server), relay.dropped[from_server]
        assert flow[f"packets_{direction}"] == sent
        assert found[f"loss upstream {direction} seq"]["value"] == 0
        assert found[f"loss upstream {direction} q"]["value"] == 0
        # The last losses were not yet reported when the ends stopped.
        assert lost / 3 < found[f"loss end_to_end {direction} l"]["value"] * sent < lost + 1
        assert select(records, type="block", direction=direction)
    for method in "spin", "vec", "delay":
        assert found[f"rtt round_trip c2s {method}"]["n"] > 0
