"""A lossy path on loopback, with a tap in its middle. It needs no root."""

import random
import selectors
import socket
import time

import captures
from applications import BLOCK, port_of

DATA = 0x0B  # a packet's first byte
SPARED = 50  # so that a flow is under way before its first loss
SNAP_LENGTH = 64


class Relay:
    """Between a pair's ends. Past the tap, it drops a share of the data packets each way."""

    def __init__(self, pair, sockets, loss):
        self.sockets, self.server_port, self.loss = sockets, pair.port, loss
        self.random = random.Random(1)
        self.seen = []
        self.dropped = [0, 0]  # to the server, and to the client
        self.faults = {}  # another share to drop, by (the client's port, from_server)
        self.front = sockets.bind(socket.SOCK_DGRAM)
        self.backs = {}  # by the client's address
        self.selector = sockets.enter_context(selectors.DefaultSelector())
        self.selector.register(self.front, selectors.EVENT_READ)
        pair.client.tunnel["connect"] = f"127.0.0.1:{port_of(self.front)}"
        sockets.in_background(self.front, self.step)

    def back_for(self, client):
        if client not in self.backs:
            self.backs[client] = self.sockets.bind(socket.SOCK_DGRAM, port=0)
            self.selector.register(self.backs[client], selectors.EVENT_READ, client)
        return self.backs[client]

    def passes(self, payload, from_server, port):
        self.seen.append(captures.Datagram(time.time_ns(), from_server, payload))
        share = self.faults.get((port, from_server), self.loss)
        lost = payload[0] == DATA and len(self.seen) > SPARED and self.random.random() < share
        self.dropped[from_server] += lost
        return not lost

    def step(self):
        for key, _ in self.selector.select(0.05):
            payload, sender = key.fileobj.recvfrom(BLOCK, socket.MSG_DONTWAIT)
            if not payload or not self.passes(payload, bool(key.data), (key.data or sender)[1]):
                continue
            if key.data:
                self.front.sendto(payload, key.data)
            else:
                self.back_for(sender).sendto(payload, ("127.0.0.1", self.server_port))

    def data_packets(self, from_server):
        return sum(seen.from_server == from_server and seen.payload[0] == DATA
                   for seen in self.seen)

    def capture(self):
        """What the tap saw, as a pcap file's bytes."""
        return captures.pcap(captures.raw_frames(self.seen), snap=SNAP_LENGTH)
