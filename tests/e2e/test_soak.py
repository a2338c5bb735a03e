"""Mixed traffic over a lossy path, with rekeys and reloads: no byte wrong, and memory flat.

It runs for ten minutes with MARKTUN_SOAK=1, and otherwise for a few seconds.
"""

import itertools
import os
import random
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from applications import BLOCK, MIB, Sockets, abort, ask, check_echo, pour, receive
from harness import SANITIZED
from proxies import memory, reload, tunnel_status, wait_for_service

LONG = os.environ.get("MARKTUN_SOAK") == "1"
SECONDS = 600 if LONG else 3
LOSS = 0.005


def start_lossy_path(sockets, server_port):
    chance = random.Random(1)
    relay = sockets.bind(socket.SOCK_DGRAM)
    server = "127.0.0.1", server_port
    other_end = {}

    def forward():
        packet, source = relay.recvfrom(BLOCK)
        if source != server:
            other_end.update({server: source, source: server})
        if source and chance.random() > LOSS:
            relay.sendto(packet, other_end[source])
    return sockets.in_background(relay, forward)


def repeat(step, pause, end):
    """Returns how often it ran."""
    for seed in itertools.count():
        if time.monotonic() > end:
            return seed
        with Sockets() as sockets:
            step(sockets, seed)
        time.sleep(pause)


def test_soak(pair, sockets):
    sites = pair.client, pair.server
    pair.configure(observe="yes", rekey_after="5s" if LONG else "1s")
    pair.client.tunnel["connect"] = f"127.0.0.1:{start_lossy_path(sockets, pair.port)}"
    for site in sites:
        site.settings["records"] = "/dev/null"
    echo = pair.add_service("echo", sockets.tcp_server())
    back = pair.add_service("back", sockets.tcp_server(), reverse=True)
    source = pair.add_service("source", sockets.tcp_server(pour))
    datagrams = pair.add_service("datagrams", sockets.udp_server(), "udp", idle_timeout="1s")
    pair.start()
    lasting = sockets.connect(echo)
    replies = []
    samples = []

    def long_connection(_, seed):
        check_echo(lasting, 200_000, seed)

    def short_connection(made, seed):
        check_echo(made.connect(back), random.Random(seed).randrange(1, 30_000), seed)

    def aborted_download(made, _):
        connection = made.connect(source)
        assert receive(connection, 50_000) == bytes(50_000)
        abort(connection)

    def datagram(made, seed):
        data = random.Random(seed).randbytes(seed * 7 % 5000)
        reply = ask(made.sender(datagrams), data, timeout=0.3)
        assert reply in (data, None)
        replies.append(reply is not None)

    def watch(_, seed):
        samples.append([memory(site.process) for site in sites])
        if seed % 10 == 1:
            reload(sites[seed // 10 % 2])

    steps = {long_connection: 0.2, short_connection: 0.05, aborted_download: 1, datagram: 0.02,
             watch: 1}
    end = time.monotonic() + SECONDS
    with ThreadPoolExecutor(len(steps)) as pool:
        counts = list(pool.map(lambda step: repeat(step, steps[step], end), steps))
    print({step.__name__: count for step, count in zip(steps, counts)})

    assert statistics.mean(replies) > 0.8
    for index, site in enumerate(sites):
        counters = tunnel_status(site)
        assert counters["flows"] == 1 < counters["handshakes"] and counters["lost_packets"] > 0
        for service in "back", "source", "datagrams":
            wait_for_service(site, service, open_connections=0)
        if LONG and not SANITIZED:
            fifth = len(samples) // 5
            early, late = (statistics.median(sample[index] for sample in part)
                           for part in (samples[fifth:2 * fifth], samples[-fifth:]))
            print(f"{site.config.stem}: {early / MIB:.1f} MiB early, {late / MIB:.1f} MiB late")
            assert late - early < MIB
