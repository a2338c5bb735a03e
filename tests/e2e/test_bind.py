"""`bind` works on the hosts that users have, or says what to set."""

import pytest

from harness import require_ipv6, require_tools, run, wait_until
from proxies import reload, tunnel_status

SERVER = "198.51.100.1"


@pytest.fixture
def dual_name(network, pair, processes):
    """Both ends are on a host where server.test is ::1 and 127.0.0.1."""
    require_ipv6()
    require_tools("unshare", "mount")
    host = pair.client.namespace = pair.server.namespace = network.host("dual")
    hosts = processes.folder / "hosts"
    hosts.write_text("::1 server.test\n127.0.0.1 server.test\n127.0.0.1 four.test\n")
    host.prefix += ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"',
                    hosts]
    pair.server.tunnel["listen"] = f"[::]:{pair.port}"
    pair.client.tunnel["connect"] = f"server.test:{pair.port}"


@pytest.mark.parametrize("bind", ["127.0.0.1", "::1"])
def test_a_name_with_both_versions_connects_and_reconnects(pair, dual_name, bind):
    pair.client.tunnel["bind"] = bind
    pair.client.start()
    for ups in 1, 2:
        pair.server.start()
        pair.client.process.wait_for_log("tunnel link: up", ups)
        pair.server.process.stop()


def test_a_name_without_the_version_is_named(pair, dual_name):
    pair.client.tunnel.update(bind="::1", connect=f"four.test:{pair.port}")
    pair.client.start().wait_for_log("four.test has no address of the same IP version")


@pytest.fixture
def host(network, pair):
    """Two uplinks with a default route each, and no source rule. Nothing is at their far ends."""
    made = pair.client.namespace = network.host("uplinks")
    made.sysctl("net.ipv4.conf.all.rp_filter", 0)
    made.sysctl("net.ipv4.conf.default.rp_filter", 0)
    for uplink in 0, 1:
        made.ip("link", "add", f"eth{uplink}", "type", "veth", "peer", "name", f"far{uplink}")
        made.add_address(f"eth{uplink}", f"192.0.2.{4 * uplink + 2}/30")
        for device in "eth", "far":
            made.ip("link", "set", f"{device}{uplink}", "up")
        made.ip("route", "add", "default", "via", f"192.0.2.{4 * uplink + 1}", "metric", uplink)
    pair.client.tunnel["connect"] = f"{SERVER}:7000"
    return made


def follow_advice(site, host, commands):
    for command in commands.replace("GATEWAY", "192.0.2.5").split("; "):
        run(*host.prefix, *command.split())
    reload(site)
    wait_until(lambda: "warning" not in tunnel_status(site), "the warning to go")


def test_addresses_without_a_source_rule(pair, host):
    pair.client.tunnel["bind"] = "192.0.2.2, 192.0.2.6"
    pair.client.start().wait_for_log("packets from 192.0.2.6 leave by eth0, not by eth1")
    warning = tunnel_status(pair.client)["warning"]
    follow_advice(pair.client, host, warning.partition("add a source rule: ")[2])


@pytest.mark.parametrize("cure", ["sysctl", "rule"])
def test_interfaces_with_strict_filtering(pair, host, cure):
    require_tools("sysctl")
    host.sysctl("net.ipv4.conf.all.rp_filter", 1)
    pair.client.tunnel["bind"] = "eth0, eth1"
    pair.client.start().wait_for_log("rp_filter = 1 drops the answers that come in on eth1")
    rule = "ip rule add from 192.0.2.6 table 101; ip route add default via GATEWAY table 101"
    advice = tunnel_status(pair.client)["warning"].partition("or run: ")[2]
    follow_advice(pair.client, host, advice if cure == "sysctl" else rule)
