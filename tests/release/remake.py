"""Has the release write stored/ and interface.txt. Both are history, and should not need it again.

    cd tests/e2e && python3 -m pytest --rootdir . -p conftest ../release/remake.py
"""

import shutil
import time

import survey
from harness import run
from release import INTERFACE, STORED, copy_stored, released_program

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


def store_configs(program):
    run(program, "init", "127.0.0.1", "--dir", STORED, "--listen", "127.0.0.1:7000",
        "-s", "redis=6379", "-s", "dns=53,udp,listen=5353,reverse")
    (STORED / "shared.key").write_text(run(program, "genkey").stdout)
    peer = run(program, "pubkey", input=(STORED / "link-server.key").read_text()).stdout.strip()
    (STORED / "least-client.ini").write_text(LEAST.format(role="connect", peer=peer))
    (STORED / "least-server.ini").write_text(LEAST.format(role="listen", peer=peer))
    (STORED / "every-key.ini").write_text(EVERY_KEY.format(peer=peer))


def store_traffic(program, pair, sockets):
    """Returns the survey of the proxies."""
    proxies = survey.Proxies(program, pair, sockets)
    end = time.monotonic() + SECONDS
    while time.monotonic() < end:
        proxies.survey()
        time.sleep(0.25)
    found = proxies.finish()
    for name in "client", "server":
        shutil.copy(getattr(pair, name).config.with_suffix(".jsonl"), STORED / f"{name}.jsonl")
    (STORED / "tap.pcap").write_bytes(proxies.relay.capture())
    (STORED / "tap.jsonl").write_text(run(program, "observe", STORED / "tap.pcap", "--json").stdout)
    (STORED / "report.jsonl").write_text(
        run(program, "report", "--json", *survey.POINTS, cwd=STORED).stdout)
    return found


def test_remake(pair, sockets, processes, tmp_path):
    program = released_program()
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    store_configs(program)
    lines = store_traffic(program, pair, sockets)
    stored = copy_stored(tmp_path)
    lines |= survey.flags(program) | survey.settings(program, stored)
    lines |= survey.records(program, stored)
    exporter = survey.Exporter(program, stored, processes)
    with exporter.pipe:
        time.sleep(1)
        lines |= exporter.survey()
    INTERFACE.write_text("".join(f"{line}\n" for line in sorted(lines)))
