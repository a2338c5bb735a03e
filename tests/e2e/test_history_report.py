"""`marktun history` on files that are made up by the documented schema, and on the stored ones."""

import csv
import io
import itertools
import json
import os
import random
import re
import shutil
from pathlib import Path

import pytest

from harness import marktun, require_feature
from histories import ask, query, records
from made_history import DAY, HOUR, NOVEMBER, STORED, MadeHistory
from test_report_html import HOSTILE, Page, browse, pixel_rows

AMSTERDAM = "CET-1CEST,M3.5.0,M10.5.0/3"
SOAK = os.environ.get("MARKTUN_SOAK")
GOOD, UNAVAILABLE = bytes.fromhex("bfe3cc"), bytes.fromhex("a30d19")
FIRST_DAY = "--since", "2026-11-01", "--until", "2026-11-01"
LINK = ["192.0.2.1", "198.51.100.6"]
NOON = NOVEMBER + 12 * HOUR
OUTAGE, LOSS, STOP = (NOON + 50, NOON + 140), (NOON + HOUR, NOON + HOUR + 600), (NOON - 100, NOON)


@pytest.fixture(autouse=True)
def sqlite():
    require_feature("sqlite")


def make_day(path, name="link", **tunnel):
    with MadeHistory(path) as made:
        number = made.add_tunnel(name, NOVEMBER, NOVEMBER + DAY, **{
            "outages": [OUTAGE], "lossy": [LOSS], "stops": [STOP], **tunnel})
        made.add_fault([name], *LOSS, links=[LINK], link_names=["carrier-a"])
        made.add_fault([name], *OUTAGE, "outage", direction="both")
        made.add_fault([name], NOON - HOUR, NOON - HOUR + 30, cause="own_load")
        made.add_route(number, NOON + 2 * HOUR, "192.0.2.1 * 192.0.2.9", "192.0.2.1 192.0.2.77")
    return path


@pytest.fixture
def day(tmp_path):
    return make_day(tmp_path / "ams.db")


def test_a_day_adds_up(day):
    period, = records(day, *FIRST_DAY)
    assert period == {
        "type": "period", "time": NOVEMBER + DAY, "tunnel": "link", "start": NOVEMBER,
        "end": NOVEMBER + DAY, "measured": DAY - 100, "unavailable": 90, "degraded": 600,
        "availability": pytest.approx(1 - 90 / (DAY - 100)), "sent_c2s": 1000 * (DAY - 100),
        "lost_c2s": 90000 + 12000, "sent_s2c": 100 * (DAY - 100), "lost_s2c": 9000,
        "rtt": pytest.approx(0.0414, rel=0.01), "rtt_p99": pytest.approx(0.0492, rel=0.03)}
    change, = records(day, *FIRST_DAY, kind="route_change")
    assert change["old_hops"] == ["192.0.2.1", None, "192.0.2.9"]


def test_steps_add_up_to_the_whole_and_unknown_is_not_zero(day):
    steps = records(day, "--since", "2026-10-31 23:00", "--until", "2026-11-02", "--step", "7m")
    whole, = records(day, *FIRST_DAY)
    assert len(steps) == 215 and steps[-1]["end"] == whole["end"]
    assert all(step["end"] == after["start"] for step, after in zip(steps, steps[1:]))
    for field in "measured", "unavailable", "degraded", "sent_c2s", "lost_c2s", "lost_s2c":
        assert sum(step[field] for step in steps) == whole[field]
    assert steps[0]["measured"] == 0 and not {"availability", "rtt"} & set(steps[0])
    text = ask(day, "--since", "2026-09", "--until", "2026-09").stdout
    assert "Nothing was measured" in text and "%" not in text


def test_a_range_is_exact_to_the_second(day):
    period, = records(day, "--since", NOON - 7, "--until", "2026-11-01T12:01:05Z")
    assert (period["measured"], period["unavailable"]) == (65, 15)
    assert [fault["kind"] for fault in
            records(day, "--since", NOON + 100, "--until", NOON + 101, kind="fault")] == ["outage"]


def test_days_and_months_follow_the_zone(day):
    days = records(day, "--since", "2026-10-24", "--until", "2026-10-27", "--step", "1d",
                   zone=AMSTERDAM)
    assert [period["end"] - period["start"] for period in days] == [DAY, DAY + HOUR, DAY]
    months = records(day, "--since", "2026-10-15 -02:00", "--until", "2026-12", "--step", "month")
    assert [period["measured"] for period in months] == [2 * HOUR, 22 * HOUR - 100]
    text = ask(day, *FIRST_DAY, zone=AMSTERDAM).stdout
    assert "Times are in CET (UTC+01:00)" in text and "2026-11-01 13:00:50" in text


def test_the_text_has_the_figures_and_then_the_faults_in_order(day):
    text = " ".join(ask(day, *FIRST_DAY, "--target-availability", "99.9%").stdout.split())
    assert re.search(r"link 99\.895% 0\.12% 0\.10% 41\.\d ms .* 1 min 30 s 10 min 0 s .* missed",
                     text)
    assert re.search(r"own load.* 12:00:50 link: outage, for 1 min 30 s.* 2\.00% loss to the server"
                     r".* 192\.0\.2\.1 -> 198\.51\.100\.6 \(carrier-a\).* is now 192", text)
    assert "Every target was met" in ask(day, *FIRST_DAY, "--target-loss", "1%").stdout


