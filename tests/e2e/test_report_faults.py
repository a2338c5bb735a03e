"""`marktun report` on flawed captures, on paths that die, and on many flows."""

import os
import re
import struct
import subprocess
import time

import pytest

from captures import FLOW, START, Datagram, data_packet, pcap, raw_frames, warning_codes
from harness import MARKTUN, SANITIZED, data_path, marktun, require_feature, wait_until
from points import EPOCH, Packets, counts, figures, read_lines, report, write_blocks, write_lines
from proxies import read_records, select
from relay import Relay

LOST = 137  # in the outside cases, between the tap and the server


def case(*names):
    require_feature("pcap")
    return [data_path(f"cases/{name}.pcap") for name in names]


def lost(records):
    return {leg: count for leg, (_, count) in counts(records).items() if count}


def verdict(records):
    found, = select(records, type="verdict")
    return found


def named(record):
    return record["from"], record["to"], record["direction"]


def as_records(paths, folder):
    for path in paths:
        (folder / f"{path.stem}.jsonl").write_text(marktun("observe", "--json", path).stdout)
    return [folder / f"{path.stem}.jsonl" for path in paths]


@pytest.mark.parametrize("name", ["batched.pcap", "vxlan.pcap", "two-interfaces.pcapng"])
def test_a_repackaged_capture_gives_the_same_report(tmp_path, name):
    client, tap, server = case("client", "tap", "server")
    (tmp_path / "tap").symlink_to(data_path(f"cases/tap-{name}"))
    assert report(client, tmp_path / "tap", server) == report(client, tap, server)


def test_drops_in_a_capture_are_not_loss():
    records = report(*case("client", "tap-drops", "server"))
    assert counts(records)["client", "tap-drops"][1] == 0
    assert set(lost(records)) == {("tap-drops", "server"), ("client", "server")}
    assert sum(lost(records).values()) == LOST and lost(records)["client", "server"] < 10
    assert "point_missed_packets" in warning_codes(records)


def test_a_clock_that_is_off_costs_no_figure():
    records = report(*case("client", "tap-clock", "server"))
    assert lost(records) == {("tap-clock", "server"): LOST}
    offsets = [record["offset"] for record in select(records, type="clock")]
    assert offsets == pytest.approx([0.7, -0.7], abs=1e-4)
    delay = figures(records, "delay", "double")["client", "tap-clock"]
    assert (delay["value"], delay["if_symmetric"]) == pytest.approx((0.705, 0.005), abs=1e-4)
    text = marktun("report", *case("client", "tap-clock", "server")).stdout
    assert "*5.00 ms" in text and "assumes" in text


def test_the_neighbours_of_a_capture_that_ends_early_are_compared():
    records = report(*case("client", "tap-short", "server"))
    assert lost(records) == {("client", "server"): LOST} and not warning_codes(records)
    assert named(verdict(records)) == ("client", "server", "c2s")
    assert "Not measured: tap-short after" in verdict(records)["text"]


@pytest.mark.parametrize("tap, code", [("tap-rerouted", "route_left"),
                                       ("tap-hole", "point_missed_packets")])
def test_what_the_last_point_missed_is_not_loss(tap, code):
    records = report(*case("client", tap))
    assert counts(records)["client", tap][1] == 0 and warning_codes(records) == {code}
    assert named(verdict(records)) == (tap, "server", "c2s")
    assert verdict(records)["value"] == pytest.approx(0.034, abs=0.003)


@pytest.mark.parametrize("kinds", ["rr", "rc", "cr"])
@pytest.mark.parametrize("names", ["client tap-drops server", "client tap-short server",
                                   "client tap-rerouted", "client tap-hole"])
def test_records_of_those_captures_blame_no_wrong_segment(tmp_path, names, kinds):
    captures = case(*names.split())
    records = as_records(captures, tmp_path)
    found = report(*((records if kinds[at % 2] == "r" else captures)[at]
                     for at in range(len(captures))))
    assert all(to == "server" for _, to in lost(found))
    assert verdict(found)["code"] == "loss" and verdict(found)["to"] == "server"


