"""Real proxies that keep a history, and all that can be wrong with its file."""

import contextlib
import os
import random
import shutil
import signal
import sqlite3
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from applications import echoes
from harness import marktun, require_feature, require_root, run, wait_until
from histories import query, records
from made_history import DAY, STORED, MadeHistory
from preloads import preloading
from proxies import reload, status
from relay import Relay
from sites import Pair, make_key

SOAK = os.environ.get("MARKTUN_SOAK")


@pytest.fixture
def link(pair, sockets):
    """A pair whose client keeps a history in `path`, with a service that `carries` tries."""
    require_feature("sqlite")
    pair.client.settings["history"] = "client.db"
    pair.path = pair.client.config.with_name("client.db")
    port = pair.add_service("echo", sockets.tcp_server())
    pair.carries = lambda: echoes(sockets, port)
    return pair


def faults(site):
    return status(site)["faults"]


def assert_refused(link, cause):
    link.client.process.wait_for_log(cause, timeout=30)
    wait_until(link.carries, "traffic")
    assert cause in status(link.client)["history_error"]
    assert cause in marktun("status", link.client.config).stdout


def wait_until_written(site):
    site.process.wait_for_log("is being written again")
    assert "history_error" not in status(site)


def test_an_outage_counts_and_a_stop_on_purpose_does_not(link, sockets):
    relay = Relay(link, sockets, 0)
    link.server.settings["history"] = "server.db"
    link.start()
    began = time.time()
    wait_until(lambda: len(relay.seen) > 70, "packets that the relay may drop")
    relay.loss, cut = 1, time.time()
    wait_until(lambda: faults(link.client) and faults(link.server), "the outage")
    relay.loss, length = 0, time.time() - cut
    wait_until(lambda: all("end" in faults(site)[0] for site in (link.client, link.server)),
               "its end")
    assert link.carries()
    link.server.process.stop()
    ran = time.time() - began
    time.sleep(3)
    link.client.process.stop()

    for sources in [link.client.config], [link.server.config], [link.server.config, link.path]:
        period, = records(*sources)
        assert period["end"] - period["start"] == DAY and period["rtt"] > 0
        # The simulation holds it to a second. Here the relay's thread may be late too.
        assert period["unavailable"] == pytest.approx(length, abs=1.5)
        assert period["unavailable"] < period["measured"] <= ran + 1
        assert [period["lost_c2s"], period["lost_s2c"]] == relay.dropped
        fault, = records(*sources, kind="fault")
        assert fault["kind"] == "outage" and fault["start"] == pytest.approx(cut, abs=1)
    assert not list(link.path.parent.glob("*.db-*"))


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_an_open_fault_gets_an_honest_end_and_its_outage_goes_on(link, sockets, ending):
    relay = Relay(link, sockets, 0)
    link.start()
    wait_until(lambda: len(relay.seen) > 70, "packets that the relay may drop")
    link.server.process.kill()
    wait_until(lambda: records(link.path, kind="fault"), "the outage in the file")
    assert "end" not in records(link.path, kind="fault")[0]
    wait_until(lambda: records(link.path)[0]["unavailable"], "its first seconds in the file")
    link.client.process.stop(ending)
    stopped = time.time()
    stored, = records(link.path, kind="fault")
    assert stored["interrupted"] and stored["start"] < stored["end"] <= stopped

    before = records(link.path)[0]["unavailable"]
    link.client.start()
    shown, = wait_until(lambda: faults(link.client), "the last run's fault")
    assert shown["interrupted"] and "at least" in shown["text"]
    assert shown["id"] == stored["id"] and shown["end"] == pytest.approx(stored["end"], abs=1e-3)
    time.sleep(3)
    link.client.process.stop()
    assert records(link.path)[0]["unavailable"] > before


def test_the_file_opens_after_a_kill_at_any_moment(link, processes):
    """Reloads make it write without pause, and the first kills fall while the file is made."""
    link.server.start()
    draw, config = random.Random(1), link.client.write()
    for attempt in range(300 if SOAK else 12):
        fresh = attempt % 4 == 0
        for path in link.path.parent.glob("client.db*") if fresh else ():
            path.unlink()
        proxy = processes.start(link.client.program, "run", config)
        deadline = time.monotonic() + 20
        while not link.path.exists() and time.monotonic() < deadline:
            pass
        if not fresh:
            proxy.wait_for_log("ready")
        for _ in range(0 if fresh else draw.randrange(10)):
            proxy.send_signal(signal.SIGHUP)
            time.sleep(0.002)
        time.sleep(draw.uniform(0, 0.005))
        proxy.kill()
        records(link.path)
        assert "cannot write" not in proxy.log()
    link.client.start()
    link.client.process.stop()
    assert query(link.path, "PRAGMA integrity_check") == [("ok",)]
    assert [period["tunnel"] for period in records(link.path)] == ["link"]


def test_a_file_whose_making_was_cut_short_is_taken_up(link):
    with contextlib.closing(sqlite3.connect(link.path)) as database:
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
    assert link.path.stat().st_size > 0 and records(link.path) == []
    link.client.start()
    link.client.process.stop()
    assert [period["tunnel"] for period in records(link.path)] == ["link"]


