"""A second client, written from docs/internals/protocol.md, talks to a real server.

It uses other libraries, and stands for every released client: a change that breaks it breaks them.
"""

import base64
import hashlib
import hmac
import itertools
import os
import signal
import socket
import struct

import pytest

from harness import marktun
from proxies import service_status, wait_for_service

x25519 = pytest.importorskip("cryptography.hazmat.primitives.asymmetric.x25519")
aead = pytest.importorskip("cryptography.hazmat.primitives.ciphers.aead")
serialization = pytest.importorskip("cryptography.hazmat.primitives.serialization")

CHACHA, AES = 0x02, 0x04
PING, ACK, CLOSE, DATAGRAM, OPEN, STREAM, STREAM_END, RESET = 1, 2, 3, 7, 9, 10, 11, 13
# For each type of frame: how many integers it has, and whether bytes follow.
FIELDS = {0: (0, False), 1: (0, False), 3: (1, False), 4: (0, False), 5: (2, False), 6: (0, True),
          7: (0, True), 8: (3, True), 9: (1, True), 10: (2, True), 11: (2, True), 12: (2, False),
          13: (3, False)}
HEADER = struct.Struct(">BBHHHII")
NOTICE = 0x90
ONE_PATH = b"\1\0MP"  # the terms that a client must add to be sent notices
SPIN, Q = 0x2000, 0x0100


def public(key):
    return key.public_key().public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw)


def blake(key, text, size):
    return hashlib.blake2b(text, key=key, digest_size=size).digest()


def first_mac(receiver, packet):
    return blake(blake(receiver, b"marktun mac", 32), packet, 16)


class Noise:
    def __init__(self, prologue, server):
        self.chain = self.hash = hashlib.sha256(b"Noise_IKpsk2_25519_ChaChaPoly_SHA256").digest()
        self.key = None
        self.mix_hash(prologue)
        self.mix_hash(server)

    def mix_hash(self, data):
        self.hash = hashlib.sha256(self.hash + data).digest()

    def derive(self, data, count):
        secret, outputs = hmac.digest(self.chain, data, "sha256"), [b""]
        for index in range(count):
            outputs.append(hmac.digest(secret, outputs[-1] + bytes([index + 1]), "sha256"))
        return outputs[1:]

    def ephemeral(self, key):
        self.mix_hash(key)
        self.chain, self.key = self.derive(key, 2)
        return key

    def agree(self, private, other):
        shared = private.exchange(x25519.X25519PublicKey.from_public_bytes(other))
        self.chain, self.key = self.derive(shared, 2)

    def encrypt(self, text):
        sealed = aead.ChaCha20Poly1305(self.key).encrypt(bytes(12), text, self.hash)
        self.mix_hash(sealed)
        return sealed

    def decrypt_after_preshared(self, preshared, sealed):
        self.chain, for_hash, self.key = self.derive(preshared, 3)
        self.mix_hash(for_hash)
        return aead.ChaCha20Poly1305(self.key).decrypt(bytes(12), sealed, self.hash)


def read_frames(text):
    def take(size):
        nonlocal text
        taken, text = text[:size], text[size:]
        return taken

    def integer():
        size = 1 << (text[0] >> 6)
        return int.from_bytes(take(size), "big") & ((1 << 8 * size - 2) - 1)

    while text:
        kind = take(1)[0]
        if kind == ACK:
            numbers = [integer() for _ in range(6)]
            yield kind, numbers + [integer() for _ in range(2 * take(1)[0] - 1)], None
        else:
            count, has_bytes = FIELDS[kind] if kind < 0x80 else (0, True)
            numbers = [integer() for _ in range(count)]
            yield kind, numbers, take(int.from_bytes(take(2), "big")) if has_bytes else None


def frame(kind, *numbers, data):
    return bytes([kind, *numbers]) + struct.pack(">H", len(data)) + data