def test_a_path_that_stays_dead_is_an_outage(tmp_path):
    for path in case("dead") + as_records(case("dead"), tmp_path):
        records = report(path)
        outage, = select(records, type="incident")
        assert (outage["kind"], outage["from"], outage["to"]) == ("outage", "dead", "server")
        assert "end" not in outage and verdict(records)["code"] == "loss"
        assert re.search(r"An outage .* since 2026-12-21 03:39:5[12] UTC", verdict(records)["text"])


def test_loss_beyond_the_point_is_dated_to_its_outage(tmp_path):
    outage, = select(report(*case("outage"), "--html", tmp_path / "page.html"), type="incident")
    assert named(outage) == ("outage", "server", "both") and outage["lost"] >= 727
    page = (tmp_path / "page.html").read_text()
    assert re.search(r"outage &rarr; server <i>peak 100% at 03:40:0[56]", page)
    # Every stretch of a line has a length.
    assert "h0" not in "".join(re.findall(r'class="series[^>]*', page))


def test_the_proxies_records_of_a_dead_path_are_not_clean(pair, sockets, tmp_path):
    relay = Relay(pair, sockets, 0)
    pair.configure(altmark_period="100ms")
    paths = [tmp_path / "near.jsonl", tmp_path / "far.jsonl"]
    for site, path in zip((pair.client, pair.server), paths):
        site.settings["records"] = path.name
    pair.start()
    wait_until(lambda: all(select(read_records(path), type="block") for path in paths), "blocks")
    relay.passes = lambda *_, **__: False
    died = max(record["time"] for record in select(read_records(paths[0]), type="block"))
    wait_until(lambda: time.time() > died + 4.5, "the outage to last")
    pair.client.process.stop()
    pair.server.process.stop()
    found = verdict(report(*paths))
    assert found["code"] == "loss" and "An outage" in found["text"]
    # The release wrote no incidents.
    for path in paths:
        write_lines(path, [record for record in read_lines(path) if record["type"] != "incident"])
    assert "may be dead" in verdict(report(*paths))["text"]


def incident(**fields):
    return {"type": "incident", "time": EPOCH + 9, "flow": f"{FLOW:08x}", "id": "1",
            "kind": "loss", "direction": "c2s", "span": "end_to_end", "start": EPOCH + 3,
            "sent": 3000, "lost": 300, "cause": "unknown", **fields}


def test_an_incident_is_told_once_on_its_segment_with_the_senders_cause(tmp_path):
    a, b, c = write_blocks(tmp_path, 20, loss=lambda leg, at: 100 * (leg == "bc" and 3 <= at < 6))
    write_lines(a, read_lines(a) + [incident(time=EPOCH + 10, end=EPOCH + 6, cause="own_load"),
                                    incident()])
    records = report(a, b, c, "--html", tmp_path / "page.html")
    found, = select(records, type="incident", kind="loss")
    assert named(found) == ("b", "c", "c2s") and found["cause"] == "own_load"
    assert (found["start"], found["end"], found["lost"]) == (EPOCH + 3, EPOCH + 6, 300)
    assert "at 2026-09-21 14:13:23 UTC, for 3.0 s" in verdict(records)["text"]
    shades = re.findall(r'shades in-loss">\s<path d="M([\d.]+) 0H([\d.]+)V[^>]*></path>\s</g>',
                        (tmp_path / "page.html").read_text())
    assert shades == [(f"{1000 * 3 / 20:.1f}", f"{1000 * 6 / 20:.1f}")]


def test_a_change_of_delay_is_not_clean(tmp_path):
    a, b, c = write_blocks(tmp_path, 40)
    blocks = read_lines(c)
    for block in blocks:
        if block["direction"] == "c2s" and 15 <= block["block"] - EPOCH < 25:
            block["double_offset"] += 0.04
    records = report(a, b, write_lines(c, blocks))
    found, = select(records, type="incident")
    assert (found["kind"], *named(found)) == ("delay", "b", "c", "both")
    assert verdict(records)["code"] == "delay" and not select(records, type="clock_step")


