"""An observer's figures against a firewall's counters, in two network namespaces.

    client -- after -- bridge -- before -- veth ------ veth -- forth -- server
                       tcpdump

nftables drops and counts at the three named places: `before` and `after` the capture on the way to
the client, and `forth` on the way to the server.
"""

import re
import signal

import pytest

from applications import MIB, check_echo
from captures import parse_records, summaries
from harness import marktun, require_feature, require_tools, wait_until
from proxies import tunnel_status


def add_firewall(host, family, name, hook):
    host.nft(f"table {family} {name} {{\n counter {name} {{}}\n"
             f" chain drops {{ type filter hook {hook} priority 0; }}\n}}")


def drop_one_in(host, family, name, packets):
    host.nft(f"add rule {family} {name} drops meta l4proto udp @th,64,8 0x0b "
             f"numgen inc mod {packets} == 0 counter name {name} drop")


def test_loss_agrees_with_the_firewall(network, processes, pair, sockets, tmp_path):
    require_feature("pcap")
    require_tools("tcpdump", "nft")
    client, server = network.host("client"), network.host("server")
    network.link(client, "198.51.100.1/32", server, "192.0.2.2/24", segment=True)
    client.ip("link", "add", "bridge0", "up", "type", "bridge")
    client.ip("link", "set", "eth0", "master", "bridge0")
    client.add_address("bridge0", "192.0.2.1/24")
    places = [(client, "netdev", "before", "ingress device eth0", 47),
              (client, "ip", "after", "input", 67), (server, "ip", "forth", "input", 59)]
    for host, family, name, hook, _ in places:
        add_firewall(host, family, name, hook)

    pair.client.namespace, pair.server.namespace = client, server
    pair.set_server_host("192.0.2.2")
    pair.configure(max_rate="200mbit", probe_rate=1000)
    port = pair.add_service("echo", sockets.tcp_server(namespace=server))
    path = tmp_path / "tap.pcap"
    capture = processes.start("tcpdump", "-i", "bridge0", "-Z", "root", "-B", 262144, "-w", path,
                              "udp", namespace=client)
    capture.wait_for_log("listening on")
    pair.start()
    connection = sockets.connect(port, namespace=client)
    check_echo(connection, MIB)
    for host, family, name, _, packets in places:
        drop_one_in(host, family, name, packets)
    check_echo(connection, 24 * MIB)
    for host, family, name, _, _ in places:
        host.nft(f"flush chain {family} {name} drops")
    check_echo(connection, MIB)
    dropped = client.nft_counters() | server.nft_counters()

    # tcpdump writes late, so the capture ends only once it has grown past the last of the data.
    size = path.stat().st_size
    wait_until(lambda: check_echo(connection, MIB) or path.stat().st_size > size + 4 * MIB,
               "the capture to catch up")
    capture.stop(signal.SIGINT)
    assert re.search(r"^0 packets dropped by kernel", capture.log(), re.MULTILINE)
    assert tunnel_status(pair.client)["lost_packets"] == dropped["forth"]
    assert tunnel_status(pair.server)["lost_packets"] == dropped["before"] + dropped["after"]

    figures = summaries(parse_records(marktun("observe", path, "--json").stdout))
    sent = {way: figures[f"loss upstream {way} seq"]["n"] for way in ("c2s", "s2c")}
    assert figures["loss upstream c2s seq"]["value"] == 0
    assert round(figures["loss upstream s2c seq"]["value"] * sent["s2c"]) == dropped["before"]
    for key, truth, bound in [
            ("upstream s2c q", dropped["before"] / sent["s2c"], 0.02),
            ("end_to_end s2c l", (dropped["before"] + dropped["after"]) / sent["s2c"], 0.05),
            ("downstream s2c ql", dropped["after"] / (sent["s2c"] - dropped["before"]), 0.1),
            ("end_to_end c2s l", dropped["forth"] / sent["c2s"], 0.05),
            ("downstream c2s ql", dropped["forth"] / sent["c2s"], 0.1)]:
        print(key, figures["loss " + key]["value"], truth)
        assert figures["loss " + key]["value"] == pytest.approx(truth, rel=bound), key
