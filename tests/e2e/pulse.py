"""An application that never rests, to show what a fault does to one."""

import random
import select
import socket
import threading
import time

from applications import BLOCK
from harness import wait_until


class Pulse:
    """Sends seeded messages at a steady rate to an echo, and checks all that comes back.

    Leaving its `with` block waits for the rest, and fails on a reset or a wrong byte."""

    def __init__(self, connection, rate=100, size=64):
        self.connection, self.interval, self.size = connection, 1 / rate, size
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sent = self.received = 0
        self.arrivals = [time.monotonic()]
        self.sending = self.running = True
        self.failure = None
        self.thread = threading.Thread(target=self._run)

    def _run(self):
        source, awaited, due = random.Random(1), bytearray(), time.monotonic()
        try:
            while self.running:
                if time.monotonic() >= due:
                    due = max(due + self.interval, time.monotonic() - self.interval)
                    if self.sending:
                        awaited += (message := source.randbytes(self.size))
                        self.sent += self.size
                        self.connection.sendall(message)
                if select.select([self.connection], [], [], max(0, due - time.monotonic()))[0]:
                    data = self.connection.recv(BLOCK)
                    assert data and awaited.startswith(data), f"wrong after byte {self.received}"
                    del awaited[:len(data)]
                    self.arrivals.append(time.monotonic())
                    self.received += len(data)
        except (OSError, AssertionError) as failure:
            self.failure = failure

    def catch_up(self):
        """Waits for the echo of a message that is sent after this call."""
        goal = self.sent + self.sending
        wait_until(lambda: self.failure or self.received >= goal, "the application to go on")
        assert not self.failure

    def longest_pause(self, since=0):
        """Between two arrivals, in seconds, of those that end after this `time.monotonic()`."""
        times = list(self.arrivals)
        return max(end - start for start, end in zip(times, times[1:]) if end > since)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, failed, *_):
        try:
            self.sending = False
            if not failed:
                self.catch_up()
        finally:
            self.running = False
            self.thread.join()
