"""Five sites behind real routers, which keep their default limits on ICMP. No proxy is root.

    ams -- a --+                        +-- l -- lon
               west ---- carrier ---- east
    fra -- f --+  |                  |  +-- n -- nyc
                  +------- s --------+
                           |
                          sfo
"""

import os
import shutil
import signal
import time

import pytest

from harness import MARKTUN, require_tools
from meshes import Mesh, both_ways
from routes import USER, PlainUser, batch

SOAK = bool(os.environ.get("MARKTUN_SOAK"))
LIMIT = 60  # seconds from a fault's start until every site shows it
WEST, EAST = ("ams", "fra"), ("lon", "nyc")
EASTWARD = {(west, east) for west in WEST for east in EAST}
SITES = {"ams": "a", "fra": "f", "lon": "l", "nyc": "n", "sfo": "s"}
CABLES = [*SITES.items(), ("a", "west"), ("f", "west"), ("l", "east"), ("n", "east"),
          ("s", "west"), ("s", "east"), ("west", "east")]


def address(host, towards):
    """The host's end of that cable."""
    if (host, towards) in CABLES:
        return f"10.0.{CABLES.index((host, towards))}.1"
    return f"10.0.{CABLES.index((towards, host))}.2"


# As traces show it: the address by which a router was entered, and then that of the next.
def carrier(near, far, entrances):
    return {(address(near, entrance), address(far, near)) for entrance in entrances}


def next_hops(goal):
    hops, queue = {goal: None}, [goal]
    for host in queue:
        for neighbour in (cable[cable[0] == host] for cable in CABLES if host in cable):
            if neighbour not in hops:
                hops[neighbour] = host
                queue.append(neighbour)
    return hops


class Backbone:
    def __init__(self, network, processes):
        require_tools("nft", "setpriv")
        self.hosts = {name: network.host(name) for name in {*sum(CABLES, ())}}
        batch(self.hosts["west"], [
            f"link add to-{b} netns {self.hosts[a].name} type veth "
            f"peer name to-{a} netns {self.hosts[b].name}" for a, b in CABLES])
        for name, host in self.hosts.items():
            self.wire(name, host)
        self.mesh = Mesh(processes)
        program = shutil.copy(MARKTUN, processes.folder / "marktun")
        os.chown(processes.folder, USER, USER)
        for name, router in SITES.items():
            site = self.mesh.add(name, address(name, router))
            site.namespace, site.program = PlainUser(self.hosts[name]), program
            for path in site.folder, site.folder / f"{name}.key":
                os.chown(path, USER, USER)
        self.mesh.shared = f"[link carrier-a]\naddresses = 10.0.{len(CABLES) - 1}.0/30\n"
        self.mesh.start().wait_until_up()

    @staticmethod
    def wire(name, host):
        host.sysctl("net.ipv4.ip_forward", int(name not in SITES))
        host.sysctl("net.ipv4.icmp_errors_use_inbound_ifaddr", 1)
        for devices in "all", "default":
            host.sysctl(f"net.ipv4.conf.{devices}.rp_filter", 0)
        steps = []
        for other in (cable[cable[0] == name] for cable in CABLES if name in cable):
            steps += [f"address add {address(name, other)}/30 dev to-{other}",
                      f"link set to-{other} gso_max_segs 1 up"]
        for site, router in SITES.items():
            if name not in (site, router):
                steps.append(f"route add {address(site, router)} "
                             f"via {address(next_hops(site)[name], name)}")
        batch(host, steps)

    def filter(self, near, far, rule):
        """On what has just crossed the cable."""
        self.hosts[far].nft("table inet faults { chain c { type filter hook prerouting priority 0\n"
                            f'iifname "to-{near}" {rule}\n}}\n}}\n')

    def wait_for(self, shows, sites=SITES):
        """Until `shows(name, marked pairs, faults)` has held at every site, within LIMIT."""
        end = time.monotonic() + LIMIT
        for name in sites:
            while True:
                pairs, faults = self.mesh.sites[name].view()
                marked = {key for key, pair in pairs.items() if pair["state"] != "up"}
                # A busy host may stall a proxy, which is said and marks no pair.
                faults = [fault for fault in faults if fault["cause"] != "host" or "site" in fault]
                if len(faults) == 1 and shows(name, marked, faults[0]):
                    break
                assert time.monotonic() < end, self.mesh.sites[name].text()
                time.sleep(1)
        print(f"every site showed it after {LIMIT - (end - time.monotonic()):.0f} s:",
              self.mesh.sites[name].text())


@pytest.fixture
def backbone(network, unprivileged):
    return Backbone(network, unprivileged)


def links(fault):
    return {tuple(link) for link in fault["links"]}


EAST_LINKS = carrier("west", "east", "af")
WEST_LINKS = carrier("east", "west", "ln")
full_size = pytest.mark.skipif(not SOAK, reason="takes a minute; set MARKTUN_SOAK")


@full_size
def test_loss_on_a_shared_link_is_one_fault_at_every_site(backbone):
    backbone.filter("west", "east", "numgen random mod 100 < 3 drop")
    backbone.wait_for(lambda name, marked, fault: marked == EASTWARD and fault["kind"] == "loss"
                      and links(fault) and links(fault) <= EAST_LINKS)
    assert "from ams and fra to lon and nyc since" in backbone.mesh.sites["sfo"].text()
    assert "on carrier-a (" in backbone.mesh.sites["sfo"].text()


@pytest.mark.parametrize("ways", [2, pytest.param(1, marks=full_size)])
def test_a_black_hole_is_one_fault_at_the_sites_that_it_cuts_apart_too(backbone, ways):
    if SOAK:
        time.sleep(20)  # with routes that have been traced before, and else without
    backbone.filter("west", "east", "drop")
    if ways == 2:
        backbone.filter("east", "west", "drop")
    backbone.wait_for(lambda name, marked, fault: marked == both_ways(*EASTWARD)
                      and fault["kind"] == "outage" and links(fault) & EAST_LINKS
                      and links(fault) <= EAST_LINKS | WEST_LINKS
                      and set(map(tuple, fault["pairs"])) == (marked if ways == 2 else EASTWARD))


@full_size
@pytest.mark.parametrize("how", ["stopped", "killed", "unplugged"])
def test_a_site_that_is_gone_blames_no_link(backbone, how):
    time.sleep(20)
    if how == "unplugged":
        backbone.filter("l", "lon", "drop")
    backbone.mesh.sites["lon"].process.stop(signal.SIGTERM if how == "stopped" else signal.SIGKILL)
    others = SITES.keys() - {"lon"}

    def shows(name, marked, fault):
        assert not fault["links"]
        return (marked == both_ways(*(("lon", other) for other in others))
                and fault.get("site_state") == ("stopped" if how == "stopped" else "unreachable"))
    backbone.wait_for(shows, others)
    time.sleep(30)  # for the traces, which must not change that
    backbone.wait_for(shows, others)
