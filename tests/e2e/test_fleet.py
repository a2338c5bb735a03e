"""Changing a running link without an outage: keys, files, drains and standbys."""

import hashlib
import random
import signal
import threading
import time

import pytest

from applications import BLOCK, ask, check_echo, check_refused, check_reset, echoes, receive
from harness import free_port, marktun, wait_until
from proxies import status, tunnel_status
from release import released_program
from sites import Site, make_key, write_config


class Transfer:
    """Seeded bytes that go to an echo service and back until `finish`, with a checksum of each."""

    def __init__(self, connection):
        self.connection, self.received, self.stopping = connection, 0, False
        self.sums = hashlib.sha256(), hashlib.sha256()
        self.failures = []
        self.threads = [threading.Thread(target=self.guard, args=[work], daemon=True)
                        for work in (self.write, self.read)]
        for thread in self.threads:
            thread.start()

    def guard(self, work):
        try:
            work()
        except OSError as failure:
            self.failures.append(failure)

    def write(self):
        source = random.Random(1)
        while not self.stopping:
            data = source.randbytes(BLOCK // 4)
            self.sums[0].update(data)
            self.connection.sendall(data)
            time.sleep(0.002)
        self.connection.shutdown(1)

    def read(self):
        while data := self.connection.recv(BLOCK):
            self.sums[1].update(data)
            self.received += len(data)

    def check_progress(self):
        before = self.received
        wait_until(lambda: self.failures or self.received > before + 4 * BLOCK, "more bytes")
        assert not self.failures

    def finish(self):
        self.stopping = True
        for thread in self.threads:
            thread.join()
        assert not self.failures and self.sums[0].digest() == self.sums[1].digest()


def reload(site, **options):
    return marktun("reload", site.write(), **options)


def replace_key(site, peer):
    old = site.public_key
    site.public_key = make_key(site.key_file.with_suffix(".new"))
    peer.tunnel["peer_public_key"] = f"{old}, {site.public_key}"
    reload(peer)
    assert tunnel_status(peer)["peer_public_key"] == old
    site.key_file.with_suffix(".new").rename(site.key_file)
    reload(site)
    wait_until(lambda: tunnel_status(peer)["peer_public_key"] == site.public_key)
    assert site.public_key in marktun("status", peer.config).stdout
    peer.tunnel["peer_public_key"] = site.public_key
    reload(peer)


def drain(site):
    site.process.send_signal(signal.SIGTERM)
    site.process.wait_for_log("draining")


def test_one_transfer_outlives_every_change(pair, sockets, tmp_path):
    target = sockets.tcp_server()
    port = pair.add_service("steady", target)
    extra = pair.add_service("extra", target)
    section = {"service extra": pair.client.sections.pop("service extra")}
    pair.client.settings["include"] = "*.conf"
    pair.server.settings["drain_timeout"] = "1m"
    pair.start()
    flow = tunnel_status(pair.client)["flow"]
    transfer = Transfer(sockets.connect(port))

    for ends in (pair.client, pair.server), (pair.server, pair.client):
        transfer.check_progress()
        replace_key(*ends)
    included = write_config(tmp_path / "extra.conf", section)
    reload(pair.client)
    assert echoes(sockets, extra)
    included.write_text("[service extra]\nlisten = udp:127.0.0.1:53\n")
    assert "extra.conf:2: listen" in reload(pair.client, status=1).stderr
    assert echoes(sockets, extra)
    included.unlink()
    reload(pair.client)
    assert not echoes(sockets, extra)
    transfer.check_progress()

    drain(pair.server)
    wait_until(lambda: tunnel_status(pair.client).get("peer_draining"))
    check_refused(sockets, port)
    assert "draining" in reload(pair.server, status=1).stderr
    transfer.check_progress()
    assert tunnel_status(pair.client)["flow"] == flow
    transfer.finish()
    assert pair.server.process.wait() == 0
    assert "stopping: drained" in pair.server.process.log()


@pytest.mark.parametrize("end", ["client", "server"])
def test_taking_away_the_key_in_use_cuts_the_peer_off(pair, sockets, tmp_path, end):
    site = getattr(pair, end)
    other = make_key(tmp_path / "other.key")
    site.tunnel["peer_public_key"] = f"{other},{site.tunnel['peer_public_key']}"
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    connection = sockets.connect(port)
    check_echo(connection)
    site.tunnel["peer_public_key"] = other
    reload(site)
    assert tunnel_status(site)["state"] == "down"
    check_reset(connection)


@pytest.mark.parametrize("form, cause", [
    ("{0}, {0}", "same key twice"), ("{0}, {1}, {0}", "at most two"), ("{0}, x", "is not a key"),
    ("{0}, {2}", "own public key")])
def test_mistakes_in_two_keys(pair, tmp_path, form, cause):
    keys = pair.server.public_key, make_key(tmp_path / "other.key"), pair.client.public_key
    pair.client.tunnel["peer_public_key"] = form.format(*keys)
    assert cause in marktun("check", pair.client.write(), status=2).stderr


@pytest.mark.parametrize("how", ["timeout", "signal"])
def test_a_drain_has_an_end(pair, sockets, how):
    port = pair.add_service("echo", sockets.tcp_server())
    pair.client.settings["drain_timeout"] = "1s" if how == "timeout" else "1h"
    pair.start()
    connection = sockets.connect(port)
    check_echo(connection)
    drain(pair.client)
    with pytest.raises(ConnectionRefusedError):
        sockets.connect(port)
    if how == "signal":
        check_echo(connection)
        pair.client.process.send_signal(signal.SIGTERM)
    assert pair.client.process.wait() == 0
    check_reset(connection)


@pytest.mark.parametrize("old", ["client", "server"])
def test_a_released_peer_is_reloaded_and_sees_a_drain_out(pair, sockets, old):
    released, new = (pair.client, pair.server) if old == "client" else (pair.server, pair.client)
    released.program = released_program()
    port = pair.add_service("echo", sockets.tcp_server(), reverse=old == "server")
    new.settings["drain_timeout"] = "1m"
    pair.start()
    transfer = Transfer(sockets.connect(port))
    reload(released)
    released.tunnel["marks"] = "nonsense"
    assert "see the proxy's log" in reload(released, status=1).stderr
    drain(new)
    check_refused(sockets, port)
    transfer.check_progress()
    transfer.finish()
    assert new.process.wait() == 0


def twin_of(site, name):
    """Another proxy with the same key and sections."""
    twin = Site(site.processes, name, "link")
    twin.sections.update({title: dict(keys) for title, keys in site.sections.items()})
    twin.settings, twin.tunnel = twin.sections["global"], twin.sections["tunnel link"]
    return twin


@pytest.mark.parametrize("paths", [1, 4])
def test_new_work_goes_to_the_standby_and_back(pair, sockets, paths):
    steady = pair.add_service("steady", sockets.tcp_server())
    who = pair.add_service("who", sockets.tcp_server(lambda far: far.sendall(b"first")))
    udp = pair.add_service("udp", sockets.udp_server(lambda *_: b"first"), "udp")
    pair.server.settings["drain_timeout"] = "1m"
    standby = twin_of(pair.server, "standby")
    standby.tunnel["listen"] = f"127.0.0.1:{free_port()}"
    for name, target in (("who", sockets.tcp_server(lambda far: far.sendall(b"standby"))),
                         ("udp", sockets.udp_server(lambda *_: b"standby"))):
        standby.sections[f"service {name}"]["target"] = f"127.0.0.1:{target}"
    pair.client.tunnel["connect"] += f", {standby.tunnel['listen']}"
    pair.client.tunnel["paths"] = paths
    pair.start()
    standby.start()
    sender = sockets.sender(udp)
    assert ask(sender) == b"first"

    for leaver, answer in (pair.server, b"standby"), (standby, b"first"):
        transfer = Transfer(sockets.connect(steady))
        transfer.check_progress()
        before = pair.client.process.log().count("go to a standby")
        drain(leaver)
        pair.client.process.wait_for_log("go to a standby", before + 1)
        with sockets.connect(who) as connection:
            assert receive(connection) == answer
        assert ask(sender) == answer
        reload(pair.client)
        transfer.check_progress()
        transfer.finish()
        assert leaver.process.wait() == 0
        leaver.start()
    assert status(pair.client)["healthy"]


def test_a_client_stops_while_its_server_drains(pair, sockets):
    port = pair.add_service("echo", sockets.tcp_server())
    pair.server.settings["drain_timeout"] = "1m"
    pair.client.tunnel["connect"] += f", 127.0.0.1:{free_port()}"
    pair.start()
    check_echo(sockets.connect(port))
    drain(pair.server)
    pair.client.process.wait_for_log("go to a standby")
    assert pair.client.process.stop() == 0
    assert pair.server.process.wait() == 0


def test_a_second_client_with_the_key_is_turned_away(pair, sockets):
    second = twin_of(pair.client, "second")
    port = pair.add_service("echo", sockets.tcp_server())
    pair.start()
    transfer = Transfer(sockets.connect(port))
    holder = tunnel_status(pair.server)["peer"]
    second.start().wait_for_log("in use by another client")
    assert pair.server.process.log().count(f"two clients use its key: {holder} keeps") == 1
    transfer.check_progress()
    transfer.finish()
    pair.client.process.kill()
    second.process.wait_for_log("tunnel link: up")
