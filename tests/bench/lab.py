"""Two network namespaces and the processes in them. Every measurement gets a new pair.

    client 192.0.2.1 ---- veth, or two TUN devices and the delay line ---- 192.0.2.2 server

Neither has a default route, so no traffic can leave them.
"""

import contextlib
import ctypes
import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

DEVICE = "wire"
MTU = 1500
PATIENCE = 60  # seconds; generous, since a proxy may be running under callgrind
CLONE_NEWNET = 0x40000000
USER_ID = 65123  # in a range that Debian gives to no account
TCP_LISTEN, UDP_UNCONNECTED = "0A", "07"

libc = ctypes.CDLL(None, use_errno=True)


class BenchError(Exception):
    """A measurement could not be taken."""


def run(*command, stdin=None):
    """Runs a command to its end, and returns its output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=PATIENCE)
    if done.returncode:
        raise BenchError(f"{shlex.join(words)} failed: {(done.stdout + done.stderr)[-600:]}")
    return done.stdout


class Process:
    """A background command, whose output goes to a file."""

    def __init__(self, command, log):
        self.words = [str(word) for word in command]
        self.log = log
        with open(log, "w") as output:
            self.popen = subprocess.Popen(self.words, stdin=subprocess.DEVNULL, stdout=output,
                                          stderr=output, start_new_session=True)
        self.pid = self.popen.pid

    def output(self):
        return self.log.read_text(errors="replace")

    def error(self, what):
        return BenchError(f"{shlex.join(self.words)} {what}: {self.output()[-600:]}")

    def wait_until(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while True:
            hopeless = self.popen.poll() is not None or time.monotonic() > deadline
            if condition():
                return self
            if hopeless:
                raise self.error(f"did not {what}")
            time.sleep(0.005)

    def wait_for_text(self, text, count=1):
        return self.wait_until(lambda: self.output().count(text) >= count, f"say '{text}'")

    def finish(self, seconds=0):
        """Waits for it to succeed by itself, and returns its output."""
        try:
            if self.popen.wait(seconds + PATIENCE):
                raise self.error("failed")
        except subprocess.TimeoutExpired:
            raise self.error("did not end") from None
        return self.output()

    def stop(self, first=signal.SIGTERM):
        for number in (first, signal.SIGKILL):
            if self.popen.poll() is None:
                os.killpg(self.pid, number)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.popen.wait(10)


class Host:
    """One namespace."""

    def __init__(self, lab, role, address):
        self.lab, self.role, self.address = lab, role, address
        self.namespace = f"marktun-bench-{os.getpid()}-{role}"
        run("ip", "netns", "add", self.namespace)
        lab.cleanup.callback(run, "ip", "netns", "delete", self.namespace)
        self.ip("link set lo up")

    def ip(self, words):
        return run("ip", "-n", self.namespace, *words.split())

    def run(self, *command, stdin=None):
        return run("ip", "netns", "exec", self.namespace, *command, stdin=stdin)

    def start(self, *command):
        return self.lab.start("ip", "netns", "exec", self.namespace, *self.lab.as_user(command))

    def serve(self, port, *command, protocol="tcp"):
        """Starts a command, and waits until it listens."""
        process = self.start(*command)
        return process.wait_until(lambda: self.listens(port, protocol), f"listen on {port}")

    @contextlib.contextmanager
    def entered(self):
        """Moves this thread into the namespace. Sockets made there stay there."""
        def enter(file):
            if libc.setns(file.fileno(), CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), "setns failed")

        with open("/proc/thread-self/ns/net") as home:
            with open(f"/var/run/netns/{self.namespace}") as there:
                enter(there)
            try:
                yield
            finally:
                enter(home)

    def socket(self):
        with self.entered():
            made = self.lab.cleanup.enter_context(socket.socket())
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        made.settimeout(PATIENCE)
        return made

    def net_table(self, name):
        with self.entered():
            lines = Path("/proc/thread-self/net", name).read_text().splitlines()
        return [line.split() for line in lines]

    def listens(self, port, protocol):
        state = TCP_LISTEN if protocol == "tcp" else UDP_UNCONNECTED
        return any(row[1].endswith(f":{port:04X}") and row[3] == state
                   for name in (protocol, protocol + "6") for row in self.net_table(name)[1:])

    def device_statistics(self):
        return json.loads(self.ip(f"-json -statistics link show {DEVICE}"))[0]["stats64"]


@dataclass(frozen=True)
class Wan:
    mbits: int = 200
    rtt_ms: int = 40
    queue_ms: int = 40
    loss: float = 0


class Lab:
    """Leaving its `with` block stops and removes everything that was made through it."""

    def __init__(self, options, label, wan=None, seed=1):
        self.options, self.label = options, label
        self.program = options.build / "marktun"
        self.user = "root"
        self.processes = []
        with contextlib.ExitStack() as self.cleanup:
            folder = tempfile.TemporaryDirectory(prefix="marktun-bench-")
            self.folder = Path(self.cleanup.enter_context(folder))
            self.client = Host(self, "client", "192.0.2.1")
            self.server = Host(self, "server", "192.0.2.2")
            self.hosts = (self.client, self.server)
            self.connect(wan, seed)
            self.cleanup = self.cleanup.pop_all()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.cleanup.close()

    def connect(self, wan, seed):
        if wan:
            program = self.options.build / "tests/bench_delay_line"
            self.client.start("nice", "-n", "-10", program, DEVICE, "far", wan.mbits,
                              wan.rtt_ms / 2, wan.queue_ms, wan.loss, seed).wait_for_text("ready")
        else:
            self.client.ip(f"link add {DEVICE} type veth peer name far")
        self.client.ip(f"link set far netns {self.server.namespace} name {DEVICE}")
        for host in self.hosts:
            host.ip(f"address add {host.address}/24 dev {DEVICE}")
            # The queue is long so that only the delay line decides what a TUN device drops.
            host.ip(f"link set {DEVICE} mtu {MTU} txqueuelen 20000 up")

    def split_merged_packets(self):
        """Makes the veth carry packets one by one, as a wire does, so that they can be counted."""
        for host in self.hosts:
            host.ip(f"link set {DEVICE} gso_max_segs 1")

    def give_up_root(self):
        """What the hosts start from now on runs as a plain user, with a stock kernel's buffers."""
        self.user = "bench"
        self.accounts = self.write("passwd", f"bench:x:{USER_ID}:{USER_ID}::{self.folder}:/bin/sh")
        self.program = shutil.copy(self.program, self.folder)  # the build may be out of its reach

    def as_user(self, command):
        if self.user == "root":
            return command
        for path in (self.folder, *self.folder.iterdir()):
            os.chown(path, USER_ID, USER_ID)
        # ssh needs the user to have an account. It exists only in the command's own mounts.
        # HAProxy needs a working directory that the user may enter, which the checkout may not be.
        return ("unshare", "--mount", "--wd", self.folder,
                "sh", "-c", 'mount --bind "$0" /etc/passwd && exec "$@"',
                self.accounts, self.options.build / "tests/bench_stock_limits", USER_ID, *command)

    def start(self, *command):
        process = Process(command, self.folder / f"{len(self.processes)}.log")
        self.cleanup.callback(process.stop)
        self.processes.append(process)
        return process

    def write(self, name, *lines):
        path = self.folder / name
        path.touch(0o600)
        path.write_text("\n".join(lines) + "\n")
        return path
