"""`marktun report` on captures and records whose truth is known."""

import json
import os
import random
import subprocess
from pathlib import Path

import pytest

from captures import warning_codes
from harness import MARKTUN, SANITIZED, marktun, require_feature, require_tools, run, wait_until
from points import (EPOCH, NAMES, Packets, counts, figures, read_lines, report, write_blocks,
                    write_lines)

LEGS = [("a", "b"), ("b", "c"), ("c", "b"), ("b", "a")]
WHOLE = range(1, 18)  # of 20 blocks: the others are open as the captures start and end


@pytest.fixture(scope="module")
def packets():
    require_feature("pcap")
    return Packets()


def capture(packets, folder, **options):
    """`options` holds the arguments of Packets.write for each point that differs."""
    return [packets.write(folder, name, **options.get(name, {})) for name in NAMES]


def observed(path):
    records = path.with_suffix(".jsonl")
    records.write_text(marktun("observe", "--json", path).stdout)
    return records


def shared_blocks(*paths):
    return set.intersection(*({record["block"] - EPOCH for record in read_lines(observed(path))
                               if record["type"] == "block" and not record["partial"]}
                              for path in paths))


def lossy_files(folder, seconds=10, **options):
    return write_blocks(folder, seconds, loss=lambda leg, second: 7 * (leg == "bc"), **options)


LOSSY_COUNTS = {("a", "b"): (10000, 0), ("b", "c"): (10000, 70),
                ("c", "b"): (10000, 0), ("b", "a"): (10000, 0)}


def test_captures_give_exact_loss_and_delay(packets, tmp_path):
    offsets = {"a": 0.1, "b": -0.15, "c": 0.06}
    paths = capture(packets, tmp_path, **{name: {"offset": offsets[name]} for name in NAMES})
    records = report(*paths)
    for here, there in LEGS:
        blocks = shared_blocks(*(paths[NAMES.index(name)] for name in (here, there)))
        assert blocks >= set(WHOLE)
        assert counts(records)[here, there] == packets.truth(here + there, blocks)
        assert figures(records, "delay", "double")[here, there]["value"] == pytest.approx(
            Packets.DELAY[here + there] + offsets[there] - offsets[here], abs=1e-8)
    assert figures(records, "rtt", "best")["b", "c"]["value"] == pytest.approx(0.05, abs=1e-8)
    assert not warning_codes(records)
    last = marktun("report", *paths).stdout.splitlines()[-1]
    assert last.startswith("The worst segment is b -> c (c2s), which lost ")


def test_a_flow_watched_from_start_to_end_is_counted_in_full(packets, tmp_path):
    paths = [packets.write(tmp_path, name, others_at=(-2, 22)) for name in NAMES]
    assert counts(report(*paths)) == {leg: packets.truth("".join(leg), range(20)) for leg in LEGS}


def without_incidents(records):
    return [record for record in records
            if record["type"] not in ("incident", "verdict") and record.get("method") != "mean"]


def test_inputs_are_told_apart_by_content(packets, tmp_path):
    a, b, c = capture(packets, tmp_path)
    expected = report(a, b, c)
    observed(b).replace(b)
    found = report(a, b, c.rename(tmp_path / "c.jsonl"))
    # Blocks date an incident less closely than packets do, and loss skews their means.
    assert without_incidents(found) == without_incidents(expected)


def test_inputs_may_be_pipes(packets, tmp_path):
    a, b, _ = capture(packets, tmp_path)
    expected = sorted(counts(report(a, b)).values())
    for data in b.read_bytes(), observed(b).read_bytes():
        output = marktun("report", "--json", a, "-", input=data, text=False).stdout
        assert sorted(counts(map(json.loads, output.splitlines())).values()) == expected


def test_a_point_that_started_late_shows_no_false_loss(packets, tmp_path):
    paths = capture(packets, tmp_path, b={"keep": lambda time, _: 5.7 < time < 15.2})
    records = report(*paths)
    expected = {leg: packets.truth("".join(leg), range(7, 14)) for leg in LEGS}
    for leg in "ac", "ca":
        expected[tuple(leg)] = packets.truth(leg, set(range(19)) - set(range(7, 14)))
    assert counts(records) == expected
    assert not warning_codes(records)
    assert "Not measured: b before 2026-09-21 14:13:26 UTC; b after" in records[-1]["text"]


