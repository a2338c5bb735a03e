"""Two proxies and a router in three network namespaces, with a real tcpdump in each.

    client ------ router ------ server
    a           x b ->          c         x: nftables drops and counts
    a             <- b x        c         b: what leaves the router
"""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import time
from pathlib import Path

from harness import marktun, require_feature, require_tools, wait_until
from points import counts, figures, report

PERIOD = 0.5
COUNT_BLOCKS = Path(__file__).parents[2] / "etc/nftables/count-blocks"
COUNTERS = """
table inet faults {
    counter c2s {}
    counter s2c {}
    chain forward { type filter hook forward priority 0; }
}
"""
DROPS = """
add rule inet faults forward iifname west meta l4proto udp @th,64,8 0x0b \
    numgen inc mod 17 == 0 counter name c2s drop
add rule inet faults forward iifname east meta l4proto udp @th,64,8 0x0b \
    numgen inc mod 41 == 0 counter name s2c drop
"""


def build(network, pair):
    client, router, server = (network.host(name) for name in ("client", "router", "server"))
    network.link(client, "192.0.2.1/24", router, "192.0.2.2/24", b_device="west", segment=True)
    network.link(server, "198.51.100.1/24", router, "198.51.100.2/24", b_device="east",
                 segment=True)
    client.ip("route", "add", "default", "via", "192.0.2.2")
    server.ip("route", "add", "default", "via", "198.51.100.2")
    router.sysctl("net.ipv4.ip_forward", 1)
    router.nft(COUNTERS)
    pair.client.namespace, pair.server.namespace = client, server
    pair.set_server_host("198.51.100.1")
    pair.configure(altmark_period=f"{PERIOD * 1000:.0f}ms")
    pair.server.tunnel["observe"] = "yes"
    pair.client.settings["records"] = "near.jsonl"
    pair.server.settings["records"] = "far.jsonl"
    return client, router, server


def start_tcpdump(processes, host, path, *where):
    process = processes.start("tcpdump", *where, "-U", "--immediate-mode", "-Z", "root", "-s", 256,
                              "-B", 16384, "-w", path, "udp", namespace=host)
    process.wait_for_log("listening on")
    return process


def proxy_records(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]]


def echo_for(periods, sender, target, records):
    """Keeps up traffic until both proxies have written both ways' blocks for so many periods."""
    until = time.time() + periods * PERIOD

    def step():
        for _ in range(10):
            sender.send(bytes(1000))
        with contextlib.suppress(BlockingIOError):
            while True:
                target.sendto(*target.recvfrom(2000))
        return all({record["direction"] for record in proxy_records(path)
                    if record["type"] == "block" and record["time"] > until} == {"c2s", "s2c"}
                   for path in records)
    wait_until(step, "the proxies' block records")


def test_loss_equals_the_routers_own_count(network, processes, pair, tmp_path):
    require_feature("pcap")
    require_tools("tcpdump", "nft")
    client, router, server = build(network, pair)
    a, b, c = (tmp_path / f"{name}.pcap" for name in "abc")
    near, far = tmp_path / "near.jsonl", tmp_path / "far.jsonl"
    with client.entered():
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with server.entered():
        target = socket.socket(type=socket.SOCK_DGRAM)
    with sender, target:
        target.bind(("127.0.0.1", 0))
        target.setblocking(False)
        sender.connect(("127.0.0.1", pair.add_service("echo", target.getsockname()[1], "udp")))
        pair.start()
        captures = [start_tcpdump(processes, client, a, "-i", "eth0"),
                    start_tcpdump(processes, router, b, "-i", "any", "-Q", "out"),
                    start_tcpdump(processes, server, c, "-i", "eth0")]
        echo_for(1, sender, target, [near, far])
        router.nft(DROPS)
        echo_for(1, sender, target, [near, far])
        router.nft("flush chain inet faults forward")
        echo_for(0, sender, target, [near, far])
    for capture in captures:
        capture.stop(signal.SIGINT)
        assert re.search(r"^0 packets dropped by kernel", capture.log(), re.MULTILINE)
    pair.client.process.stop()
    pair.server.process.stop()
    dropped = router.nft_counters()
    print("the router dropped", dropped)
    assert dropped["c2s"] > dropped["s2c"] > 0

    def lost(*points):
        return [lost for _, lost in counts(report(*points)).values()]

    # In the order of the traffic: towards the server, and back.
    assert lost(a, b, c) == [dropped["c2s"], 0, dropped["s2c"], 0]
    assert lost(near, far) == [dropped["c2s"], dropped["s2c"]]
    assert lost(near, a, b, c, far) == [0, dropped["c2s"], 0, 0, 0, dropped["s2c"], 0, 0]
    assert set(figures(report(a, b, c), "rtt", "best")) == {("a", "b"), ("b", "c")}
    assert "segment is a -> b (c2s)" in marktun("report", a, b, c).stdout.splitlines()[-1]
    for path in near, far:
        assert {record["direction"]: record["lost"] for record in proxy_records(path)
                if record["type"] == "summary" and record["method"] == "altmark"} == dropped
    for path in b, near, far:
        marktun("report", path, "--html", tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert 'class="leg severe"' in page and "Loss towards the server" in page
        assert "server &rarr; server" not in page


def test_a_routers_counters_are_a_point(network, processes, pair, tmp_path):
    require_tools("nft", "awk")
    client, router, server = build(network, pair)
    pair.configure(altmark_period="1s")
    near, counted, far = (tmp_path / f"{name}.jsonl" for name in ("near", "router", "far"))
    with client.entered():
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with server.entered():
        target = socket.socket(type=socket.SOCK_DGRAM)
    with sender, target:
        target.bind(("127.0.0.1", 0))
        target.setblocking(False)
        sender.connect(("127.0.0.1", pair.add_service("echo", target.getsockname()[1], "udp")))
        pair.start()
        router.nft(DROPS)  # after the counters, in either direction
        with open(counted, "w") as output:
            counter = subprocess.Popen([*router.prefix, COUNT_BLOCKS, "router", str(pair.port)],
                                       stdout=output, start_new_session=True)
        try:
            def whole_blocks():
                return {record["block"] for record in proxy_records(counted)
                        if not record["partial"]}
            while len(whole_blocks()) < 2:
                assert counter.poll() is None
                echo_for(0, sender, target, [near, far])
        finally:
            os.killpg(counter.pid, signal.SIGTERM)
            counter.wait()
        echo_for(0, sender, target, [near, far])
    pair.client.process.stop()
    pair.server.process.stop()
    assert "marktun_count" not in router.run("nft", "list", "tables").stdout

    def packets(path, direction):
        return sum(record["packets"] for record in proxy_records(path)
                   if record["type"] == "block" and record["direction"] == direction
                   and record["block"] in whole_blocks())
    found = counts(report(near, counted, far))
    (first, _), (last, _) = ([leg for leg in found if leg[1] == "router"])
    for direction, start, end, source, sink in ("c2s", first, last, near, far), (
            "s2c", last, first, far, near):
        sent, arrived = packets(source, direction), packets(sink, direction)
        assert found[start, "router"] == (sent, 0)
        assert found["router", end] == (sent, sent - arrived) and arrived < sent
