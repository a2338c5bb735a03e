"""What every end-to-end test needs: the binary, skips, free ports and waiting."""

import os
import random
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[2]
MARKTUN = str(Path(os.environ.get("MARKTUN", SOURCE / "build" / "marktun")).resolve())
SANITIZED = os.environ.get("MARKTUN_SANITIZED") == "ON"

# Generous, since it only bounds how long a failure takes to show.
PATIENCE = 30

# Below the kernel's ephemeral range, so that no outgoing connection takes one.
TEST_PORTS = range(10000, 32000)

SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")

os.environ["PATH"] += ":/usr/sbin:/sbin"
_port_claims = []


def require_root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


def require_tools(*names):
    for name in names:
        if not shutil.which(name):
            pytest.skip(f"needs {name}")


def require_feature(name):
    """Skips unless the build has this optional library: pcap, microhttpd, libcrypto, ipsec_mb."""
    if os.environ.get(f"MARKTUN_HAVE_{name.upper()}") == "OFF":
        pytest.skip(f"built without {name}")


def require_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("needs IPv6 on loopback")


def data_path(name):
    """A file of outside test data. Skips if it is absent."""
    path = Path(os.environ.get("MARKTUN_TEST_DATA", SOURCE.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"needs {name} in $MARKTUN_TEST_DATA")
    return path


def _claim(port):
    """Whether the port is free for TCP and UDP. If so, no test running beside this one gets it."""
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0marktun-test-port-{port}")
        for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM:
            with socket.socket(socket.AF_INET, kind) as probe:
                probe.bind(("127.0.0.1", port))
    except OSError:
        claim.close()
        return False
    _port_claims.append(claim)
    return True


def free_ports(count):
    """The first of that many in a row."""
    for first in random.SystemRandom().sample(TEST_PORTS[:-count], 1000):
        if all(map(_claim, range(first, first + count))):
            return first
    pytest.fail("found no free port")


def free_port():
    return free_ports(1)


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Polls until `condition()` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {timeout} s in vain for {what}")
        time.sleep(0.02)
    return result


def wait_for_port(port, host="127.0.0.1"):
    """Waits until a TCP server accepts. The server sees one empty connection."""
    def accepts():
        try:
            socket.create_connection((host, port), timeout=1).close()
        except OSError:
            return False
        return True
    wait_until(accepts, f"a server on port {port}")


def check_sanitizers(output):
    if isinstance(output, bytes):
        output = output.decode(errors="replace")
    if output and SANITIZER_REPORT.search(output):
        pytest.fail(f"a sanitizer reported:\n{output}")


def run(*command, status=0, timeout=4 * PATIENCE, text=True, **options):
    """Runs a command to its end and captures its output; `options` go to subprocess.run.

    Fails on a sanitizer's report, and on another exit status unless `status` is None.
    """
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    options.setdefault("stdout", subprocess.PIPE)
    options.setdefault("stderr", subprocess.PIPE)
    words = [str(word) for word in command]
    result = subprocess.run(words, timeout=timeout, text=text, **options)
    check_sanitizers(result.stderr)
    if status is not None and result.returncode != status:
        pytest.fail(f"{' '.join(words)} exited {result.returncode}, not {status}:\n"
                    f"{result.stdout}\n{result.stderr}")
    return result


def marktun(*arguments, **options):
    """`run` for the binary under test."""
    return run(MARKTUN, *arguments, **options)