@pytest.mark.parametrize("form", [lambda path: path, observed], ids=["captures", "records"])
def test_the_neighbours_of_a_hole_are_compared(packets, tmp_path, form):
    paths = capture(packets, tmp_path, b={"keep": lambda time, _: not 5.7 < time < 9.5})
    records = report(*map(form, paths))
    lost = {"".join(leg): lost for leg, (_, lost) in counts(records).items()}
    assert lost["ab"] == lost["cb"] == 0 and lost["ac"] > 0 and lost["ca"] > 0
    assert lost["bc"] + lost["ac"] == packets.truth("bc", range(19))[1]
    assert lost["ba"] + lost["ca"] == packets.truth("ba", range(19))[1]
    assert warning_codes(records) == {"point_missed_packets"}


def test_a_point_that_saw_one_direction_is_passed_over_in_the_other(packets, tmp_path):
    paths = capture(packets, tmp_path, b={"keep": lambda _, direction: direction == "c2s"})
    records = report(*paths)
    blocks = shared_blocks(*paths)
    assert counts(records) == {tuple(leg): packets.truth(leg, blocks) for leg in ("ab", "bc", "ca")}
    assert "one_direction" in warning_codes(records)


@pytest.mark.parametrize("order", ["ba", "acb", "cba"])
@pytest.mark.parametrize("directions", ["c2s s2c", "s2c"])
def test_the_wrong_order_is_named(tmp_path, order, directions):
    require_feature("pcap")
    packets = Packets(8, loss={"cb": 0.03, "ba": 0.03})
    paths = [packets.write(tmp_path, name, keep=lambda _, direction: direction in directions)
             for name in order]
    assert "wrong_order" in warning_codes(report(*paths))
    assert "wrong order" in marktun("report", *paths).stdout.splitlines()[-1]


@pytest.mark.parametrize("offset", [0.55, -0.7, 1.0, 2.0, -4.1])
def test_a_broken_guard_band_is_named_and_shows_no_false_loss(tmp_path, offset):
    require_feature("pcap")
    packets = Packets(loss={"ab": 0.02, "ba": 0.02})
    paths = capture(packets, tmp_path, c={"offset": offset})
    for records in report(*paths), report(*map(observed, paths)):
        assert warning_codes(records) == {"guard_band"}
        assert not any(lost for leg, (_, lost) in counts(records).items() if "c" in leg)


def test_points_that_never_watched_together(tmp_path):
    a = lossy_files(tmp_path / "early")[0]
    b = lossy_files(tmp_path / "late", first=100)[1]
    records = report(a, b)
    assert warning_codes(records) == {"no_common_block"} and not counts(records)


def test_points_that_share_no_flow(tmp_path):
    a, b, _ = lossy_files(tmp_path / "one")
    other = lossy_files(tmp_path / "other", flow=7)[2]
    assert "share no flow" in marktun("report", a, other, status=1).stderr
    assert "c shares no flow" in marktun("report", a, b, other).stderr
    (tmp_path / "empty").touch()
    assert "marked flow" in marktun("report", tmp_path / "empty", status=1).stderr


def test_a_missed_block_is_left_out_and_an_empty_one_is_lost(tmp_path):
    a, b, c = lossy_files(tmp_path)
    records = [record for record in read_lines(c) if record["block"] != EPOCH + 3]
    for record in records:
        if (record["block"], record["direction"]) == (EPOCH + 5, "c2s"):
            record.update(packets=0, first_offset=None, mean_offset=None, double_offset=None)
    result = report(a, b, write_lines(c, records))
    assert counts(result)["b", "c"] == (9000, 8 * 7 + 1000)
    assert warning_codes(result) == {"missed_blocks"}


