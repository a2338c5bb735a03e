"""Measurements of speed. Each takes a lab and a case, and returns figures by name."""

import socket
import statistics
import time

from meters import family_seconds
from peers import ALL_PEERS, marktun
from traffic import (BULK_PORT, REQUEST_PORT, RIVAL_PORT, Connections, Iperf, connections_a_second,
                     sockperf_round_trip)

IP_AND_UDP_SIZE = 28
LAN_SECONDS, PING_SECONDS, WAN_SECONDS = 3, 2, 8


def seconds(lab, usual):
    return lab.options.seconds or usual


def iperf_through(lab, peer, *arguments):
    """The bits a second, and the tunnel's processor seconds for each byte that arrived."""
    address = ALL_PEERS[peer](lab, [BULK_PORT])
    tunnel = list(lab.processes)
    iperf = Iperf(lab)
    before = family_seconds(tunnel)
    rate = iperf.start(address, seconds(lab, LAN_SECONDS), *arguments).rate()
    return rate, (family_seconds(tunnel) - before) / iperf.received


def one_stream(lab, peer):
    """One iperf3 stream, and its processor time per gigabyte."""
    rate, cost = iperf_through(lab, peer)
    return {"Gbit/s": rate / 1e9, "s/GB": cost * 1e9}


def one_stream_without_root(lab, peer):
    """The same as a plain user. stock_limits.c cuts every request for a socket buffer to a stock
    kernel's 212,992 bytes, for that process alone."""
    lab.give_up_root()
    return one_stream(lab, peer)


def many_streams(lab, count):
    """Their total, and the slowest stream's share of the mean."""
    address = marktun(lab, [BULK_PORT])
    rates = Iperf(lab).start(address, seconds(lab, LAN_SECONDS), "--parallel", count).stream_rates()
    return {"Gbit/s": sum(rates) / 1e9, "of the mean": min(rates) / statistics.mean(rates)}


def under_flood(lab, port):
    """One stream while a third process replays one of the client's own initiations, so that each
    copy has a valid MAC. That process takes a core by itself, so one case aims the same flood at a
    port that nobody reads."""
    with lab.server.entered():
        sniffer = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
    with sniffer:
        address = marktun(lab, [BULK_PORT])
        initiation = sniffer.recv(9000)[IP_AND_UDP_SIZE:]
    iperf = Iperf(lab).start(address, seconds(lab, LAN_SECONDS))
    sent, start = 0, time.monotonic()
    with lab.server.entered():
        sink = socket.socket(type=socket.SOCK_DGRAM)
    with sink, lab.client.entered(), socket.socket(type=socket.SOCK_DGRAM) as stranger:
        sink.bind((lab.server.address, RIVAL_PORT))
        while port and time.monotonic() - start < iperf.seconds:
            stranger.sendto(initiation, (lab.server.address, port))
            sent += 1
    return {"Gbit/s": iperf.rate() / 1e9, "k handshakes/s": sent / iperf.seconds / 1e3}


def datagrams(size, lab, peer):
    """Those delivered from `iperf3 -u -b 0`. iperf3 itself takes much of the cores, so the
    processor time for each is given too. That includes the work on those that were dropped."""
    rate, cost = iperf_through(lab, peer, "--udp", "--bitrate", 0, "--length", size)
    return {"k/s": rate / 8 / size / 1e3, "µs each": cost * size * 1e6}


def new_connections(lab, peer):
    """TCP connections that each carry a 64-byte request and its answer, 16 at a time. A VPN carries
    one connection where a proxy ends it and makes another."""
    address = ALL_PEERS[peer](lab, [REQUEST_PORT])
    answered, failed = connections_a_second(lab, address, seconds(lab, PING_SECONDS))
    return {"a second": answered, "failed a second": failed}


def ping_pong(protocol, lab, peer):
    """The median full round trip of a 64-byte sockperf ping-pong."""
    address = ALL_PEERS[peer](lab, [REQUEST_PORT])
    return {"µs": sockperf_round_trip(lab, address, seconds(lab, PING_SECONDS), protocol)}


def start_wan_stream(lab, iperf, address):
    return iperf.start(address, seconds(lab, WAN_SECONDS), "--congestion", "bbr")


def wan_stream(lab, peer):
    """One stream, with its start-up. Direct TCP uses BBR."""
    address = ALL_PEERS[peer](lab, [BULK_PORT])
    return {"Mbit/s": start_wan_stream(lab, Iperf(lab), address).rate() / 1e6}


def requests_beside_bulk(lab, peer):
    """64-byte requests on a second connection during a bulk transfer, and before it."""
    address = ALL_PEERS[peer](lab, [BULK_PORT, REQUEST_PORT])
    connection = Connections(lab, address, [REQUEST_PORT], 1)
    idle = connection.median_request(0.5)
    bulk = start_wan_stream(lab, Iperf(lab), address)
    time.sleep(0.5)  # iperf3 spends several round trips before it sends
    busy = connection.median_request(bulk.seconds - 0.5)
    return {"ms idle": idle * 1e3, "ms": busy * 1e3, "Mbit/s": bulk.rate() / 1e6}


def share_with_kernel_tcp(lab, congestion):
    """One stream through marktun beside one direct flow: the smaller one's share of their sum."""
    ours, rival = Iperf(lab), Iperf(lab, RIVAL_PORT)
    start_wan_stream(lab, ours, marktun(lab, [BULK_PORT]))
    rival.start(lab.server.address, ours.seconds, "--congestion", congestion)
    rates = ours.rate() / 1e6, rival.rate() / 1e6
    return {"Mbit/s marktun": rates[0], "Mbit/s kernel": rates[1],
            "of the total": min(rates) / sum(rates)}
