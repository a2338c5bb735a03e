"""What `marktun report` takes in and leaves out: tunnels, times, and flows it has no room for."""

import re
import resource

import pytest

from captures import START, Datagram, data_packet, marked_flow, pcap, raw_frames, warning_codes
from harness import SANITIZED, data_path, marktun, require_feature
from points import EPOCH, Packets, block_records, counts, report, write_blocks, write_lines
from proxies import select


def site_records(flow, point, tunnel, **options):
    return [{**record, "tunnel": tunnel} for name, record in block_records(20, flow=flow, **options)
            if name == point]


def outage(flow, tunnel, start, end):
    common = {"type": "incident", "flow": f"{flow:08x}", "tunnel": tunnel, "id": "1",
              "kind": "outage", "direction": "both", "span": "end_to_end", "start": EPOCH + start}
    return [{**common, "time": EPOCH + start + 1},
            {**common, "time": EPOCH + end, "end": EPOCH + end, "sent": 9, "lost": 9}]


@pytest.fixture
def sites(tmp_path):
    """Sites a and b, which share two tunnels. Site a's tunnel to a third site has an outage."""
    def loss(leg, second):
        return 5 * (leg == "ab" and second >= 10)
    return [write_lines(tmp_path / "a", site_records(1, "a", "to-b", loss=loss)
                        + site_records(2, "a", "spare") + site_records(3, "a", "to-c")
                        + outage(3, "to-c", 4, 9)),
            write_lines(tmp_path / "b", site_records(1, "b", "to-a", loss=loss)
                        + site_records(2, "b", "spare"))]


def flows(records):
    return [int(record["flow"], 16) for record in select(records, type="verdict")]


def test_two_sites_are_described_by_the_tunnels_between_them(sites):
    result = marktun("report", *sites)
    assert "to-c" not in result.stdout and "lead to other sites: 1" in result.stderr
    assert result.stdout.splitlines()[-1].startswith("Of 2 flows, 00000001 of tunnel to-b fared")


def test_a_tunnel_is_chosen_by_the_name_at_either_end(sites):
    for name, flow in ("to-b", 1), ("to-a", 1), ("spare", 2), ("to-c", 3):
        records = report(*sites, "--tunnel", name)
        assert flows(records) == [flow] and select(records, type="verdict", tunnel=name)
    assert "tunnel that was asked" in marktun("report", *sites, "--tunnel", "x", status=1).stderr


def test_a_range_of_time_bounds_counts_and_incidents(sites):
    records = report(*sites, "--tunnel", "to-b", "--since", "2026-09-21 16:13:28 +02:00",
                     "--until", EPOCH + 14)
    assert counts(records)["a", "b"] == (6000, 20)
    for since, until, found in (0, 3, 0), (6, 7, 1), (8, 20, 1), (10, 20, 0):
        records = report(sites[0], "--tunnel", "to-c", "--since", EPOCH + since,
                         "--until", EPOCH + until)
        assert len(select(records, type="incident")) == found
    assert "in that time" in marktun("report", *sites, "--until", "2001", status=1).stderr
    assert "--since" in marktun("report", *sites, "--since", "soon", status=2).stderr


def test_a_range_of_time_bounds_captures(tmp_path):
    require_feature("pcap")
    packets = Packets()
    paths = [packets.write(tmp_path, name) for name in "bc"]
    records = report(*paths, "--since", EPOCH + 5, "--until", EPOCH + 15)
    assert counts(records)["b", "c"] == packets.truth("bc", range(6, 14))
    assert "--flow" in marktun("report", *paths, "--tunnel", "x", status=1).stderr


def test_a_dead_segment_never_reads_as_zero_loss(tmp_path):
    text = marktun("report", data_path("cases/dead.pcap"), "--html", tmp_path / "page").stdout
    assert re.findall(r"(?:dead -> server|server -> dead) +... +(\S+)", text) == ["outage"] * 2
    rows = re.findall(r"<tr.*?</tr>", (tmp_path / "page").read_text(), re.DOTALL)
    dead = [row for row in rows if re.search("dead \\S+ server|server \\S+ dead", row)]
    assert dead and not any("0%" in row for row in dead)
    assert not any("clean" in row for row in rows)
    assert 'class="leg clean"' not in (tmp_path / "page").read_text()


def test_a_flow_that_one_point_saw_rules_out_clean(tmp_path):
    a, b, _ = write_blocks(tmp_path, 10)
    with open(a, "a") as file:
        file.write(write_blocks(tmp_path / "other", 10, flow=9)[0].read_text())
    last = marktun("report", a, b).stdout.splitlines()[-1]
    assert last.endswith("No loss was found where it could be measured. Flows left out: 1.")


@pytest.mark.parametrize("code", ["flow_table_full", "unread", "damaged"])
def test_input_that_a_point_left_out_rules_out_clean(tmp_path, code):
    a, b, _ = write_blocks(tmp_path, 10)
    with open(b, "a") as file:
        file.write('{"type":"warning","code":"%s","text":"Some were left out."}\n' % code)
    verdict, = select(report(a, b), type="verdict")
    assert verdict["code"] == "incomplete" and "left out at b" in verdict["text"]


def test_flows_that_do_not_fit_in_memory_are_named(tmp_path):
    if SANITIZED:
        pytest.skip("the sanitizer needs a huge address space")
    require_feature("pcap")
    crowd = [Datagram(START + number * 10**6 + flow, False, data_packet(number, 0, flow=flow))
             for number in range(10) for flow in range(1, 8001)]
    path = tmp_path / "tap.pcap"
    path.write_bytes(pcap(raw_frames(sorted(marked_flow(lost=lambda _: False) + crowd))))

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (140 << 20, 140 << 20))
    assert select(report(path, "--flow", "5eed0001"), type="verdict")[0]["code"] == "clean"
    records = report(path, "--flow", "5eed0001", preexec_fn=limit)
    assert "flow_table_full" in warning_codes(records)
    assert select(records, type="verdict")[0]["code"] == "incomplete"