def test_a_clean_path_names_its_slowest_segment(tmp_path):
    last = marktun("report", *write_blocks(tmp_path, 10)).stdout.splitlines()[-1]
    assert last.startswith("No segment lost a packet; the slowest segment is b <-> c")


@pytest.mark.parametrize("kind", ["summary", "interval"])
def test_intra_domain_figures_are_differences_of_halves(tmp_path, kind):
    def halves(name, rtt, loss):
        common = {"type": kind, "time": EPOCH, "flow": "01", "span": "server_side",
                  "direction": "both", "n": 5000}
        return write_lines(tmp_path / name, [
            {**common, "metric": "rtt", "method": "best", "value": rtt},
            {**common, "metric": "loss", "method": "t", "value": loss}])
    records = report(halves("a", 0.05, 0.28), halves("b", 0.02, 0.1))
    assert figures(records, "rtt", "best")["a", "b"]["value"] == pytest.approx(0.03)
    assert figures(records, "loss", "t")["a", "b"]["value"] == pytest.approx(0.2)


@pytest.mark.parametrize("low, verdict", [
    (0.001, "The worst segment is tap -> server"),
    (0, "Of those sure to lose packets, the worst segment is client -> tap")])
def test_one_point_names_the_worse_side(tmp_path, low, verdict):
    common = {"type": "summary", "time": EPOCH, "flow": "01", "metric": "loss",
              "direction": "c2s", "method": "best", "high": 0.1, "n": 500}
    path = write_lines(tmp_path / "tap", [
        {**common, "span": "upstream", "value": 0.01, "low": 0.005},
        {**common, "span": "downstream", "value": 0.02, "low": low}])
    assert marktun("report", path).stdout.splitlines()[-1].startswith(verdict)


def shuffled(text):
    lines = text.splitlines(keepends=True)
    random.Random(1).shuffle(lines)
    return "".join(lines)


FUTURE = ('{"type":"weather","flow":[1]}\n{"type":"summary","metric":"mood","span":"upstream",'
          '"direction":"c2s","method":"q","value":"fine"}\n\n')


@pytest.mark.parametrize("change, warned", [
    (lambda text: "\ufeff" + text.replace("\n", "\r\n"), set()),
    (lambda text: text.rstrip(), set()),
    (lambda text: text + text, set()),
    (shuffled, set()),
    (lambda text: FUTURE + text.replace('"period"', '"more":{"x":[null]},"period"'), set()),
    (lambda text: text + text[:100], {"cut_record"}),
    (lambda text: text[:100] + "\0" * 50 + text, {"cut_record"}),
], ids=["bom_crlf", "no_newline", "twice", "shuffled", "future", "cut", "cut_then_appended"])
def test_record_files_as_people_have_them(tmp_path, change, warned):
    a, b, c = lossy_files(tmp_path)
    b.write_bytes(change(b.read_text()).encode())
    records = report(a, b, c)
    assert counts(records) == LOSSY_COUNTS and warning_codes(records) == warned


@pytest.mark.parametrize("options", [["-c"], ["-S"], ["--tab"]])
def test_records_passed_through_jq(tmp_path, options):
    require_tools("jq")
    a, b, c = lossy_files(tmp_path)
    expected = report(a, b, c)
    b.write_text(run("jq", *options, ".", b).stdout)
    assert report(a, b, c) == expected


@pytest.mark.parametrize("old, new, cause", [
    ('"packets":1000', '"packets":-1', '"packets" is out of range'),
    ('"packets":1000', '"packets":"many"', '"packets" is not a number'),
    ('"packets":1000,', "", '"packets" is missing'),
    ('"block":179', '"block":1e300,"x":179', '"block" is out of range'),
    ('"flow":"5eed', '"flow":"seed', '"flow" is not a flow id'),
    ('"period":', '"period"', "bad JSON"),
    ('{"type"', 'hello', "not a record"),
    ('{"type"', '[{"type"', "jq -c"),
    ('"time"', '"' + "x" * 70000 + '"', "longer than"),
], ids=lambda value: value[:20])
def test_a_bad_record_is_named_by_file_and_line(tmp_path, old, new, cause):
    a, b, _ = lossy_files(tmp_path)
    lines = b.read_text().splitlines(keepends=True)
    lines[2] = lines[2].replace(old, new)
    b.write_text("".join(lines))
    result = marktun("report", a, b, status=1)
    assert f"{b}:3: " in result.stderr and cause in result.stderr and not result.stdout


