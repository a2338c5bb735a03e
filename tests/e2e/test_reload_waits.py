"""Traffic and `status` go on while a reload waits for a disk."""

import signal

import pytest

from applications import check_echo, echoes
from harness import MARKTUN, marktun, wait_until
from preloads import preloading
from proxies import read_records, reload, status


@pytest.fixture(scope="module")
def preloaded(tmp_path_factory):
    return preloading("hung_disk", tmp_path_factory.mktemp("preload"))


class Disk:
    """A folder that hangs for the client, on request."""

    def __init__(self, pair, preloaded, folder):
        self.pair = pair
        self.folder = folder / "hung"
        self.folder.mkdir()
        self.flag = folder / "hangs"
        self.environment = {**preloaded, "DISK_HANGS": str(self.flag)}

    def start(self):
        self.pair.server.start()
        self.pair.client.start(env=self.environment)
        self.pair.wait_until_up()

    def hang_a_reload(self):
        self.flag.touch()
        self.pair.client.write()
        self.pair.client.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.flag.stat().st_size, "the proxy to wait for the disk")

    def recover(self):
        self.flag.unlink(missing_ok=True)


@pytest.fixture
def disk(pair, preloaded, tmp_path):
    made = Disk(pair, preloaded, tmp_path)
    yield made
    made.recover()


def test_a_reload_passes_over_the_records_disk(pair, sockets, disk):
    port = pair.add_service("echo", sockets.tcp_server())
    records = pair.client.settings["records"] = disk.folder / "records"
    disk.start()
    records.rename(disk.folder / "rotated")
    added = pair.add_service("added", sockets.tcp_server())
    reload(pair.server)
    disk.hang_a_reload()
    check_echo(sockets.connect(port))
    pair.client.process.wait_for_log("reloaded")
    assert "does not answer" in pair.client.process.log()
    assert echoes(sockets, added)
    marktun("reload", pair.client.config)
    assert disk.flag.stat().st_size == 1

    disk.recover()
    wait_until(lambda: records.exists() and read_records(records), "records in the new file")


@pytest.mark.parametrize("file", ["key", "include", "socket", "control", "new records"])
def test_traffic_goes_on_while_a_reload_waits(pair, sockets, disk, file):
    port = pair.add_service("echo", sockets.tcp_server())
    client = pair.client
    if file == "key":
        client.tunnel["private_key_file"] = client.key_file.rename(disk.folder / "key")
    elif file == "include":
        client.settings["include"] = disk.folder / "more.ini"
        client.settings["include"].touch()
    elif file == "socket":
        client.sections["service local"] = {"listen": f"unix:{disk.folder}/socket"}
    elif file == "control":
        client.settings["control"] = disk.folder / "control"
    disk.start()
    if file == "new records":
        client.settings["records"] = disk.folder / "records"
    disk.hang_a_reload()
    check_echo(sockets.connect(port))
    assert status(client)["reloading"]

    disk.recover()
    client.process.wait_for_log("reloaded")
    assert "reloading" not in status(client)


def test_the_command_waits_for_a_reload_that_saw_its_files(pair, processes, sockets, disk):
    pair.client.tunnel["private_key_file"] = pair.client.key_file.rename(disk.folder / "key")
    disk.start()
    disk.hang_a_reload()
    pair.client.tunnel["marcs"] = "all"
    command = processes.start(MARKTUN, "reload", pair.client.write())
    assert status(pair.client)["reloading"]
    disk.recover()
    assert command.wait() == 1
    assert "marcs" in command.log()


def test_it_stops_while_a_reload_waits(pair, disk):
    pair.client.tunnel["private_key_file"] = pair.client.key_file.rename(disk.folder / "key")
    disk.start()
    disk.hang_a_reload()
    assert pair.client.process.stop() == 0
    pair.server.process.wait_for_log("tunnel link: down")
