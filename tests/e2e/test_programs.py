"""Unmodified programs through two proxies."""

import json
import random

import pytest

from applications import bracketed, digest
from harness import free_port, require_ipv6, require_tools, run, wait_for_port

NGINX_CONFIG = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{ listen 127.0.0.1:{port} {options}; root .; {rules} }}
}}
"""


def start_nginx(processes, options="", rules=""):
    require_tools("nginx", "curl")
    port = free_port()
    config = processes.folder / "nginx.conf"
    config.write_text(NGINX_CONFIG.format(port=port, options=options, rules=rules))
    processes.start("nginx", "-p", processes.folder, "-c", config)
    wait_for_port(port)
    return port


def curl(*arguments, **options):
    return run("curl", "--silent", "--show-error", "--fail", "--globoff", "--noproxy", "*",
               *arguments, **options).stdout


def test_curl_fetches_100_megabytes(pair, processes):
    data = random.Random(1).randbytes(100_000_000)
    file = processes.folder / "large"
    file.write_bytes(data)
    port = pair.add_service("web", start_nginx(processes))
    pair.start()
    fetched = curl(f"http://127.0.0.1:{port}/large", text=False)
    file.unlink()
    assert digest(fetched) == digest(data)


@pytest.mark.parametrize("listen, source, host", [
    ("0.0.0.0", "127.0.0.7", "127.0.0.8"), ("::", "127.0.0.7", "127.0.0.8"), ("::", "::1", "::1")])
def test_nginx_learns_the_address_from_proxy_protocol(pair, processes, listen, source, host):
    if ":" in listen:
        require_ipv6()
    target = start_nginx(processes, "proxy_protocol",
                         'return 200 "$proxy_protocol_addr $proxy_protocol_port '
                         '$proxy_protocol_server_addr $proxy_protocol_server_port";')
    port = pair.add_service("web", target, host=bracketed(listen))
    pair.server.sections["service web"]["proxy_protocol"] = "yes"
    pair.start()
    source_port = free_port()
    answer = curl("--interface", source, "--local-port", source_port,
                  f"http://{bracketed(host)}:{port}/")
    assert answer == f"{source} {source_port} {host} {port}"


def add_both_protocols(pair, target):
    port = pair.add_service("stream", target)
    pair.add_service("datagrams", target, "udp")
    pair.client.sections["service datagrams"]["listen"] = f"127.0.0.1:{port}"
    return port


@pytest.fixture
def iperf3(pair, processes):
    require_tools("iperf3")
    target = free_port()
    server = processes.start("iperf3", "-s", "-B", "127.0.0.1", "-p", target, "--forceflush")
    server.wait_for_log("listening")
    port = add_both_protocols(pair, target)
    pair.start()
    return lambda *options: json.loads(
        run("iperf3", "-c", "127.0.0.1", "-p", port, "--json", *options).stdout)["end"]


@pytest.mark.parametrize("direction", [[], ["--reverse"]])
def test_iperf3_over_tcp(iperf3, direction):
    assert iperf3("-t", 1, "-P", 4, *direction)["sum_received"]["bytes"] > 1_000_000


@pytest.mark.parametrize("direction", [[], ["--reverse"]])
def test_iperf3_over_udp(iperf3, direction):
    result = iperf3("-u", "-t", 1, "-b", "2M", "-l", 1200, "-w", "200K", *direction)["sum"]
    assert result["packets"] > 100 and result["lost_packets"] == 0


def test_dig(pair, processes):
    require_tools("dnsmasq", "dig")
    target = free_port()
    server = processes.start("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv",
                             "--no-hosts", "--bind-interfaces", "--listen-address=127.0.0.1",
                             f"--port={target}", "--host-record=db.test,192.0.2.7")
    server.wait_for_log("started")
    port = add_both_protocols(pair, target)
    pair.start()
    for transport in "+notcp", "+tcp":
        answer = run("dig", "@127.0.0.1", "-p", port, "db.test", "+short", "+tries=1", transport)
        assert answer.stdout == "192.0.2.7\n"
