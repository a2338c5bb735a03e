"""The shipped rules and dashboard, on a real Prometheus that scrapes a real, lossy path.

client ---- router ---- server
         near    far            two observers, with the firewall's loss between them
"""

import json
import math
import re
import shutil
import socket
import time
from urllib.parse import urlencode

import pytest

from harness import MARKTUN, SOURCE, require_feature, require_tools, run, wait_until
from scraping import fetch

ETC = SOURCE / "etc"
CLIENT, SERVER = "192.0.2.1", "192.0.2.130"
PROMETHEUS_PORT, TARGET_PORT = 9090, 5000
LOSS = {"c2s": 1 / 20, "s2c": 1 / 50}
FIREWALL = f"""table ip path {{
    counter c2s {{}}
    counter s2c {{}}
    chain forward {{
        type filter hook forward priority 0
        ip saddr {CLIENT} meta l4proto udp @th,64,8 0x0b numgen inc mod 20 19 counter name c2s drop
        ip saddr {SERVER} meta l4proto udp @th,64,8 0x0b numgen inc mod 50 49 counter name s2c drop
    }}
}}"""


def test_the_shipped_config_and_rules_pass_promtool():
    require_tools("promtool")
    run("promtool", "check", "config", ETC / "prometheus" / "prometheus.yml")
    run("promtool", "test", "rules", ETC / "prometheus" / "marktun-rules-test.yml")


def start_prometheus(processes, router):
    """With the shipped config, changed only in its addresses and its pace."""
    config = (ETC / "prometheus" / "prometheus.yml").read_text()
    config = re.sub(r"interval: \d+s", "interval: 250ms", config)
    for name, address in [("site-a", f"{CLIENT}:9506"), ("site-b", f"{SERVER}:9506"),
                          ("edge-a", "127.0.0.1:9507"), ("edge-b", "127.0.0.1:9508")]:
        config = re.sub(name + r"\.example\.net:\d+", address, config)
    (processes.folder / "prometheus.yml").write_text(config)
    shutil.copy(ETC / "prometheus" / "marktun-rules.yml", processes.folder)
    processes.start("prometheus", f"--config.file={processes.folder}/prometheus.yml",
                    f"--storage.tsdb.path={processes.folder}/data",
                    f"--web.listen-address=127.0.0.1:{PROMETHEUS_PORT}",
                    namespace=router).wait_for_log("ready to receive")

    def query(expression):
        path = "/api/v1/query?" + urlencode({"query": expression})
        with router.entered():
            status, body = fetch(PROMETHEUS_PORT, path)
        assert status == 200, body
        return [float(item["value"][1]) for item in json.loads(body)["data"]["result"]]
    return query


def start_path(network, processes, pair):
    client, router, server = (network.host(name) for name in ("client", "router", "server"))
    network.link(client, f"{CLIENT}/25", router, "192.0.2.2/25", b_device="near", segment=True)
    network.link(server, f"{SERVER}/25", router, "192.0.2.129/25", b_device="far", segment=True)
    router.sysctl("net.ipv4.ip_forward", 1)
    client.ip("route", "add", "default", "via", "192.0.2.2")
    server.ip("route", "add", "default", "via", "192.0.2.129")
    router.nft(FIREWALL)
    for device, point, port in ("near", "edge-a", 9507), ("far", "edge-b", 9508):
        processes.start(MARKTUN, "observe", "-i", device, "--point", point, "--interval", "250ms",
                        "--metrics", f"127.0.0.1:{port}", name=point,
                        namespace=router).wait_for_log("listening")
    pair.set_server_host(SERVER)
    pair.configure(altmark_period="200ms", observe="yes")
    for site, host, address in (pair.client, client, CLIENT), (pair.server, server, SERVER):
        site.namespace = host
        site.settings["metrics"] = f"{address}:9506"
    return router


def exchange_datagrams(pair, port, done):
    """Sends some thousands a second each way until `done`."""
    with pair.client.namespace.entered():
        near = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with pair.server.namespace.entered():
        far = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def send_some():
        for _ in range(50):
            for _ in range(4):
                near.sendto(bytes(1000), ("127.0.0.1", port))
                far.sendto(bytes(1000), proxy)
            time.sleep(0.002)
        return done()

    with near, far:
        far.bind(("127.0.0.1", TARGET_PORT))
        far.settimeout(10)
        for _ in range(3):
            near.sendto(bytes(1000), ("127.0.0.1", port))
        proxy = far.recvfrom(1000)[1]
        wait_until(send_some, "enough scrapes", timeout=90)


def dashboard_queries():
    dashboard = json.loads((ETC / "grafana" / "marktun.json").read_text())
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            yield re.sub(r"label_values\((\w+), (\w+)\)", r'\1{\2!=""}', variable["query"])
    for panel in dashboard["panels"]:
        # The matrices need a mesh: see test_grafana_matrix.py.
        for target in panel.get("targets", []) if panel["type"] != "table" else []:
            expression = target["expr"].replace("$__rate_interval", "1m")
            yield re.sub(r"\$tunnel|\$point", ".*", expression)


def test_prometheus_finds_the_true_loss(network, processes, pair):
    require_tools("prometheus", "nft")
    require_feature("pcap")
    require_feature("microhttpd")
    router = start_path(network, processes, pair)
    port = pair.add_service("feed", TARGET_PORT, protocol="udp")
    query = start_prometheus(processes, router)
    # An incident is counted within seconds, and only a later count shows as an increase.
    wait_until(lambda: len(query("up")) == 4, "Prometheus to begin scraping")
    pair.start()
    scraped_enough = "count(count_over_time(marktun_build_info[1m]) >= 16) == 4"
    # A rate leaves out the few drops at its window's edges, which must be a small share of all.
    exchange_datagrams(pair, port, lambda: query(scraped_enough)
                       and min(router.nft_counters().values()) >= 200)

    for direction, role, start, end in [("c2s", "client", "edge-a", "edge-b"),
                                        ("s2c", "server", "edge-b", "edge-a")]:
        truth = [pytest.approx(LOSS[direction], rel=0.1)]
        way = f'direction="{direction}"'
        assert query(f'marktun:tunnel_loss:ratio_rate5m{{role="{role}"}}') == truth
        assert query(f'marktun:segment_loss:ratio_rate5m{{from="{start}", to="{end}"}}') == truth
        downstream = f'marktun:observer_downstream_loss:ratio_rate5m{{point="{start}", {way}}}'
        assert query(downstream) == truth
        upstream = f'marktun:observer_loss:ratio_rate5m{{span="upstream", {way}, point="%s"}}'
        assert query(upstream % end) == truth
        assert query(upstream % start) == [0]

        by_number = f'point="{end}", {way}, method="seq"'
        for counter in (f'marktun_tunnel_lost_packets_total{{role="{role}"}}',
                        f'marktun_tunnel_altmark_lost_packets_total{{role="{role}", {way}}}',
                        f"marktun_observer_loss_packets_total{{{by_number}}}"):
            wait_until(lambda: query(counter) == [router.nft_counters()[direction]],
                       f"{counter} to equal the firewall's count")

    for expression in dashboard_queries():
        assert any(not math.isnan(value) for value in query(expression)), expression