def test_two_sites_give_each_pair_and_fault_once(tmp_path):
    keys = "a", "f"
    with MadeHistory(tmp_path / "ams.db") as ams:
        number = ams.add_tunnel("to-fra", NOVEMBER, NOON, keys=keys, lossy=[(NOON - 60, NOON)])
        ams.add_tunnel("link", NOVEMBER, NOON)
        ams.add_fault(["to-fra", "link"], NOON - 60, NOON, links=[LINK])
        ams.add_route(number, NOON - 30, "192.0.2.1", "192.0.2.2")
    with MadeHistory(tmp_path / "fra.db") as fra:
        number = fra.add_tunnel("to-ams", NOVEMBER, NOVEMBER + DAY, "server", keys,
                                lossy=[(NOON - 60, NOON)], outages=[OUTAGE])
        fra.add_tunnel("link", NOVEMBER, NOON, keys=("f", "l"))
        fra.add_fault(["to-ams"], NOON - 59, NOON + 1, direction="in")
        fra.add_fault(["to-ams"], NOON - 50, NOON - 20, direction="out")
        fra.add_route(number, NOON - 28, "192.0.2.1", "192.0.2.2")
    for files in (ams.path, fra.path), (fra.path, ams.path, fra.path):
        periods = {period["tunnel"]: period for period in records(*files, *FIRST_DAY)}
        pair = periods.pop("to-fra", None) or periods.pop("to-ams")
        assert set(periods) == {"link@ams", "link@fra"}
        assert (pair["measured"], pair["unavailable"], pair["degraded"]) == (DAY, 90, 60)
        assert pair["lost_c2s"] == 1200 + 90000
        shared, other = records(*files, *FIRST_DAY, kind="fault")
        assert shared["links"] == [LINK] and shared["site"] == "ams" and other["site"] == "fra"
        assert set(shared["tunnels"]) == {pair["tunnel"], "link@ams"}
        assert shared["id"] != other["id"]
        assert len(records(*files, *FIRST_DAY, kind="route_change")) == 1
    assert len(records(ams.path, fra.path, *FIRST_DAY, "--tunnel", "to-ams")) == 1
    assert not records(ams.path, fra.path, *FIRST_DAY, "--tunnel", "link@fra", kind="fault")


def test_one_tunnel_of_many(tmp_path):
    with MadeHistory(tmp_path / "hub.db") as made:
        for number in range(30):
            made.add_tunnel(f"t{number}", NOON, NOON + HOUR, outages=[(NOON, NOON + number)])
    one, = records(made.path, *FIRST_DAY, "--tunnel", "t17")
    assert one == records(made.path, *FIRST_DAY)[17] and one["unavailable"] == 17
    ask(made.path, *FIRST_DAY, "--html", tmp_path / "page.html")
    assert re.findall(r"<h2>t(\d+)", (tmp_path / "page.html").read_text()) == [
        str(number) for number in range(29, 5, -1)]


def test_names_stay_text(tmp_path):
    names = [*HOSTILE, "=cmd|' /c calc'!A1", "-2+3", "a\x1b[2J,\nb"]
    with MadeHistory(tmp_path / "a b?#%41.db") as made:
        for name in names:
            made.add_tunnel(name, NOON, NOON + 60)
            made.add_fault([name], NOON, NOON + 9, links=[LINK], link_names=[name])
    rows = list(csv.DictReader(io.StringIO(ask(made.path, *FIRST_DAY, "--csv").stdout)))
    assert [row["tunnel"] for row in rows] == [*HOSTILE, "'" + names[3], "'-2+3", "a?[2J,?b"]
    assert {row["degraded"] for row in rows[:-1]} == {"9"}
    assert "\x1b" not in ask(made.path, *FIRST_DAY, "--html", tmp_path / "page.html").stdout
    page = Page((tmp_path / "page.html").read_text())
    assert set(HOSTILE) <= set(page.texts) and not {"script", "img"} & set(page.tags)


@pytest.mark.parametrize("length", [HOUR, DAY, 365 * DAY])
def test_the_page_in_a_browser(tmp_path, length):
    outage = NOON + length // 2, NOON + length // 2 + length // 20
    with MadeHistory(tmp_path / "ams.db") as made:
        made.add_tunnel("link", outage[0] - min(length, DAY), outage[1] + HOUR,
                        outages=[outage])
        made.add_fault(["link"], *outage, "outage", links=[LINK])
    page = tmp_path / "page.html"
    ask(made.path, "--since", NOON, "--until", NOON + length, "--html", page, "--target-rtt", "1s")
    source = page.read_text()
    assert len(source) < 200_000 and not re.search(r"url\(|@import|src=|href=", source)
    assert all(words in source for words in (LINK[1], "shades in-outage", "<dt>Availability"))
    if length == DAY or SOAK:
        browse(page, "--window-size=500,640", f"--screenshot={tmp_path}/page.png")
        rows = itertools.islice(pixel_rows((tmp_path / "page.png").read_bytes()), 300, None)
        assert any(GOOD in row and UNAVAILABLE in row for row in rows)