def test_many_flows_over_restarts(tmp_path):
    for flow in range(1, 41):
        paths = write_blocks(tmp_path, 3, flow=flow, first=flow * 3,
                             loss=lambda leg, second: (leg == "cb") * (flow * 7 % 41))
    lost = {int(record["flow"], 16): record["lost"] for record in report(*paths)
            if record.get("method") == "altmark" and record["from"] == "c"}
    assert lost == {flow: 3 * (flow * 7 % 41) for flow in range(1, 41)}
    last = marktun("report", *paths).stdout.splitlines()[-1]
    assert last.startswith("Of 40 flows, 00000023 fared worst. The worst segment is c -> b")


def test_points_with_one_name_get_their_own(tmp_path):
    a, b, _ = lossy_files(tmp_path, names=["tap"] * 3)
    assert set(counts(report(a, b))) == {("a", "b"), ("b", "a")}
    ams, fra = (write_lines(tmp_path / site / "tap.jsonl", read_lines(path))
                for site, path in (("ams", a), ("fra", b)))
    assert ("ams/tap", "fra/tap") in counts(report(ams, fra))
    assert ("tap#1", "tap#2") in counts(report(ams, ams))


def test_names_cannot_drive_the_terminal(tmp_path):
    output = marktun("report", *lossy_files(tmp_path, names=["a\x1b[2J", "b\n", "c"])).stdout
    assert "\x1b" not in output and "a\\x1b[2J -> b\\x0a" in output


def test_bad_usage(tmp_path):
    a, b, _ = lossy_files(tmp_path)
    before = a.read_text()
    assert "overwrite" in marktun("report", "--html", a, b, status=2).stderr
    assert a.read_text() == before
    assert "at most 16" in marktun("report", *[a] * 17, status=2).stderr
    assert "stdin" in marktun("report", "-", "-", status=2).stderr
    assert "absent" in marktun("report", a, tmp_path / "absent", status=1).stderr
    (tmp_path / "empty").mkdir()
    assert "holds no files" in marktun("report", a, tmp_path / "empty", status=1).stderr
    assert "flow id" in marktun("report", a, "--flow", "x", status=2).stderr
    assert "asked for" in marktun("report", a, "--flow", "1", status=1).stderr
    assert "cannot write" in marktun("report", a, "--html", tmp_path / "no/page", status=1).stderr
    paths = lossy_files(tmp_path / "long", 1000)
    environment = {**os.environ, "TMPDIR": str(tmp_path / "absent")}
    assert "TMPDIR" in marktun("report", *paths, env=environment, status=1).stderr


def peak_memory(folder, seconds):
    """In KiB. It is read while the process waits to write its page into a pipe."""
    paths = lossy_files(folder, seconds)[1:]
    os.mkfifo(folder / "page")
    with subprocess.Popen([MARKTUN, "report", "--json", *paths, "--html", folder / "page"],
                          stdout=subprocess.PIPE) as process:
        first = json.loads(process.stdout.readline())
        wait_until(lambda: "State:\tS" in Path(f"/proc/{process.pid}/status").read_text(),
                   "the report to reach its page")
        with open(f"/proc/{process.pid}/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        page = (folder / "page").read_bytes()
    assert process.returncode == 0 and first["lost"] == 7 * seconds
    assert len(page) < 100_000
    return peak


def test_a_day_takes_no_more_memory_than_an_hour(tmp_path):
    if SANITIZED:
        pytest.skip("the sanitizer holds on to freed memory")
    hour, day = peak_memory(tmp_path / "hour", 3600), peak_memory(tmp_path / "day", 86400)
    print(f"an hour: {hour} KiB, a day: {day} KiB")
    assert day <= hour + 512
