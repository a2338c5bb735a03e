"""Sites whose proxies are their gateways, joined by a network that carries nothing but tunnels.

    host 10.N.0.2 ---- 10.N.0.1 gateway ---- wan ---- the other sites
         fd00:N::2     fd00:N::1

N counts from 1. With `routes`, each gateway has an edge router of its own, which spreads flows over
two cores. A proxy runs as a plain user with CAP_NET_ADMIN and no other privilege.
"""

import os
import shutil

from harness import MARKTUN, require_feature, require_ipv6, require_tools
from routes import DATA, MAC, USER, PlainUser, batch
from sites import Pair

TUNNEL_PORTS = "7000-7009"
VERSIONS = (4, 6)


def address(site, end, version=4):
    """End 1 is the gateway, and end 2 the host behind it."""
    return f"10.{site}.0.{end}" if version == 4 else f"fd00:{site}::{end}"


def network_of(site, version=4):
    return f"10.{site}.0.0/24" if version == 4 else f"fd00:{site}::/64"


def networks_of(site):
    return ", ".join(network_of(site, version) for version in VERSIONS)


class NetworkAdministrator(PlainUser):
    def __init__(self, host):
        super().__init__(host)
        self.prefix += ["--inh-caps=+net_admin", "--ambient-caps=+net_admin"]


class Campus:
    """`gateways` and `hosts` are by the site's number."""

    def __init__(self, network, processes, sites=2, routes=False, hosts=True):
        require_feature("nftables")
        require_ipv6()
        require_tools("nft", "setpriv")
        self.network, self.processes = network, processes
        self.steps, self.cables, self.links = {}, [], 0
        numbers = range(1, sites + 1)
        self.cores = [self._add(f"core{index}") for index in range(2 if routes else 1)]
        self.gateways = {site: self._add(f"gateway{site}") for site in numbers}
        self.hosts = {site: self._add(f"host{site}", forwards=False) for site in numbers if hosts}
        for site in numbers:
            self._wire(site, routes)
        batch(self.cores[0], self.cables)
        for host, lines in self.steps.items():
            batch(host, lines)
        self.admit_plain(False)
        os.chown(processes.folder, USER, USER)
        # The build may be out of that user's reach.
        self.program = shutil.copy(MARKTUN, processes.folder / "marktun")

    def _add(self, name, forwards=True):
        host = self.network.host(name)
        host.sysctl("net.ipv6.conf.default.accept_dad", 0)
        host.sysctl("net.ipv4.ip_forward", int(forwards))
        host.sysctl("net.ipv6.conf.all.forwarding", int(forwards))
        self.steps[host] = []
        return host

    def _join(self, one, other, site=None):
        """Returns the addresses of each end, by IP version."""
        self.links += 1
        device = "lan" if site else f"link{self.links}"
        ends = [{version: address(site, end, version) for version in VERSIONS} if site else
                {4: f"192.0.2.{4 * self.links + end}", 6: f"2001:db8:{self.links}::{end}"}
                for end in (1, 2)]
        self.cables.append(f"link add {device} netns {one.name} type veth "
                           f"peer name {device} netns {other.name}")
        for index, host in enumerate((one, other)):
            self.steps[host] += [
                f"address add {ends[index][4]}/{24 if site else 30} dev {device}",
                f"address add {ends[index][6]}/64 dev {device} nodad",
                f"link set {device} address {MAC}{index + 1} up",
                f"neighbour add {ends[1 - index][6]} lladdr {MAC}{2 - index} dev {device}"]
        return ends

    def _route(self, host, site, next_hops, source=None):
        """To that site's networks, or with None to everywhere."""
        for version in VERSIONS:
            to = network_of(site, version) if site else {4: "0.0.0.0/0", 6: "::/0"}[version]
            self.steps[host].append(
                f"route add {to} {f'src {address(source, 1, version)}' if source else ''} "
                + " ".join(f"nexthop via {hop[version]}" for hop in next_hops))

    def _wire(self, site, routes):
        gateway = self.gateways[site]
        if self.hosts:
            self._route(self.hosts[site], None, self._join(gateway, self.hosts[site], site)[:1])
        else:
            self.steps[gateway] += [f"address add {address(site, 1)} dev lo",
                                    f"address add {address(site, 1, 6)} dev lo nodad"]
        edge = self._add(f"edge{site}") if routes else self.cores[0]
        outer, inner = self._join(edge, gateway)
        self._route(gateway, None, [outer], source=site)
        self._route(edge, site, [inner])
        if routes:
            edge.sysctl("net.ipv4.fib_multipath_hash_fields", 0x37)
            edge.sysctl("net.ipv4.fib_multipath_hash_policy", 3)
            uplinks = [self._join(core, edge) for core in self.cores]
            self._route(edge, None, [core for core, _ in uplinks])
            for core, (_, toward_edge) in zip(self.cores, uplinks):
                self._route(core, site, [toward_edge])

    def _filter(self, core, tunnels, plain):
        core.nft(f"""table inet wan
            delete table inet wan
            table inet wan {{
                counter plain {{}}
                counter large {{}}
                chain c {{
                    type filter hook forward priority 0
                    {DATA} udp length > 200 counter name large
                    udp dport {TUNNEL_PORTS} {tunnels}
                    udp sport {TUNNEL_PORTS} {tunnels}
                    icmp type time-exceeded accept
                    meta l4proto {{ tcp, udp }} counter name plain
                    {plain}
                }}
            }}""")

    def admit_plain(self, admit):
        """Also starts the count of plain packets anew."""
        for core in self.cores:
            self._filter(core, "accept", "accept" if admit else "drop")

    def plain_packets(self):
        return sum(core.nft_counters()["plain"] for core in self.cores)

    def darken(self, core):
        """That core drops everything, and the other works."""
        for index, router in enumerate(self.cores):
            self._filter(router, "drop" if index == core else "accept", "drop")

    def place(self, site, number, privileged=True):
        """Makes the site run on that gateway."""
        site.namespace = (NetworkAdministrator if privileged else PlainUser)(self.gateways[number])
        site.program = self.program
        site.settings["control"] = site.config.with_suffix(".sock")
        os.chown(site.key_file, USER, USER)

    def pair(self, name="link", port=7000):
        """A client at site 1 and a server at site 2, not yet started."""
        pair = Pair(self.processes, name)
        pair.port = port
        pair.set_server_host(address(2, 1))
        self.place(pair.client, 1)
        self.place(pair.server, 2)
        return pair


def wrap(pair, ports, prefixes=networks_of(2), protocols=("tcp", "udp"), near=None, far=None):
    """Has the client intercept what the server allows, in services named after their protocols."""
    for protocol in protocols:
        both = {"protocol": protocol, "ports": ports}
        title = f"service {protocol}"
        pair.client.sections[title] = {**both, "intercept": prefixes, **(near or {})}
        pair.server.sections[title] = {**both, "allow": prefixes, **(far or {})}
    return pair
