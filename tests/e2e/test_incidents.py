"""Incidents with real processes, on a relay that can fail and is a tap as well."""

import select
import signal
import socket
import threading
import time

import pytest

from applications import port_of
from captures import Datagram, parse_records, pcap, raw_frames
from harness import data_path, free_port, marktun, require_feature, wait_until
from proxies import read_records, select as select_records, tunnel_status
from scraping import check_with_promtool, scrape, total


class Relay:
    """Stands between the ends. What `dead` names (True for the server's packets) is lost on the
    server's side of the tap."""

    def __init__(self, sockets, pair):
        self.front = sockets.bind(socket.SOCK_DGRAM)
        self.back = sockets.sender(pair.port)
        pair.client.tunnel["connect"] = f"127.0.0.1:{port_of(self.front)}"
        pair.configure(steer="no")
        self.client, self.dead, self.seen, self.lost = None, set(), [], {False: 0, True: 0}
        self.stopped = threading.Event()
        self.thread = threading.Thread(target=self.run)
        self.thread.start()
        sockets.callback(self.stop)

    def run(self):
        while not self.stopped.is_set():
            for ready in select.select([self.front, self.back], [], [], 0.05)[0]:
                try:
                    self.forward(ready is self.back, *ready.recvfrom(65536))
                except ConnectionRefusedError:
                    pass

    def forward(self, from_server, payload, sender):
        dead = from_server in self.dead
        self.lost[from_server] += dead and payload[0] == 0x0B
        if not (dead and from_server):
            self.seen.append(Datagram(time.time_ns(), from_server, payload))
        if not from_server:
            self.client = sender
        if not dead and from_server:
            self.front.sendto(payload, self.client)
        elif not dead:
            self.back.send(payload)

    def stop(self):
        self.stopped.set()
        self.thread.join()

    def capture(self, path):
        path.write_bytes(pcap(raw_frames(list(self.seen))))
        return path


def observe(path):
    return parse_records(marktun("observe", path, "--json").stdout)


def last_incidents(records):
    return list({one["id"]: one for one in select_records(records, type="incident")}.values())


def ended(site):
    return [incident for incident in tunnel_status(site)["incidents"] if "end" in incident]


def test_one_direction_dies_and_comes_back(pair, sockets, tmp_path):
    require_feature("microhttpd")
    relay = Relay(sockets, pair)
    metrics, records = free_port(), tmp_path / "client.jsonl"
    pair.client.settings.update(metrics=f"127.0.0.1:{metrics}", records=records)
    pair.start()
    wait_until(lambda: "loss_c2s" in tunnel_status(pair.client)["recent"], "recent figures")
    assert "could go unseen" in marktun("status", pair.client.config).stdout  # not a bare 0%

    start = time.time()
    relay.dead = {False}
    wait_until(lambda: time.time() > start + 3.5 and tunnel_status(pair.client)["incidents"], "it")
    during = tunnel_status(pair.client)
    (outage,) = during["incidents"]
    assert during["state"] != "up"
    assert during["recent"]["loss_c2s"] > 0.1 and during["loss_c2s"] > 0.1
    assert (outage["kind"], outage["direction"]) == ("outage", "c2s") and "end" not in outage
    assert "Now:" in marktun("status", pair.client.config, status=1).stdout
    verdict = " ".join(marktun("observe", relay.capture(tmp_path / "dead.pcap")).stdout.split())
    assert "An outage on the server's side" in verdict and "not over" in verdict
    assert "No trouble" not in verdict

    end = time.time()
    relay.dead = set()
    for site in pair.client, pair.server:
        wait_until(lambda: ended(site), "the outage's end")
        (outage,) = ended(site)
        assert (outage["direction"], outage["cause"]) == ("c2s", "path")
        assert abs(outage["start"] - start) < 1 and abs(outage["end"] - end) < 1
        assert outage["lost"] == relay.lost[False]
    page = scrape(metrics)
    check_with_promtool(page)
    assert total(page, "marktun_tunnel_incidents_total", kind="outage", cause="path") == 1
    assert abs(total(page, "marktun_tunnel_outage_seconds_total") - (end - start)) < 1.5

    pair.client.process.stop()
    assert "fault 1 is open: An outbound outage" in pair.client.process.log()
    pair.server.process.wait_for_log("fault 1 is over: An inbound outage")
    written = read_records(records)
    assert last_incidents(written)[0]["lost"] == relay.lost[False]
    losses = select_records(written, type="interval", metric="loss")
    later = [record for record in losses if record["time"] > end + 1.5]
    assert all(record["value"] == 0 for record in select_records(later, method="ack"))
    # A block is compared up to 2 s after its end, so the outage's last two may come that late.
    assert all(record["value"] == 0 or record["time"] < end + 3.5
               for record in select_records(later, method="altmark"))
    assert any(record["value"] == 1 and record["time"] < end
               for record in select_records(losses, method="altmark"))
    (seen,) = last_incidents(observe(relay.capture(tmp_path / "outage.pcap")))
    assert abs(seen["start"] - start) < 1 and abs(seen["end"] - end) < 1
    assert (seen["kind"], seen["direction"], seen["span"]) == ("outage", "c2s", "downstream")


def test_a_paused_host_is_not_the_path(pair, sockets, tmp_path):
    """Its socket overflows too, with packets that the kernel has merged."""
    records = tmp_path / "server.jsonl"
    pair.server.settings["records"] = records
    sink = sockets.bind(socket.SOCK_DGRAM)
    sender = sockets.sender(pair.add_service("flood", port_of(sink), "udp"))
    pair.start()
    wait_until(lambda: "rtt" in tunnel_status(pair.client)["recent"], "recent figures")
    start = time.time()
    pair.server.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(600):
            for _ in range(40):
                sender.send(bytes(1300))
            time.sleep(0.001)
        wait_until(lambda: time.time() > start + 3, "three seconds")
    finally:
        pair.server.process.send_signal(signal.SIGCONT)
    for site in pair.client, pair.server:
        wait_until(lambda: any(one["kind"] == "outage" for one in ended(site)), "the outage's end")
        assert {incident["cause"] for incident in ended(site)} == {"host"}
    server = tunnel_status(pair.server)
    missing = server["expected_packets"] - server["received_packets"]
    assert missing > 0 and server["overflowed_packets"] == missing
    pair.server.process.stop()
    delays = select_records(read_records(records), type="summary", metric="delay")
    assert delays and all(delay["max"] < 1 for delay in delays)


@pytest.mark.parametrize("name, start, end", [("dead", 5.7, None), ("outage", 4.7, 11.7)])
def test_captures_of_the_release(name, start, end):
    records = observe(data_path(f"cases/{name}.pcap"))
    first = select_records(records, type="flow")[0]["start"]
    (outage,) = last_incidents(records)
    assert (outage["kind"], outage["span"]) == ("outage", "server_side")
    assert abs(outage["start"] - first - start) < 0.3
    assert abs(outage["end"] - first - end) < 0.3 if end else "end" not in outage
    for figure in select_records(records, type="interval", metric="loss", method="best"):
        during = outage["start"] + 1 < figure["time"] < outage.get("end", float("inf"))
        assert figure["value"] == (during and figure["span"] != "upstream"), figure


def test_a_capture_that_drops_packets_moves_no_loss_to_its_own_side():
    (loss,) = last_incidents(observe(data_path("cases/tap-drops.pcap")))
    assert (loss["direction"], loss["span"]) == ("c2s", "end_to_end")
