"""This program and the first release, one at each end of a lossy path.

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
from release import released_program

REKEYS = 4


def carry_through_rekeys(pair, sockets):
    """Both protocols, in both directions of dialling."""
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
        return tunnel_status(pair.client)["handshakes"] > REKEYS

    wait_until(one_round, "rekeys")
    one_round()


@pytest.mark.parametrize("cipher", ["auto", "chacha20poly1305"])
@pytest.mark.parametrize("old", ["client", "server"])
def test_the_release_is_a_peer(pair, sockets, old, cipher):
    release = getattr(pair, old).program = released_program()
    relay = Relay(pair, sockets, loss=0.02)
    pair.configure(cipher=cipher)
    carry_through_rekeys(pair, sockets)
    assert min(relay.dropped) > 0
    # While a host is upgraded, either program's `status` may meet either proxy.
    for program in MARKTUN, release:
        for site in pair.client, pair.server:
            tunnel, = json.loads(run(program, "status", site.config, "--json").stdout)["tunnels"]
            assert (tunnel["state"], tunnel["flows"]) == ("up", 1)
            assert tunnel["protocol_errors"] == tunnel["malformed_packets"] == 0
            assert tunnel["retransmitted_bytes"] > 0
            assert tunnel["marks"].count(",") == 10


def test_the_released_observer_reads_new_traffic(pair, sockets, tmp_path):
    require_feature("pcap")
    release = released_program()
    relay = Relay(pair, sockets, loss=0.02)
    carry_through_rekeys(pair, sockets)

    def observe():
        (tmp_path / "tap.pcap").write_bytes(relay.capture())
        return survey.observe(release, tmp_path / "tap.pcap")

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
