"""A mesh on loopback: what it shows, and how it is changed while it runs."""

import json
import re
import signal
import socket
import threading

import pytest

from harness import PATIENCE, free_port, marktun, require_feature, wait_until
from meshes import Mesh, both_ways
from proxies import status
from release import RELEASES, released_program
from scraping import scrape, total


@pytest.fixture
def echo():
    """The port of a server that echoes."""
    def serve(connection):
        with connection:
            try:
                while data := connection.recv(4096):
                    connection.sendall(data)
            except OSError:
                pass

    def accept():
        try:
            while True:
                threading.Thread(target=serve, args=(server.accept()[0],), daemon=True).start()
        except OSError:
            pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield server.getsockname()[1]


def offer(mesh, echo, site, user):
    port = free_port()
    mesh.shared += (f"[service echo-{user}]\nsite = {site}\nfrom = {user}\n"
                    f"target = 127.0.0.1:{echo}\nlisten = 127.0.0.1:{port}\n")
    return port


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)


def echoes(connection):
    connection.sendall(b"x")
    return connection.recv(1) == b"x"


def gaps(site):
    return {(gap["site"], gap["lacks"]) for gap in status(site)["mesh"]["gaps"]}


def site_faults(site):
    """A busy host may add faults of its own, which name no link."""
    faults = site.view()[1]
    assert not any(fault["links"] for fault in faults)
    return [(fault["site"], fault["site_state"]) for fault in faults if "site" in fault]


def test_every_site_shows_every_pair(processes):
    mesh = Mesh(processes, "ams", "fra", "lon")
    mesh.shared = "[tunnel ams-fra]\nmarks = spin\n"
    mesh.start().wait_until_up()
    for site in mesh:
        pairs = wait_until(lambda: all("loss" in pair and "rtt" in pair for pair in
                                       site.view()[0].values()) and site.view()[0], "figures")
        assert set(pairs) == both_ways(("ams", "fra"), ("ams", "lon"), ("fra", "lon"))
        assert pairs["lon", "fra"]["tunnel"] == "fra-lon" and pairs["lon", "fra"]["rtt"] > 0
    assert "lon →" in mesh.sites["ams"].text()
    marks = {name: tunnel["marks"] for name, tunnel in mesh.sites["ams"].tunnels().items()}
    assert marks["ams-fra"] in ("spin", ["spin"]) and marks["ams-lon"] != marks["ams-fra"]


def test_a_site_is_added_and_removed_without_touching_the_others(processes, echo):
    mesh = Mesh(processes, "fra", "lon")
    fra, lon = mesh
    port = offer(mesh, echo, "lon", "fra")
    mesh.start().wait_until_up()
    with connect(port) as connection:
        assert echoes(connection)
        ams = mesh.add("ams")
        fra.reload()
        ams.start()
        for site in mesh:
            wait_until(lambda: gaps(site) == {("lon", "ams")}, f"the gap to show at {site.name}")
        assert "lon lacks [site ams]" in marktun("status", ams.config, status=None).stdout
        assert "lon lacks [site ams]" in ams.text()
        assert ams.marked() == dict.fromkeys(both_ways(("ams", "lon")), "down")

        lon.reload()
        mesh.wait_until_up()
        for site in mesh:
            wait_until(lambda: not gaps(site), "the files to agree")

        for site in fra, lon:
            site.without = {"ams"}
            site.reload()
            assert list(site.tunnels()) == ["fra-lon"]
        wait_until(lambda: {tunnel["state"] for tunnel in ams.tunnels().values()} == {"down"})
        assert ams.view()[0]["fra", "lon"]["state"] == "no_data"
        assert echoes(connection)
    assert fra.tunnels()["fra-lon"]["flows"] == 1


def test_the_last_other_site_can_be_removed(processes):
    ams, fra = Mesh(processes, "ams", "fra").start().wait_until_up()
    ams.without = {"fra"}
    ams.reload()
    wait_until(lambda: fra.tunnels()["ams-fra"]["state"] == "down")
    assert ams.view() == ({}, []) and "no other site" in ams.text()


