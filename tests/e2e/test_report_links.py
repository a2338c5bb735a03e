"""`marktun report` on a point that is two parallel links, each with its own observer."""

import random

import pytest

from captures import START, Datagram, pcap, raw_frames, warning_codes
from harness import marktun, require_feature
from points import EPOCH, Packets, counts, read_lines, report, write_blocks, write_lines

CHOICES = {
    "each packet": lambda time, direction, draw: draw.random() < 0.5,
    "each direction": lambda time, direction, draw: direction == "c2s",
    "failover": lambda time, direction, draw: time < 9.4,
}


@pytest.fixture(scope="module")
def packets():
    require_feature("pcap")
    return Packets()


def observe_links(packets, name, folder, choose, names=("east", "west"), ends=(22, 22)):
    folder.mkdir()
    draw = random.Random(2)
    links = [[Datagram(START + at * 10**9, False, b"other") for at in (-2, end)] for end in ends]
    for time, _, direction, data in sorted(packets.seen[name]):
        link = choose(time, direction, draw)
        if time < ends[link]:
            links[link].append(Datagram(START + round(time * 1e9), direction == "s2c", data))
    for at, link in enumerate(links):
        capture = pcap(raw_frames(sorted(link)), nanoseconds=True)
        (folder / f"{at}.jsonl").write_bytes(
            marktun("observe", "-", "--json", "--point", names[at], input=capture,
                    text=False).stdout)
    return folder


def whole_points(packets, folder):
    return [packets.write(folder, name, others_at=(-2, 22)) for name in "abc"]


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("at", [0, 1, 2])
def test_the_counts_of_parallel_links_add_up(packets, tmp_path, choice, at):
    paths = whole_points(packets, tmp_path)
    expected = counts(report(*paths))
    paths[at] = observe_links(packets, "abc"[at], tmp_path / "abc"[at], CHOICES[choice])
    records = report(*paths)
    assert counts(records) == expected and not warning_codes(records)


def test_parallel_links_may_share_a_name(packets, tmp_path):
    a, b, c = whole_points(packets, tmp_path)
    links = observe_links(packets, "b", tmp_path / "b", CHOICES["each packet"], names="bb")
    assert counts(report(a, links, c)) == counts(report(a, b, c))


def test_a_link_that_is_no_longer_watched_shows_no_loss(packets, tmp_path):
    a, _, _ = whole_points(packets, tmp_path)
    links = observe_links(packets, "b", tmp_path / "b", CHOICES["each packet"], ends=(22, 10))
    assert counts(report(a, links))["a", "b"] == (900, 0)


def test_two_points_in_a_row_are_not_added_up(tmp_path):
    a, b, c = write_blocks(tmp_path, 10, loss=lambda leg, _: 7 * (leg == "ab"))
    records = read_lines(b)
    for record in records:
        record["first_number"] += record["block"] == EPOCH + 4
    found = report(write_lines(tmp_path / "both", read_lines(a) + records), c)
    assert "conflicting_blocks" in warning_codes(found)
    assert not any(lost for _, lost in counts(found).values())