@pytest.mark.parametrize("words, cause", [
    (["--since", "tuesday"], "--since: 'tuesday' is not a time"),
    (["--since", "today", "--until", "yesterday"], "not before"),
    (["--step", "10s"], "whole minutes"),
    (["--since", "1971", "--step", "1m"], "too many"),
    (["--tunnel", "lnik"], "did you mean 'link'"),
    (["--json", "--csv"], "not both"),
    (["--target-loss", "1"], "percent sign"),
])
def test_bad_usage_names_its_cause(day, words, cause):
    assert cause in ask(day, *words, status=2).stderr


def test_no_input_is_overwritten_or_changed(day, tmp_path):
    before = day.read_bytes()
    other = make_day(tmp_path / "fra")
    assert "overwrite" in ask("--html", other, day, status=2).stderr
    ask(day, other)
    assert day.read_bytes() == before and sorted(os.listdir(tmp_path)) == ["ams.db", "fra"]


def test_a_config_names_the_file(day, tmp_path):
    config = tmp_path / "ams.ini"
    config.write_text("[global]\nhistory = ams.db\n[tunnel link]\nprivate_key_file = unreadable\n")
    assert records(config, *FIRST_DAY) == records(day, *FIRST_DAY)
    day.unlink()
    assert "ams.db: No such file" in ask(config, status=1).stderr
    config.write_text("[global]\nhistory = off\n")
    assert "keeps no history" in ask(config, status=2).stderr
    marktun("init", "127.0.0.1:7000", "--dir", tmp_path)
    assert f"history = {tmp_path}/link-client.db\nhistory_keep = 400d" in marktun(
        "check", tmp_path / "link-client.ini").stdout


@pytest.mark.parametrize("statements, cause", [
    (["PRAGMA user_version = 2"], "newer marktun"),
    (["PRAGMA application_id = 0"], "another program's"),
    (["DROP TABLE routes"], "damaged"),
    (["UPDATE minutes SET lost_c2s = sent_c2s + 1"], "damaged"),
    (["UPDATE minutes SET rtt_samples = x'03ff'"], "damaged"),
    (["UPDATE faults SET record = '[]'"], "damaged"),
    (["DROP TABLE proxy", "CREATE VIEW proxy AS WITH RECURSIVE n(last_seen) AS "
      "(SELECT 1 UNION ALL SELECT last_seen FROM n) SELECT max(last_seen) last_seen FROM n"],
     "damaged"),
])
def test_a_wrong_file_is_named(day, statements, cause):
    for statement in statements:
        query(day, statement)
    error = ask(day, *FIRST_DAY, status=1).stderr
    assert str(day) in error and cause in error


def test_damaged_bytes_end_in_a_report_or_an_error(day, tmp_path):
    whole, draw, outcomes = day.read_bytes(), random.Random(1), set()
    for _ in range(1000 if SOAK else 30):
        damaged = bytearray(whole[:draw.choice([len(whole)] * 4 + [draw.randrange(len(whole))])])
        for _ in range(draw.choice([1, 5, 50]) if damaged else 0):
            damaged[draw.randrange(len(damaged))] = draw.randrange(256)
        day.write_bytes(damaged)
        result = ask(day, *FIRST_DAY, "--json", "--html", tmp_path / "page.html", status=None,
                     errors="replace")
        assert result.returncode == 0 or (result.returncode == 1 and str(day) in result.stderr)
        assert all(json.loads(line) for line in result.stdout.splitlines())
        outcomes.add(result.returncode)
    assert outcomes == {0, 1}


def test_the_documented_queries_agree_with_the_command(day):
    page = (Path(__file__).parents[2] / "docs/reference/records.md").read_text()
    days, links = re.findall(r"```sql\n(.*?)```", page, re.DOTALL)
    period, = records(day, *FIRST_DAY)
    assert query(day, days) == [("link", "2026-11-01", pytest.approx(period["availability"]),
                                 pytest.approx(period["lost_c2s"] / period["sent_c2s"]))]
    assert query(day, links) == [(*LINK, 1, 600)]
    for table, in query(day, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        for column, in query(day, "SELECT name FROM pragma_table_info(?)", table):
            assert f"`{column}`" in page


def test_the_stored_files_open_whole(tmp_path):
    """Later versions may add fields, and reword the text."""
    stored = [json.loads(line) for line in (STORED / "report.jsonl").read_text().splitlines()]
    files = [shutil.copy(STORED / name, tmp_path) for name in ("client.db", "server.db")]
    lines = ask(*files, "--since", stored[0]["start"], "--until", stored[0]["end"], "--json").stdout
    assert {"period", "fault", "move"} <= {record["type"] for record in stored}
    for old, new in zip(stored, map(json.loads, lines.splitlines()), strict=True):
        assert all(new[field] == old[field] for field in old if field != "text")