def test_a_key_is_replaced_without_an_outage(processes, echo):
    """The site dials one peer, and is dialled by the other."""
    mesh = Mesh(processes, "ams", "fra", "lon")
    ams, fra, lon = mesh
    ports = [offer(mesh, echo, "fra", user) for user in ("ams", "lon")]
    mesh.start().wait_until_up()
    private = marktun("genkey").stdout
    old, new = fra.public_key, marktun("pubkey", input=private).stdout.strip()
    with connect(ports[0]) as first, connect(ports[1]) as second:
        fra.section = fra.section.replace(old, f"{old}, {new}")
        for site in mesh:
            site.reload()
        (fra.folder / "fra.key").write_text(private)
        fra.reload()
        for site, name in (ams, "ams-fra"), (lon, "fra-lon"):
            wait_until(lambda: site.tunnels()[name]["peer_public_key"] == new, "the new key")
        fra.section = fra.section.replace(f"{old}, ", "")
        for site in mesh:
            site.reload()
        assert echoes(first) and echoes(second)
    assert [tunnel["flows"] for tunnel in fra.tunnels().values()] == [1, 1]


@pytest.mark.parametrize("number, state", [(signal.SIGTERM, "stopped"),
                                           (signal.SIGKILL, "unreachable")])
def test_a_site_that_is_gone_is_one_fault(processes, number, state):
    ams, fra, lon = Mesh(processes, "ams", "fra", "lon").start().wait_until_up()
    fra.process.stop(number)
    for site in ams, lon:
        wait_until(lambda: site_faults(site) == [("fra", state)], f"fra to be {state}")
        assert site.marked() == dict.fromkeys(both_ways(("ams", "fra"), ("fra", "lon")), "down")
    fra.start()
    wait_until(lambda: not site_faults(ams) and not ams.marked(), "fra to be back")


def test_sites_without_an_address_see_each_other_through_a_third(processes):
    mesh = Mesh(processes, "hub")
    north, _ = mesh.add("north", None), mesh.add("south", None)
    mesh.sites["hub"].start()
    for site in list(mesh)[1:]:
        site.start()
    wait_until(lambda: north.marked() == dict.fromkeys(both_ways(("north", "south")), "no_tunnel"))
    wait_until(lambda: "gave no summary" not in north.text(), "south to answer through the hub")

    mesh.sites["south"].without = {"north"}
    mesh.sites["south"].reload()
    assert "south gave no summary" in north.text()


def by_hand(site, name, peer, *lines):
    return "\n".join([f"[tunnel {name}]", f"private_key_file = {site.name}.key",
                      f"peer_public_key = {peer.public_key}", *lines, ""])


@pytest.mark.parametrize("released", [False, True])
def test_a_proxy_with_tunnels_written_by_hand_is_a_site_without_a_summary(processes, released):
    mesh = Mesh(processes, "ams", "fra")
    ams, fra = mesh
    address = re.search(r"address = (\S+)", fra.section)[1]
    fra.config.write_text(by_hand(fra, "outside", ams, f"listen = {address}"))
    if released:
        fra.program = released_program(RELEASES[-1])
    mesh.start()
    wait_until(lambda: not ams.marked(), "the pair to be up")
    assert "fra gave no summary" in ams.text()
    tunnel = fra.tunnels()["outside"]
    assert (tunnel["flows"], tunnel["protocol_errors"], tunnel["unknown_services"]) == (1, 0, 0)
    if not released:
        assert set(fra.view()[0]) == both_ways(("this proxy", "outside"))


def test_peers_learn_nothing_of_tunnels_outside_the_mesh(processes):
    mesh = Mesh(processes, "ams", "fra")
    ams, fra = mesh
    private = Mesh(processes, "private").sites["private"]
    with fra.config.open("a") as config:
        config.write(by_hand(fra, "private", private, f"connect = 127.0.0.1:{free_port()}"))
    mesh.start().wait_until_up()
    assert "private" not in json.dumps(list(ams.view()[0].values())) + ams.text()


def test_a_metric_gives_each_tunnel_its_sites(processes):
    require_feature("microhttpd")
    ams, _ = Mesh(processes, "ams", "fra")
    port = free_port()
    ams.config.write_text(ams.config.read_text().replace(
        "[global]", f"[global]\nmetrics = 127.0.0.1:{port}"))
    ams.start()
    assert total(scrape(port), "marktun_tunnel_sites_info", tunnel="ams-fra", site="ams",
                 peer_site="fra", client_site="ams", server_site="fra") == 1
