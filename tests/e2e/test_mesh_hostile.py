"""A mesh peer whose summaries are huge, slow, malformed or untrue.

No config can name the reserved stream. So the honest site runs a copy of the program in which that
name is an ordinary one, and its peer is a plain proxy that forwards it to and from this test.
"""

import contextlib
import re
import socket
import threading
import time
from pathlib import Path

import pytest

from harness import MARKTUN, PATIENCE, SANITIZED, free_port, wait_until
from meshes import Mesh, both_ways
from proxies import memory

MIB = 1 << 20
UP, STOPPED = 1, 3
REQUEST_SUMMARY = 1


def numbers(*values):
    return b"".join((value | 3 << 62).to_bytes(8, "big") for value in values)


def name(text):
    return numbers(len(text)) + text.encode()


def row(peer, state=UP, rtt=0, sent=0, lost=0):
    return name(peer) + numbers(state, 0, rtt, 0, sent, lost, sent, lost, 8)


def summary(site, *rows, rest=numbers(0, 0, 0)):
    return name(site) + numbers(len(rows)) + b"".join(rows) + rest


class Rig:
    """ams and lon are honest, and fra answers ams by calling `answer` with the connection."""

    def __init__(self, processes, stack, fra_service):
        self.answer = lambda connection: None
        self.mesh = Mesh(processes, "ams", "fra", "lon")
        self.ams, fra, lon = self.mesh
        program = Path(MARKTUN).read_bytes()
        assert b".mesh\0" in program
        self.ams.program = lon.program = processes.folder / "renamed"
        lon.program.write_bytes(program.replace(b".mesh\0", b"xmesh\0"))
        lon.program.chmod(0o755)
        self.server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=self.accept, daemon=True).start()
        self.port = self.server.getsockname()[1] if fra_service == "target" else free_port()
        address = re.search(r"address = (\S+)", fra.section)[1]
        fra.config.write_text(
            f"[tunnel t]\nlisten = {address}\nprivate_key_file = fra.key\n"
            f"peer_public_key = {self.ams.public_key}\n"
            f"[service xmesh]\n{fra_service} = 127.0.0.1:{self.port}\n")
        self.mesh.start()
        wait_until(self.own_pairs_are_sound, "ams to measure its pairs")

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.serve, args=(self.server.accept()[0],),
                                 daemon=True).start()

    def serve(self, connection):
        with connection, contextlib.suppress(OSError):
            if connection.makefile("rb").read()[:1] == bytes([REQUEST_SUMMARY]):
                self.answer(connection)

    def own_pairs_are_sound(self):
        pairs, faults = self.ams.view()
        own = [pairs[key] for key in both_ways(("ams", "fra"), ("ams", "lon"))]
        return (all(pair["state"] == "up" and pair.get("loss", 1) < 0.5 and pair.get("rtt", 9) < 9
                    for pair in own)
                and not any("ams" in sum(fault["pairs"], []) and fault["cause"] != "host"
                            or "site" in fault for fault in faults))

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=PATIENCE)

    def ask(self, request):
        """A refusal is a reset, which reads as no reply."""
        try:
            with self.connect() as connection:
                connection.sendall(request)
                connection.shutdown(socket.SHUT_WR)
                return connection.makefile("rb").read()
        except TimeoutError:
            raise
        except OSError:
            return b""


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


def test_a_bad_summary_is_left_out_at_a_bounded_cost(processes, stack):
    rig = Rig(processes, stack, "target")
    good = summary("fra", row("ams"), row("lon"))
    before = memory(rig.ams.process, "VmHWM")
    cut_off = threading.Event()

    def endless(piece, pause):
        def answer(connection):
            try:
                connection.sendall(good)
                while not threading.Event().wait(pause):
                    connection.sendall(piece)
            finally:
                cut_off.set()
        return answer

    for rig.answer in endless(bytes(MIB), 0), endless(b"\0", 0.05):
        cut_off.clear()
        assert "fra gave no summary" in rig.ams.text()
        assert cut_off.wait(PATIENCE)
    for bad in (good[:-1], b"\xff" * 1000, summary("lon", row("ams")), summary("ams", row("lon")),
                summary("fra", row("\x1b[2J")), summary("fra", row("lon"), row("ams")),
                summary("fra", row("lon", sent=1, lost=2)), name("fra") + numbers(1 << 40)):
        rig.answer = lambda connection: connection.sendall(bad)
        assert "fra gave no summary" in rig.ams.text()
    rig.answer = lambda connection: connection.sendall(good)
    wait_until(lambda: "gave no summary" not in rig.ams.text(), "the good summary to be taken")
    assert SANITIZED or memory(rig.ams.process, "VmHWM") - before < 16 * MIB


def test_a_lie_does_not_overwrite_what_this_site_measured(processes, stack):
    rig = Rig(processes, stack, "target")
    loss_of_path = numbers(7, 1, 4, 0, 10**10, 0, 1, 1, 1)
    on_a_link = numbers(1, 0, 1, 4) + bytes([192, 0, 2, 1]) + numbers(4) + bytes([192, 0, 2, 2])
    to_ams = numbers(0, 0, 0, 255, 1000, 900)
    lie = summary("fra", row("ams", UP, 99 * 10**9, 1000, 900), row("lon", STOPPED),
                  rest=numbers(1) + loss_of_path + on_a_link + numbers(1) + to_ams
                  + numbers(1) + name("ams") + name("lon"))
    rig.answer = lambda connection: connection.sendall(lie)
    wait_until(lambda: "gave no summary" not in rig.ams.text(), "the summary to be taken")
    assert rig.own_pairs_are_sound()
    assert "lacks" not in rig.ams.text() and "192.0.2" not in rig.ams.text()


def test_a_peer_cannot_ask_too_much(processes, stack):
    rig = Rig(processes, stack, "listen")
    request = numbers(REQUEST_SUMMARY) + name("ams") + name("fra")
    assert rig.ask(request).startswith(b"\x03ams")
    assert rig.ask(numbers(REQUEST_SUMMARY) + name("lon") + name("fra")).startswith(b"\x03lon")
    for refused in (numbers(REQUEST_SUMMARY) + name("lon") + name("ams"), numbers(9),
                    request + bytes(MIB)):
        assert rig.ask(refused) == b""

    # Requests that never end use up the allowance, and are cut off.
    held = []
    for _ in range(200):
        with contextlib.suppress(ConnectionResetError):
            held.append(stack.enter_context(rig.connect()))
    for connection in held:
        with contextlib.suppress(ConnectionError):
            assert connection.recv(1) == b""
    assert rig.own_pairs_are_sound()
    wait_until(lambda: rig.ask(request), "the allowance to return")


def test_a_peer_cannot_use_up_this_sites_allowance_at_a_third(processes, stack):
    """lon answers ams once in 20 ms and 2 s ahead, and what ams passes on may take half of that."""
    rig = Rig(processes, stack, "listen")
    request = numbers(REQUEST_SUMMARY) + name("lon") + name("fra")
    start = time.monotonic()
    answered = sum(bool(rig.ask(request)) for _ in range(150))
    assert 0 < answered <= (2 + time.monotonic() - start) / 0.02 / 2 + 1