class Client:
    def __init__(self, pair, udp, cipher):
        self.udp, self.cipher = udp, cipher
        self.static = x25519.X25519PrivateKey.from_private_bytes(
            base64.b64decode(pair.client.key_file.read_text()))
        self.server = base64.b64decode(pair.server.public_key)
        self.flow = self.number = self.phase = 0
        self.sealing, self.opening = None, {}

    def shake_hands(self, more_terms=b"from a later version"):
        ephemeral = x25519.X25519PrivateKey.generate()
        head = b"\x08\x01\0\0" + os.urandom(4) + blake(self.server, b"marktun hint", 32)[:4]
        noise = Noise(b"marktun" + head, self.server)
        packet = head + noise.ephemeral(public(ephemeral))
        noise.agree(ephemeral, self.server)
        packet += noise.encrypt(public(self.static))
        noise.agree(self.static, self.server)
        terms = struct.pack(">IHBBBBHIIIQ", self.flow, SPIN | Q, 7, 2, self.cipher, 0, 1500, 20,
                            120000, 60000, 1)
        packet += noise.encrypt(terms + more_terms)
        self.udp.send(packet + first_mac(self.server, packet) + bytes(16))

        answer = b""
        while answer[:8] != b"\x09\x01\0\0" + head[4:8]:
            answer = self.udp.recv(9000)
        assert len(answer) == (124 if more_terms == ONE_PATH else 120)
        assert answer[-32:] == first_mac(public(self.static), answer[:-32]) + bytes(16)
        theirs = noise.ephemeral(answer[8:40])
        noise.agree(ephemeral, theirs)
        noise.agree(self.static, theirs)
        terms = noise.decrypt_after_preshared(bytes(32), answer[40:-32])
        if not terms[8] & self.cipher:
            pytest.skip("this processor lacks the cipher")
        self.flow, self.phase = int.from_bytes(terms[:4], "big"), terms[9] & 1
        make = aead.AESGCM if self.cipher == AES else aead.ChaCha20Poly1305
        self.sealing, self.opening[self.phase] = map(make, noise.derive(b"", 2))

    def nonce(self, number):
        return bytes(4) + number.to_bytes(8, "big" if self.cipher == AES else "little")

    def send(self, frames):
        text = frames.ljust(8, b"\0")
        header = HEADER.pack(0x0B, 0x73, self.phase << 14, SPIN | Q, 32 + len(text), self.flow,
                             self.number)
        self.udp.send(header + self.sealing.encrypt(self.nonce(self.number), text, header))
        self.number += 1

    def receive(self):
        """Gives each frame of the data packets, and (None, kind, token) for a side packet."""
        while True:
            packet = self.udp.recv(9000)
            kind, second, marks, enabled, size, flow, number = HEADER.unpack_from(packet)
            assert (marks >> 15, size, flow) == (1, len(packet), self.flow)
            nonce = self.nonce(number | (kind == 0x0C) << 63)
            text = self.opening[marks >> 14 & 1].decrypt(nonce, packet[16:], packet[:16])
            if kind == 0x0C:
                yield None, [second], text[:8]
            else:
                assert (kind, second, enabled) == (0x0B, 0x73, SPIN | Q)
                yield from read_frames(text)

    def expect(self, *kinds):
        return next(found for found in self.receive() if found[0] in kinds)


@pytest.mark.parametrize("cipher", [CHACHA, AES])
def test_a_second_implementation(pair, sockets, cipher):
    pair.add_service("u", sockets.udp_server(), "udp")
    target = sockets.bind(socket.SOCK_STREAM)
    pair.add_service("t", target.getsockname()[1])
    pair.server.start()
    client = Client(pair, sockets.sender(pair.port), cipher)
    client.shake_hands()

    client.send(bytes([PING]))
    assert client.expect(None)[1] == [0], "the server probes the MTU"
    client.send(frame(DATAGRAM, data=b"\0\0\0\7\1uhello"))
    assert client.expect(DATAGRAM)[2] == b"\0\0\0\7\0hello"

    flow = client.flow
    client.shake_hands()
    assert (client.flow, client.phase) == (flow, 1)
    client.send(frame(OPEN, 0, data=b"\1t" + bytes(6)) + frame(STREAM_END, 0, 0, data=b"ping"))
    with target.accept()[0] as connection:
        assert connection.recv(5, socket.MSG_WAITALL) == b"ping"
        connection.sendall(b"pong")
        assert client.expect(STREAM, STREAM_END)[1:] == ([0, 0], b"pong")

    client.send(frame(OPEN, 2, data=b"\4none" + bytes(6)))
    assert client.expect(RESET)[1] == [2, 0, 3]
    client.send(bytes([CLOSE, 0]))
    pair.server.process.wait_for_log("down: the peer shut down")


def test_a_peers_text_is_escaped_in_every_output(pair, sockets):
    hostile = b"a\xc2\x9b2J\xff\xe2\x80\xae\n\xc3\xa9"
    escaped = r"a\xc2\x9b2J\xff\xe2\x80\xae\x0a" + "é"
    pair.add_service("db", 9, reverse=True)
    pair.server.start()
    client = Client(pair, sockets.sender(pair.port), CHACHA)
    client.shake_hands()
    client.send(frame(OPEN, 0, data=bytes([len(hostile)]) + hostile + bytes(6)) +
                frame(NOTICE, data=b"\1\1\2dbfailing: " + hostile))
    pair.server.process.wait_for_log("the peer asked for")
    assert escaped in pair.server.process.log()
    wait_for_service(pair.server, "db", state="failing")
    assert service_status(pair.server, "db")["reason"].endswith(escaped)
    # This client acknowledges nothing, so the tunnel may count as silent by now.
    assert escaped in marktun("status", pair.server.config, status=None).stdout


def test_unknown_services_leave_room_to_announce_a_drain(pair, sockets):
    pair.add_service("t", sockets.bind(socket.SOCK_STREAM).getsockname()[1])
    pair.add_service("u", sockets.udp_server(), "udp")
    pair.server.settings["drain_timeout"] = "30s"
    pair.server.start()
    client = Client(pair, sockets.sender(pair.port), CHACHA)
    client.shake_hands(ONE_PATH)
    client.send(frame(OPEN, 0, data=b"\1t" + bytes(6)))
    for first in range(0, 17000, 100):
        unknown = [frame(DATAGRAM, data=b"\0\0\0\1\5%05d" % (first + i)) for i in range(100)]
        client.send(b"".join(unknown) + frame(DATAGRAM, data=b"\0\0\0\2\1u"))
        client.expect(DATAGRAM)
    pair.server.process.send_signal(signal.SIGTERM)
    notices = (text for kind, _, text in itertools.islice(client.receive(), 2000) if kind == NOTICE)
    assert any(text.endswith(b"\0\x08drainingyes") for text in notices)
