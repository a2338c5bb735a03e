"""The proxy's records and logs, and traffic that goes on when nobody takes them."""

import fcntl
import json
import os
import resource
import subprocess

import pytest

from applications import MIB, check_echo, check_refused
from harness import MARKTUN, free_port, wait_for_port, wait_until
from proxies import read_records, reload, select, status

PAGE = 4096
FEWEST_FOR_A_FIGURE = 8


@pytest.fixture
def port(pair, sockets):
    pair.configure(altmark_period="100ms")
    return pair.add_service("echo", sockets.tcp_server())


@pytest.mark.parametrize("observe", ["yes", "no"])
def test_records(pair, processes, sockets, port, observe):
    pair.configure(observe=observe)
    paths = {point: processes.folder / f"{point}.jsonl" for point in ("client", "server")}
    for point, path in paths.items():
        getattr(pair, point).settings["records"] = path.name
    pair.start()
    connection = sockets.connect(port)

    def measured():
        check_echo(connection, 100_000)
        return all(select(read_records(path), type="interval", method="altmark", direction=way)
                   for path in paths.values() for way in ("c2s", "s2c"))
    wait_until(measured)
    pair.client.process.stop()
    pair.server.process.stop()

    for point, outward in ("client", "c2s"), ("server", "s2c"):
        records = read_records(paths[point])
        assert {(record["point"], record["tunnel"]) for record in records} == {(point, "link")}
        assert len({record["flow"] for record in records}) == 1
        summary = select(records, type="summary")
        rtt, = select(summary, method="ack", metric="rtt", direction=outward)
        assert 0 < rtt["min"] <= rtt["value"] <= rtt["max"] < 10
        loss, = select(summary, method="ack", metric="loss", direction=outward)
        assert loss["value"] == 0 < loss["high"]
        intervals = select(records, type="interval", method="ack", metric="loss")
        assert 0 <= loss["n"] - sum(record["n"] for record in intervals) < FEWEST_FOR_A_FIGURE
        segment, = select(summary, method="altmark", direction="c2s", to="server")
        assert segment["lost"] == 0 < segment["sent"]
        assert bool(select(summary, method="seq")) == (observe == "yes")
        blocks = [(block["direction"], block["block"]) for block in select(records, type="block")]
        assert len(blocks) == len(set(blocks)) > 1


def test_sighup_reopens_the_file_even_with_a_bad_config(pair, processes, port):
    path = processes.folder / "records.jsonl"
    pair.client.settings["records"] = path.name
    pair.start()
    for outcome in "reloaded", "reload refused":
        wait_until(lambda: read_records(path), "records")
        path.rename(path.with_suffix(".old"))
        reload(pair.client, outcome)
        pair.client.tunnel["nonsense"] = "yes"
    wait_until(lambda: read_records(path), "records")


def test_a_full_disk_leaves_whole_lines(pair, processes, sockets, port):
    """A limit on file size cuts a write short just as a full disk does."""
    path = processes.folder / "records.jsonl"
    pair.client.settings["records"] = path.name
    pair.server.start()
    pair.client.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3001, 3001)))
    pair.client.process.wait_for_log("records dropped so far: File too large")
    check_echo(sockets.connect(port), MIB)
    assert status(pair.client)["dropped_records"] > 0
    assert pair.client.process.stop() == 0
    assert path.read_text().endswith("}\n") and read_records(path)


def test_a_stalled_reader_of_records(pair, sockets, port):
    pair.configure(observe="yes")
    pair.client.settings["records"] = "-"
    pair.server.start()
    output = pair.client.start(stdout=subprocess.PIPE, pipesize=PAGE).popen.stdout
    connection = sockets.connect(port)
    wait_until(lambda: check_echo(connection) or status(pair.client)["dropped_records"])
    check_echo(connection, MIB)
    assert pair.client.process.stop() == 0
    with output:
        lines = output.read().decode()
    assert lines.endswith("\n") and all(json.loads(line) for line in lines.splitlines())


def test_a_named_pipe_needs_no_reader_yet(pair, processes, sockets, port):
    path = processes.folder / "pipe"
    os.mkfifo(path)
    pair.client.settings["records"] = path.name
    pair.start()
    check_echo(sockets.connect(port))
    with open(path) as reader:
        assert json.loads(reader.readline())["point"] == "client"


def test_a_stalled_stderr(pair, processes, sockets, port):
    refusing = pair.add_service("refusing", free_port())
    pair.server.start()
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, PAGE)
    os.write(writer, bytes(PAGE))
    client = processes.start(MARKTUN, "run", pair.client.write(), stderr=writer)
    os.close(writer)
    wait_for_port(port)
    check_refused(sockets, refusing)
    check_echo(sockets.connect(port), MIB)
    assert client.stop() == 0
    os.close(reader)