def damage(path):
    shutil.copyfile(STORED / "client.db", path)
    root, = query(path, "SELECT rootpage FROM sqlite_master WHERE name = 'routes'")[0]
    with open(path, "r+b") as file:
        file.seek((root - 1) * 4096)
        file.write(b"\xff" * 4096)


def make_newer(path):
    query(shutil.copyfile(STORED / "client.db", path), "PRAGMA user_version = 2")


WRONG_FILES = {
    "not a database": lambda path: path.write_text("notes that somebody wants to keep\n" * 9),
    "another program's": lambda path: query(path, "CREATE TABLE accounts (name)"),
    "another proxy's": lambda path: shutil.copyfile(STORED / "server.db", path),
    "damaged": damage,
    "newer marktun": make_newer,
}


@pytest.mark.parametrize("cause", WRONG_FILES)
def test_a_wrong_file_is_left_untouched_until_it_is_moved_away(link, cause):
    WRONG_FILES[cause](link.path)
    before = link.path.read_bytes()
    assert_refused(link.start(), cause)
    reload(link.client)
    assert link.path.rename(link.path.with_name("kept")).read_bytes() == before
    reload(link.client)
    wait_until_written(link.client)


def test_a_second_proxy_waits_for_the_file(link, processes):
    first = Pair(processes, "other")
    first.client.settings["history"] = link.path
    first.client.start()
    wait_until(lambda: link.path.exists() and records(link.path), "the first proxy's tunnel")
    assert_refused(link.start(), "in use by another proxy")
    first.client.process.stop()
    reload(link.client)
    assert_refused(link, "another proxy's history")
    assert [period["tunnel"] for period in records(link.path)] == ["other"]


def mount_disk(link, options):
    """A small file system that only the client sees. Returns how to find it from outside."""
    require_root()
    disk = link.path.with_name("disk")
    disk.mkdir()
    script = f'mount -t tmpfs -o {options} tmpfs "$0" && exec "$@"'
    if run("unshare", "--mount", "sh", "-c", script, disk, "true", status=None).returncode:
        pytest.skip("no file system can be mounted here")
    link.client.namespace = SimpleNamespace(prefix=["unshare", "--mount", "sh", "-c", script, disk])
    link.client.settings["history"] = disk / "client.db"
    return lambda: Path(f"/proc/{link.client.process.pid}/root{disk}")


def test_a_full_disk_loses_nothing_once_there_is_room(link):
    disk = mount_disk(link, "size=512k")
    link.start()
    with open(disk() / "filler", "wb", buffering=0) as filler:
        filler.write(bytes(1 << 20))
    began = time.time()
    time.sleep(3)
    # A tunnel that is replaced gives its seconds to the file's thread.
    link.client.tunnel["preshared_key_file"] = link.server.tunnel["preshared_key_file"] = "psk"
    make_key(link.path.with_name("psk"))
    ran = time.time() - began
    reload(link.client)
    reload(link.server)
    assert_refused(link, "the disk is full")
    (disk() / "filler").unlink()
    wait_until_written(link.client)
    period, = records(shutil.copyfile(disk() / "client.db", link.path))
    assert period["measured"] >= ran - 2


def test_a_read_only_disk(link):
    mount_disk(link, "ro")
    assert_refused(link.start(), "Read-only file system")


def test_a_hung_disk_holds_up_neither_traffic_nor_a_reload_nor_the_exit(link, tmp_path):
    (tmp_path / "hung").mkdir()
    (tmp_path / "hangs").touch()
    link.client.settings["history"] = "hung/client.db"
    link.server.start()
    link.client.start(env={**preloading("hung_disk", tmp_path),
                           "DISK_HANGS": str(tmp_path / "hangs")})
    link.wait_until_up()
    reload(link.client)
    assert_refused(link, "the disk hangs")
    assert link.client.process.stop() == 0
    assert "lacks its last part" in link.client.process.log()


def test_history_keep_frees_space_and_a_reload_moves_the_file(link):
    now = int(time.time())
    with MadeHistory(link.path) as made:
        made.add_tunnel("link", now - 10 * DAY, now - 60)
        made.add_tunnel("gone", now - 9 * DAY, now - 8 * DAY)
        made.add_fault(["link"], now - 3 * DAY, now - 3 * DAY + 5)
    size = link.path.stat().st_size
    link.start()
    link.client.settings["history_keep"] = "1d"
    reload(link.client)
    wait_until(lambda: link.path.stat().st_size < size / 5, "the file to shrink")
    period, = records(link.path, "--since", "30d")
    assert period["measured"] == pytest.approx(DAY, abs=180)
    assert not records(link.path, "--since", "30d", kind="fault")

    link.client.settings["history"] = "second.db"
    reload(link.client)
    link.client.settings["history"] = "off"
    reload(link.client)
    assert "history" not in status(link.client) and link.carries()
    assert len(records(link.path.with_name("second.db"))) == 1
