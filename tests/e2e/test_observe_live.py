"""`marktun observe` on interfaces and on what the kernel really hands to tcpdump; its metrics."""

import re
import signal
import socket
import struct
import subprocess

import pytest

import captures as c
import wrappings as w
from harness import MARKTUN, PATIENCE, SOURCE, free_port, marktun, require_feature, require_tools
from harness import wait_until
from scraping import check_with_promtool, fetch, scrape, total

UDP_SEGMENT = 103
SIZE = 1000


@pytest.fixture(autouse=True)
def needs_pcap():
    require_feature("pcap")


class Path:
    """A sender, a router that splits what GSO merged, and a receiver."""

    def __init__(self, network):
        sender, self.router, receiver = (network.host(name) for name in "arb")
        network.link(sender, "192.0.2.1/25", self.router, "192.0.2.2/25", b_device="in")
        network.link(self.router, "192.0.2.129/25", receiver, "192.0.2.130/25", device="out",
                     segment=True)
        self.router.sysctl("net.ipv4.ip_forward", 1)
        sender.ip("route", "add", "default", "via", "192.0.2.2")
        self.source = sender
        with sender.entered():
            self.sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with receiver.entered():
            self.receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.receiver.bind(("192.0.2.130", c.PORT))
        self.receiver.settimeout(PATIENCE)

    def send(self, numbers):
        """In one GSO batch."""
        batch = b"".join(c.data_packet(n, c.Q * (n // 64 % 2), c.Q, SIZE) for n in numbers)
        self.sender.sendmsg([batch], [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", SIZE))], 0,
                            ("192.0.2.130", c.PORT))

    def carry_flow(self):
        """1000 packets, of which 10 never leave and 5 leave twice."""
        for start in range(0, 1000, 20):
            numbers = [n for n in range(start, start + 20) if n % 100 != 40]
            for batch in [numbers, numbers[-1:]] if start % 200 == 0 else [numbers]:
                self.send(batch)
                for _ in batch:
                    self.receiver.recv(SIZE)


@pytest.fixture
def path(network):
    made = Path(network)
    with made.sender, made.receiver:
        yield made


def check_flow(records):
    figures = c.summaries(records)
    assert figures["loss upstream c2s seq"]["value"] == 0.01
    duplicates = figures["duplicate upstream c2s seq"]
    assert round(duplicates["value"] * duplicates["n"]) == 5


def watch(processes, path, interface):
    output = processes.folder / "records"
    with open(output, "w") as records:
        observer = processes.start(MARKTUN, "observe", "-i", interface, "--json", stdout=records,
                                   namespace=path.router)
    observer.wait_for_log("listening")
    return observer, output


@pytest.mark.parametrize("interface", ["in", "any"])
def test_an_interface_is_watched_until_a_signal(processes, path, interface):
    observer, output = watch(processes, path, interface)
    path.carry_flow()
    if interface == "in":
        wait_until(lambda: '"interval"' in output.read_text(), "an interval with no more packets")
    assert observer.stop(signal.SIGINT) == 0
    assert " 0 dropped" in observer.log()
    records = c.parse_records(output.read_text())
    check_flow(records)
    assert {record["point"] for record in records} == {interface}


def test_mirrors_pass_the_kernels_filter(processes, path):
    observer, output = watch(processes, path, "in")
    mirrors = [wrap for name, (_, wrap) in w.MIRRORS.items() if "ipv6" not in name]
    with path.source.entered():
        raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    with raw:
        for number in range(200):
            packet = c.ipv4(c.Datagram(0, False, c.data_packet(number, 0, c.Q)))
            raw.sendto(mirrors[number % len(mirrors)](packet), ("192.0.2.2", 0))
    assert observer.stop() == 0
    loss = c.summaries(c.parse_records(output.read_text()))["loss upstream c2s seq"]
    assert (loss["value"], loss["n"]) == (0, 200)


def test_capture_drops_are_shown(processes, path):
    observer, output = watch(processes, path, "in")
    observer.send_signal(signal.SIGSTOP)
    for start in range(0, 90000, 60):
        path.send(range(start, start + 60))
    observer.send_signal(signal.SIGCONT)
    observer.wait_for_log("the capture has dropped")
    assert observer.stop() == 0
    assert "capture_drops" in c.warning_codes(c.parse_records(output.read_text()))


def documented_filter():
    page = (SOURCE / "docs/guide/captures.md").read_text()
    return re.search(r"tcpdump .* '(udp\[8\].*)'", page)[1]


@pytest.mark.parametrize("link, snap", [("LINUX_SLL", 0), ("LINUX_SLL2", 128)])
def test_tcpdump_on_every_interface_of_a_router(processes, path, link, snap):
    require_tools("tcpdump")
    file = processes.folder / "any.pcap"
    with open(file, "w") as output:
        tcpdump = processes.start("tcpdump", "-i", "any", "-y", link, "-s", snap, "-U", "-w", "-",
                                  "-B", 32768,  # holds the whole flow, should tcpdump fall behind
                                  documented_filter(), stdout=output, namespace=path.router)
    tcpdump.wait_for_log("listening")
    path.carry_flow()
    last = c.data_packet(999, c.Q, c.Q, SIZE)[:16]
    wait_until(lambda: last in file.read_bytes()[-SIZE:], "the last packet in the capture")
    tcpdump.stop()
    records, _ = c.observe(file.read_bytes())
    check_flow(records)
    assert ("merged_cut" in c.warning_codes(records)) == bool(snap)


def test_an_unknown_interface_is_named(network):
    result = network.host("a").run(MARKTUN, "observe", "-i", "absent0", status=1)
    assert "cannot capture on absent0: there is no such interface" in result.stderr


def test_metrics_are_served_while_scrapers_stall(processes):
    require_feature("microhttpd")
    port = free_port()
    observer = processes.start(MARKTUN, "observe", "-", "--metrics", f"127.0.0.1:{port}",
                               "--point", 'a "b"\n', stdin=subprocess.PIPE)
    observer.wait_for_log("metrics are at")
    with socket.create_connection(("127.0.0.1", port)) as stalled, observer.popen.stdin as pipe:
        stalled.sendall(b"GET /metr")
        pipe.write(c.pcap(c.raw_frames(c.marked_flow(3001))))
        pipe.flush()
        wait_until(lambda: total(scrape(port), "marktun_capture_frames_total") == 5972, "frames")
        page = scrape(port)
        series = {"flow": "5eed0001", "direction": "c2s", "method": "seq", "point": r'a \"b\"\n'}
        assert total(page, "marktun_observer_loss_packets_total", **series) == 30
        assert total(page, "marktun_observer_loss_sampled_packets_total", **series) == 3000
        rtts = [total(page, f"marktun_observer_rtt_seconds_{part}", span="server_side")
                for part in ("sum", "count")]
        assert rtts[0] / rtts[1] == pytest.approx(0.030)
        assert fetch(port, "/")[0] == 404
        assert fetch(port, method="POST")[0] == 405

        taken = marktun("observe", "-", "--metrics", f"127.0.0.1:{port}", status=1)
        assert "Address already in use" in taken.stderr
        assert observer.stop() == 0
    check_with_promtool(page)
