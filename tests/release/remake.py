"""Has a release write its stored/ and interface.txt. Those that exist are history, and stay.

To pin a new release, add it to RELEASES in tests/e2e/release.py, add its new keys and outputs here
and in tests/e2e/survey.py, and run the command below. The stored keys serve only these tests.

    cd tests/e2e && python3 -m pytest --rootdir . -p conftest ../release/remake.py
"""

import shutil
import time

import pytest

import survey
from harness import run
from release import copy_stored, each_release, released_program

SECONDS = 2.2

# The least that a config can say, and every key with a value that is not its default.
LEAST = """[tunnel t]
{role} = 192.0.2.1:7000
private_key_file = link-client.key
peer_public_key = {peer}
[service tcp]
listen = 127.0.0.1:1000
[service udp]
protocol = udp
target = 127.0.0.1:1001
"""
EVERY_KEY = """[global]
metrics = [::1]:9506
records = "figures #1.jsonl"
control = proxy.sock
log_level = debug
memory_limit = 64 MB
busy_poll = off
[tunnel out]
connect = fra.example.net:7000
private_key_file = link-client.key
peer_public_key = {peer}
preshared_key_file = shared.key
cipher = chacha20poly1305
marks = delay, q l r e ect altmark double
q_block = 256
altmark_period = 5s
probe_rate = 0
hidden_delay = 50ms
grease = true
observe = 1
rekey_after = 1.5 h
dead_after = 2d
mtu = 9000
max_rate = 1.5Gbit
dscp = af41
[service db]
tunnel = out
protocol = tcp
target = db.internal:5432
max_connections = 100
idle_timeout = 10m
proxy_protocol = yes
"""
# The keys and values that came with several paths.
KEYS_OF_PATHS = """[global]
include = conf.d/*.ini
drain_timeout = 30s
[tunnel out]
connect = fra.example.net:7000, 192.0.2.1:7000 [2001:db8::1]:7001
private_key_file = link-client.key
peer_public_key = {peer}, {other}
paths = 64
steer = no
trace = no
bind = 192.0.2.9, eth1
"""
INCLUDED = """[service near]
listen = unix:near.sock
socket_mode = 0660
[service far]
target = unix:/run/far.sock
"""


def store_configs(program, release):
    stored = release.stored
    run(program, "init", "127.0.0.1", "--dir", stored, "--listen", "127.0.0.1:7000",
        "-s", "redis=6379", "-s", "dns=53,udp,listen=5353,reverse")
    (stored / "shared.key").write_text(run(program, "genkey").stdout)
    peer = run(program, "pubkey", input=(stored / "link-server.key").read_text()).stdout.strip()
    (stored / "least-client.ini").write_text(LEAST.format(role="connect", peer=peer))
    (stored / "least-server.ini").write_text(LEAST.format(role="listen", peer=peer))
    (stored / "every-key.ini").write_text(EVERY_KEY.format(peer=peer))
    if release.has_paths:
        other = run(program, "pubkey", input=run(program, "genkey").stdout).stdout.strip()
        (stored / "keys-of-paths.ini").write_text(KEYS_OF_PATHS.format(peer=peer, other=other))
        (stored / "conf.d").mkdir()
        (stored / "conf.d" / "socket.ini").write_text(INCLUDED)


def store_traffic(program, release, pair, sockets):
    """Returns the survey of the proxies."""
    stored = release.stored
    proxies = survey.Proxies(program, pair, sockets, release.has_paths)
    if release.has_paths:
        proxies.go_through_an_outage()
    end = time.monotonic() + SECONDS
    while time.monotonic() < end:
        proxies.survey()
        time.sleep(0.25)
    found = proxies.finish()
    for name in "client", "server":
        shutil.copy(getattr(pair, name).config.with_suffix(".jsonl"), stored / f"{name}.jsonl")
    (stored / "tap.pcap").write_bytes(proxies.relay.capture())
    (stored / "tap.jsonl").write_text(run(program, "observe", stored / "tap.pcap", "--json").stdout)
    (stored / "report.jsonl").write_text(
        run(program, "report", "--json", *survey.POINTS, cwd=stored).stdout)
    return found


@each_release()
def test_remake(release, pair, sockets, processes, tmp_path):
    if release.stored.exists():
        pytest.skip("is stored already")
    program = released_program(release)
    release.stored.mkdir(parents=True)
    store_configs(program, release)
    lines = store_traffic(program, release, pair, sockets)
    stored = copy_stored(release, tmp_path)
    lines |= survey.flags(program) | survey.settings(program, stored)
    lines |= survey.records(program, stored)
    exporter = survey.Exporter(program, stored, processes)
    with exporter.pipe:
        time.sleep(1)
        lines |= exporter.survey()
    release.interface.write_text("".join(f"{line}\n" for line in sorted(lines)))
