"""Measurements of speed. Each takes a lab and a case, and returns figures by name."""

import socket
import statistics
import time

from peers import PEERS, marktun
from traffic import (BULK_PORT, REQUEST_PORT, RIVAL_PORT, Connections, Iperf,
                     sockperf_round_trip)

DATAGRAM_SIZE = 1200
IP_AND_UDP_SIZE = 28
LAN_SECONDS, PING_SECONDS, WAN_SECONDS = 3, 2, 8


def seconds(lab, usual):
    return lab.options.seconds or usual


def one_stream(lab, peer):
    address = PEERS[peer](lab, [BULK_PORT])
    return {"Gbit/s": Iperf(lab).start(address, seconds(lab, LAN_SECONDS)).rate() / 1e9}


def many_streams(lab, count):
    address = marktun(lab, [BULK_PORT])
    rates = Iperf(lab).start(address, seconds(lab, LAN_SECONDS), "--parallel", count).stream_rates()
    return {"Gbit/s": sum(rates) / 1e9, "of the mean": min(rates) / statistics.mean(rates)}


def under_flood(lab, port):
    """The flood repeats one of the client's own initiations, so that each copy has a valid MAC."""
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


def datagrams(lab, peer):
    address = PEERS[peer](lab, [BULK_PORT])
    iperf = Iperf(lab).start(address, seconds(lab, LAN_SECONDS), "--udp", "--bitrate", 0,
                             "--length", DATAGRAM_SIZE)
    return {"k/s": iperf.rate() / 8 / DATAGRAM_SIZE / 1e3}


def ping_pong(protocol, lab, peer):
    address = PEERS[peer](lab, [REQUEST_PORT])
    return {"µs": sockperf_round_trip(lab, address, seconds(lab, PING_SECONDS), protocol)}


def start_wan_stream(lab, iperf, address):
    return iperf.start(address, seconds(lab, WAN_SECONDS), "--congestion", "bbr")


def wan_stream(lab, peer):
    address = PEERS[peer](lab, [BULK_PORT])
    return {"Mbit/s": start_wan_stream(lab, Iperf(lab), address).rate() / 1e6}


def requests_beside_bulk(lab, peer):
    address = PEERS[peer](lab, [BULK_PORT, REQUEST_PORT])
    connection = Connections(lab, address, [REQUEST_PORT], 1)
    idle = connection.median_request(0.5)
    bulk = start_wan_stream(lab, Iperf(lab), address)
    time.sleep(0.5)  # iperf3 spends several round trips before it sends
    busy = connection.median_request(bulk.seconds - 0.5)
    return {"ms idle": idle * 1e3, "ms": busy * 1e3, "Mbit/s": bulk.rate() / 1e6}


def share_with_kernel_tcp(lab, congestion):
    ours, rival = Iperf(lab), Iperf(lab, RIVAL_PORT)
    start_wan_stream(lab, ours, marktun(lab, [BULK_PORT]))
    rival.start(lab.server.address, ours.seconds, "--congestion", congestion)
    rates = ours.rate() / 1e6, rival.rate() / 1e6
    return {"Mbit/s marktun": rates[0], "Mbit/s kernel": rates[1],
            "of the total": min(rates) / sum(rates)}