def test_drift_and_a_step_are_reported(tmp_path):
    require_feature("pcap")
    packets = Packets()
    packets.seen["c"] = [(at * (1 + 80e-6) + 3 * (at > 12.6), *rest)
                         for at, *rest in packets.seen["c"]]
    records = report(*(packets.write(tmp_path, name) for name in "abc"))
    clock, = select(records, type="clock", to="c")
    step, = select(records, type="clock_step")
    assert clock["drift"] == pytest.approx(80e-6, rel=0.05)
    assert (step["step"], step["time"]) == pytest.approx((3, EPOCH + 13), abs=1e-3)
    assert lost(records)["b", "c"] == packets.truth("bc", range(19))[1]
    assert figures(records, "rtt", "best")["b", "c"]["max"] == pytest.approx(0.05, abs=1e-4)


def write_numbers(path, numbers, delay=0, spacing=10**5):
    """One direction, with no mark."""
    head = pcap(raw_frames([Datagram(START, False, data_packet(0, 0, enabled=0, size=32))]),
                nanoseconds=True)
    with open(path, "wb") as file:
        file.write(head[:24])
        for at, number in numbers:
            file.write(struct.pack("<II", *divmod(START + at * spacing + delay, 10**9))
                       + head[32:-20] + struct.pack("!I", number % 2**32) + head[-16:])
    return path


def test_numbers_may_wrap_and_a_stray_one_is_ignored(tmp_path):
    require_feature("pcap")
    sent = [(at, 2**32 - 3000 + at) for at in range(6000)]
    arrived = [packet for packet in sent if packet[0] % 100 != 50 or not 2000 < packet[0] < 4000]
    a = write_numbers(tmp_path / "a", sent[:10] + [(10, 2**30)] + sent[10:], spacing=10**6)
    b = write_numbers(tmp_path / "b", arrived, delay=1234567, spacing=10**6)
    assert lost(report(a, b)) == {("a", "b"): 20}


def peak_memory(folder, count):
    """In KiB."""
    paths = [write_numbers(folder / "a", ((at, at) for at in range(count))),
             write_numbers(folder / "b", ((at, at) for at in range(count) if at % 1000), 1234567)]
    os.mkfifo(folder / f"page{count}")
    with subprocess.Popen([MARKTUN, "report", *paths, "--html", folder / f"page{count}"],
                          stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        with open(f"/proc/{process.pid}/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        assert re.search(r"a &rarr; b \(c2s\), which lost .* \(0\.10*%\)",
                         (folder / f"page{count}").read_text())
    return peak


def test_memory_does_not_grow_with_the_captures(tmp_path):
    if SANITIZED:
        pytest.skip("the sanitizer holds on to freed memory")
    require_feature("pcap")
    many = 5_000_000 if os.environ.get("MARKTUN_SOAK") else 600_000
    small, large = peak_memory(tmp_path, 150_000), peak_memory(tmp_path, many)
    print(f"150,000 packets: {small} KiB, {many:,}: {large} KiB")
    assert large <= small + 2048


def test_64_flows_fit_on_two_screens(tmp_path):
    for flow in range(1, 65):
        paths = write_blocks(tmp_path, 5, flow=flow,
                             loss=lambda leg, _: flow * (leg == "bc" and flow % 16 == 0))
    write_lines(paths[1], [record for record in read_lines(paths[1])
                           if int(record["flow"], 16) % 2 == 0])
    text = marktun("report", *paths, "--html", tmp_path / "page.html").stdout
    assert len(text.splitlines()) < 90
    assert re.findall(r"^  (\w{8}) +a, b, c +b -> c: ", text, re.MULTILINE) == [
        "00000040", "00000030", "00000020", "00000010"]
    assert re.search(r"32 flows +a, c +no loss", text) and re.search(r"28 flows +a, b, c +no", text)
    assert "32 flows" in (tmp_path / "page.html").read_text()
    assert marktun("report", *paths, "--all").stdout.count("\nFlow ") == 63
    assert marktun("report", *paths, "--flow", "3").stdout.startswith("Flow 00000003")
    assert len(select(report(*paths), type="verdict")) == 64
