"""Two sites with four equal-cost routes of real routers between them, over IPv4 and IPv6.

                        link 0       link 1       link 2
                          +---- a0 -------- b0 ----+
    client eth0 ---- near +---- a1 -------- b1 ----+ far ---- eth0 server
           eth1 ----      +---- a2 -------- b2 ----+     ---- eth1
                          +---- a3 -------- b3 ----+

`near` and `far` each choose a route by a hash of the five-tuple, so a path's two directions may
differ. ICMP keeps its default limits, and the proxies are not root. A direction is "c2s", "s2c" or,
where that makes sense, "both".
"""

import json
import os
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest

from applications import bracketed
from harness import MARKTUN, marktun, require_ipv6, require_tools, run, wait_until
from proxies import tunnel_status
from sites import Pair

ROUTES = range(4)
DIRECTIONS = ("c2s", "s2c")
USER = 65534
LEAD = 20  # packets; more than a burst of probes
DELAY_LINE = Path(MARKTUN).parent / "tests" / "bench_delay_line"
MAC = "02:00:00:00:00:0"  # and the number of the link's end
DATA = "@th,64,8 0x0b"  # a rule's test for the tunnel's data packets

# By IP version: each site's network, by the direction that leads to it, and the length of a link's.
NETWORKS = {4: {"s2c": "192.0.2.0/24", "c2s": "198.51.100.0/24"},
            6: {"s2c": "2001:db8:1::/48", "c2s": "2001:db8:2::/48"}}
LINK_PREFIX = {4: 30, 6: 64}

SETTINGS = {"ipv4.ip_forward": 1, "ipv6.conf.all.forwarding": 1,
            "ipv4.icmp_errors_use_inbound_ifaddr": 1,
            **{f"ipv{version}.fib_multipath_hash_{name}": value
               for version in (4, 6) for name, value in (("fields", 0x37), ("policy", 3))}}


def client_address(uplink=0, version=4, end=2):
    """End 1 is its router's."""
    return (f"192.0.2.{4 * uplink + end}" if version == 4
            else f"2001:db8:1:{uplink + 1}::{end}")


def server_address(uplink=0, version=4, end=2):
    return (f"198.51.100.{4 * uplink + end}" if version == 4
            else f"2001:db8:2:{uplink + 1}::{end}")


def link_address(route, link, end, version=4):
    """End 1 is toward the client, and end 2 toward the server."""
    return (f"203.0.113.{16 * route + 4 * link + end}" if version == 4
            else f"2001:db8:3:{route + 1}{link}::{end}")


def hops(route, direction, version=4):
    """What a full trace between the first uplinks shows, short of the host at its end."""
    if direction == "c2s":
        return [client_address(0, version, 1),
                *(link_address(route, link, 2, version) for link in (0, 1, 2))]
    return [server_address(0, version, 1),
            *(link_address(route, link, 1, version) for link in (2, 1, 0))]


def client_port(path):
    """Of one of the client's `path` records."""
    return int(path["local"].rpartition(":")[2])


def each(direction):
    return DIRECTIONS if direction == "both" else (direction,)


def batch(host, lines):
    run("ip", "-n", host.name, "-batch", "-", input="".join(line + "\n" for line in lines))


class PlainUser:
    """Stands for a namespace, in which commands then run with no privilege."""

    def __init__(self, host):
        self.prefix = [*host.prefix, "setpriv", f"--reuid={USER}", f"--regid={USER}",
                       "--clear-groups"]


