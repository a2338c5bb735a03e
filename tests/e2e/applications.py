"""Small applications to put behind a proxy, and ways to use them.

Run as a script with a port, it is a TCP server in a process of its own, for when one process's file
descriptors would not cover both ends of every connection. It echoes, or with `pour` only sends.
"""

import asyncio
import contextlib
import hashlib
import random
import resource
import socket
import struct
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PATIENCE, free_port

MIB = 1 << 20
BLOCK = 1 << 16


def family_of(host):
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def bracketed(host):
    return f"[{host}]" if ":" in host else host


def echo(connection):
    while data := connection.recv(BLOCK):
        connection.sendall(data)


def discard(connection):
    while connection.recv(BLOCK):
        pass


def pour(connection):
    """Sends until the other side goes away."""
    while True:
        connection.sendall(bytes(BLOCK))


class Sockets(contextlib.ExitStack):
    """Makes servers and clients, on this host or in a namespace, and closes them on leaving."""

    def open(self, kind, host="127.0.0.1", namespace=None):
        with namespace.entered() if namespace else contextlib.nullcontext():
            made = self.enter_context(socket.socket(family_of(host), kind))
        made.settimeout(PATIENCE)
        return made

    def bind(self, kind, host="127.0.0.1", port=None, namespace=None):
        made = self.open(kind, host, namespace)
        if kind == socket.SOCK_STREAM:
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        else:
            made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * MIB)
        made.bind((host, free_port() if port is None else port))
        if kind == socket.SOCK_STREAM:
            made.listen(4096)
        return made

    def listen(self, **where):
        """A TCP socket for the test itself to accept from."""
        return self.bind(socket.SOCK_STREAM, **where)

    def accept(self, listener):
        connection = self.enter_context(listener.accept()[0])
        connection.settimeout(PATIENCE)
        return connection

    def connect(self, port, host="127.0.0.1", namespace=None, kind=socket.SOCK_STREAM):
        made = self.open(kind, host, namespace)
        made.connect((host, port))
        return made

    def sender(self, port, host="127.0.0.1", namespace=None):
        """A connected UDP socket, which takes replies from the contacted address only."""
        return self.connect(port, host, namespace, socket.SOCK_DGRAM)

    def in_background(self, server, step):
        """Repeats `step` until the server is shut down."""
        stopping = threading.Event()

        def repeat():
            while not stopping.is_set():
                with contextlib.suppress(OSError):
                    step()

        def stop():
            stopping.set()
            with contextlib.suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)
            thread.join()

        server.settimeout(None)
        thread = threading.Thread(target=repeat)
        thread.start()
        self.callback(stop)
        return port_of(server)

    def tcp_server(self, handler=echo, **where):
        """Serves each connection in a thread, and returns its port."""
        def handle(connection):
            with connection, contextlib.suppress(OSError):
                handler(connection)

        def accept():
            threading.Thread(target=handle, args=[listener.accept()[0]], daemon=True).start()

        listener = self.listen(**where)
        return self.in_background(listener, accept)

    def udp_server(self, answer=lambda data, sender: data, **where):
        """Replies with what `answer` gives, unless that is None, and returns its port."""
        def reply():
            data, sender = server.recvfrom(BLOCK)
            if sender and (result := answer(data, sender)) is not None:
                server.sendto(result, sender)

        server = self.bind(socket.SOCK_DGRAM, **where)
        return self.in_background(server, reply)


def port_of(bound):
    return bound.getsockname()[1]


def receive(connection, size=None):
    """Up to `size` bytes, or all until a clean end."""
    data = bytearray()
    while size is None or len(data) < size:
        more = connection.recv(BLOCK if size is None else min(BLOCK, size - len(data)))
        if not more:
            break
        data += more
    return bytes(data)


def check_echo(connection, size=64, seed=1):
    """Sends seeded bytes while it reads them back, and leaves the connection open."""
    data = random.Random(seed).randbytes(size)
    if size <= BLOCK:
        connection.sendall(data)
        assert receive(connection, size) == data
        return
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(connection.sendall, data)
        assert digest(receive(connection, size)) == digest(data)
        sending.result()


def digest(data):
    """For comparing much data without printing it."""
    return len(data), hashlib.sha256(data).hexdigest()


def ask(sender, data=b"hello", timeout=PATIENCE):
    """The reply to one datagram, or None."""
    sender.settimeout(timeout)
    try:
        sender.send(data)
        return sender.recv(BLOCK)
    except (TimeoutError, ConnectionRefusedError):
        return None


def abort(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def check_reset(connection):
    with pytest.raises(ConnectionResetError):
        discard(connection)


def check_refused(sockets, port, **where):
    """A new connection ends in a reset, which can come before connect has returned."""
    with pytest.raises(ConnectionResetError):
        discard(sockets.connect(port, **where))


def echoes(sockets, port, **where):
    """Whether a new connection works now."""
    try:
        with sockets.connect(port, **where) as connection:
            connection.sendall(b"?")
            return connection.recv(1) == b"?"
    except ConnectionError:
        return False


def fill(connection):
    """Sends until back-pressure has held for a while, and returns how much was taken."""
    taken = 0
    connection.settimeout(0.5)
    with contextlib.suppress(TimeoutError):
        while taken < 1024 * MIB:
            taken += connection.send(bytes(BLOCK))
    connection.settimeout(PATIENCE)
    return taken


def allow_descriptors(count):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard < count:
        pytest.skip(f"needs {count} file descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


class EchoProtocol(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.transport.write(data)


class PourProtocol(asyncio.Protocol):
    """Sends more than a reader that stalls can take, and holds little of it in the kernel."""

    def connection_made(self, transport):
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
        transport.set_write_buffer_limits(0)
        self.transport = transport
        self.resume_writing()

    def pause_writing(self):
        self.paused = True

    def resume_writing(self):
        self.paused = False
        while not self.paused and not self.transport.is_closing():
            self.transport.write(bytes(16384))


async def serve(port, protocol):
    server = await asyncio.get_running_loop().create_server(
        protocol, "127.0.0.1", port, backlog=4096)
    print("ready", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), PourProtocol if "pour" in sys.argv else EchoProtocol))