class Routes:
    """`pair` is ready to start, with 8 paths between the first uplinks. `client` and `server` are
    the hosts, for applications' sockets."""

    def __init__(self, network, processes):
        require_ipv6()
        require_tools("nft", "setpriv")
        self.processes = processes
        self.client, self.near, self.far, self.server = map(
            network.host, ("client", "near", "far", "server"))
        self.routers = [(self.near, network.host(f"a{route}"), network.host(f"b{route}"), self.far)
                        for route in ROUTES]
        self.faults = {}  # rules, by router and the device that they watch
        self.delay_lines = 0
        self._wire()
        self._count()
        os.chown(processes.folder, USER, USER)
        self.pair = Pair(processes)
        self.place(self.pair.client, self.client)
        self.place(self.pair.server, self.server)
        self.pair.client.tunnel["paths"] = 8
        self.use_version(4)

    def place(self, site, host, program=MARKTUN):
        """Makes the site run this program on that host, as a plain user."""
        site.namespace = PlainUser(host)
        # The build may be out of that user's reach.
        site.program = shutil.copy(program, self.processes.folder / f"{site.config.stem}-marktun")
        os.chown(site.key_file, USER, USER)

    def use_version(self, version):
        self.version = version
        self.pair.set_server_host(bracketed(server_address(0, version)))

    def _wire(self):
        steps = {host: [] for host in (self.client, self.server, *sum(self.routers, ()))}
        for host in steps.keys() - {self.client, self.server}:
            try:
                for name, value in SETTINGS.items():
                    host.sysctl(f"net.{name}", value)
            except FileNotFoundError as error:
                pytest.skip(f"needs {error.filename}")
        # Linux hashes both directions alike. Leaving the protocol out at one end parts them.
        for version in 4, 6:
            self.far.sysctl(f"net.ipv{version}.fib_multipath_hash_fields", 0x33)
        for host in steps:
            host.sysctl("net.ipv6.conf.default.accept_dad", 0)
            for devices in "all", "default":
                host.sysctl(f"net.ipv4.conf.{devices}.rp_filter", 0)
        cables = []

        def join(ends, address):
            (one, name), (other, other_name) = ends
            cables.append(f"link add {name} netns {one.name} type veth "
                          f"peer name {other_name} netns {other.name}")
            for end, (host, device) in enumerate(ends, 1):
                steps[host] += [f"address add {address(version, end)}/{length} dev {device}"
                                for version, length in LINK_PREFIX.items()]
                # Batches are split, so that rules see single packets as on a wire.
                steps[host].append(f"link set {device} address {MAC}{end} gso_max_segs 1 up")
                # Discovery on a new link can take a second, and would suffer from the faults.
                steps[host].append(f"neighbour add {address(6, 3 - end)} lladdr {MAC}{3 - end} "
                                   f"dev {device}")

        for uplink in 0, 1:
            for router, host, address in ((self.near, self.client, client_address),
                                          (self.far, self.server, server_address)):
                join([(router, f"site{uplink}"), (host, f"eth{uplink}")],
                     lambda version, end: address(uplink, version, end))
        for route, routers in enumerate(self.routers):
            for link in 0, 1, 2:
                join([(router, f"r{route}l{link}") for router in routers[link:link + 2]],
                     lambda version, end: link_address(route, link, end, version))
        batch(self.near, cables)
        for version in 4, 6:
            self._route(steps, version)
        for host, lines in steps.items():
            batch(host, lines)
        for host, address in (self.client, client_address), (self.server, server_address):
            for uplink in 0, 1:
                run("ip", "-n", host.name, "-6", "rule", "add", "from", address(uplink, 6),
                    "table", 100 + uplink)

    def _route(self, steps, version):
        to_server, to_client = (NETWORKS[version][direction] for direction in DIRECTIONS)
        for router, network, link, end in (self.near, to_server, 0, 2), (self.far, to_client, 2, 1):
            steps[router].append(f"route add {network} " + " ".join(
                f"nexthop via {link_address(route, link, end, version)}" for route in ROUTES))
        for route, routers in enumerate(self.routers):
            for index in 1, 2:
                steps[routers[index]] += [
                    f"route add {to_server} via {link_address(route, index, 2, version)}",
                    f"route add {to_client} via {link_address(route, index - 1, 1, version)}"]
        # A host prefers eth0, but what has the address of eth1 leaves by that.
        for host, network, address in ((self.client, to_server, client_address),
                                       (self.server, to_client, server_address)):
            for uplink in 0, 1:
                route = f"route add {network} via {address(uplink, version, 1)}"
                steps[host] += [f"{route} metric {10 + uplink}", f"{route} table {100 + uplink}"]
                if version == 4:
                    steps[host].append(f"rule add from {address(uplink)} table {100 + uplink}")

    def _count(self):
        for router, client_port_out, client_port_in in ((self.near, "sport", "dport"),
                                                        (self.far, "dport", "sport")):
            router.nft(f"""table inet count {{
                set sent {{ type ifname . inet_service; flags dynamic; counter; }}
                set arrived {{ type ifname . inet_service; flags dynamic; counter; }}
                set uplinks {{ type ifname . inet_service; flags dynamic; counter; }}
                chain c {{
                    type filter hook forward priority 0
                    iifname "site*" {DATA} add @uplinks {{ iifname . udp {client_port_out} }}
                    iifname "site*" {DATA} add @sent {{ oifname . udp {client_port_out} }}
                    oifname "site*" {DATA} add @arrived {{ iifname . udp {client_port_in} }}
                }}
            }}""")

    def counts(self, direction, what="sent"):
        """The data packets that entered a route, or that "arrived" at its end, so far: a Counter by
        (route, the client's port). With "uplinks", what was sent by (uplink, that port)."""
        router = self.far if (direction == "c2s") == (what == "arrived") else self.near
        listing = router.run("nft", "-j", "list", "set", "inet", "count", what).stdout
        counts = Counter()
        for item in json.loads(listing)["nftables"][-1]["set"].get("elem", []):
            device, port = item["elem"]["val"]["concat"]
            counts[int(re.search(r"\d", device)[0]), port] = item["elem"]["counter"]["packets"]
        return counts

    def route_of(self, port, direction):
        """The route of the five-tuple with this port of the client's, once a data packet took it.

        `ip route get` would not do: for IPv6 it hashes otherwise than forwarding does."""
        taken = wait_until(lambda: [key for key in self.counts(direction) if key[1] == port],
                           f"a packet of port {port}")
        (route, _), = taken
        return route

    def _set_rule(self, router, device, rule):
        rules = self.faults.setdefault(router, {})
        rules[device] = rule
        lines = "\n".join(f'iifname "{name}*" {rule}' for name, rule in rules.items() if rule)
        router.nft("table inet faults\ndelete table inet faults\ntable inet faults { chain c {\n"
                   f"type filter hook prerouting priority 0\n{lines}\n}}\n}}\n")

    def filter(self, route, direction, rule, link=1):
        """Puts an nftables rule on what has just crossed a link, in place of any before it."""
        for one in each(direction):
            self._set_rule(self.routers[route][link + (one == "c2s")], f"r{route}l{link}", rule)

    def darken(self, route, direction="both", link=1):
        self.filter(route, direction, "drop", link)

    def lose(self, route, direction, share, link=1):
        """Drops this share of the packets, at random."""
        rule = f"numgen random mod 10000 < {round(share * 10000)} drop"
        self.filter(route, direction, rule, link)

    def mend(self, route, direction="both", link=1):
        """Ends a rule, darkness or loss."""
        self.filter(route, direction, None, link)

    def cut_uplink(self, host, uplink, cut=True):
        """Its router drops all that comes from this uplink of `client` or `server`."""
        self._set_rule(self.near if host is self.client else self.far, f"site{uplink}",
                       "drop" if cut else None)

    def delay(self, route, direction, milliseconds):
        """Gives link 1 this delay, in place of any before it. Its addresses stay the same."""
        if not DELAY_LINE.exists() or not os.path.exists("/dev/net/tun"):
            pytest.skip(f"needs /dev/net/tun and {DELAY_LINE.name}")
        self.delay_lines += 1
        device = f"r{route}l1d{self.delay_lines}"
        a, b = self.routers[route][1:3]
        self.processes.start(DELAY_LINE, device, "other", 0, milliseconds, 1000, 0, 1,
                             namespace=a).wait_for_log("ready")
        a.ip("link", "set", "other", "netns", b.name, "name", device)
        for end, router in (1, a), (2, b):
            batch(router, [f"address add {link_address(route, 1, end)}/32 dev {device}",
                           f"address add {link_address(route, 1, end, 6)}/128 dev {device}",
                           f"link set {device} txqueuelen 10000 up"])
        for one in each(direction):
            batch(a if one == "c2s" else b,
                  [f"route replace {networks[one]} dev {device}" for networks in NETWORKS.values()])

    def paths(self, site=None):
        """The `path` records of `marktun paths`, by default the client's."""
        lines = marktun("paths", (site or self.pair.client).config, "--json").stdout.splitlines()
        return [record for record in map(json.loads, lines) if record["type"] == "path"]

    def check_one_run(self):
        """The tunnel is up, and has never started over."""
        for site in self.pair.client, self.pair.server:
            tunnel = tunnel_status(site)
            assert (tunnel["state"], tunnel["flows"], tunnel["protocol_errors"]) == ("up", 1, 0)

    def wait_for_paths(self, count=8):
        """Until this many have been answered. Returns their ports."""
        def ports():
            found = {port for _, port in self.counts("s2c", "arrived")}
            return len(found) >= count and found
        return wait_until(ports, f"{count} paths")

    def in_use(self, direction="c2s"):
        """The (route, port) on which most gets through from now on. It needs traffic."""
        before = self.counts(direction, "arrived")

        def leader():
            ranks = (self.counts(direction, "arrived") - before).most_common(2) + [(None, 0)] * 2
            return ranks[0][1] > 2 * ranks[1][1] + LEAD and ranks[0][0]
        return wait_until(leader, "one path to carry the traffic")
