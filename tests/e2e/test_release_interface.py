"""All that a release offered is still there, and all that it stored still opens.

tests/release/*/interface.txt list the promises. Additions pass; a removal or a change fails.
"""

import time

import pytest

import survey
from applications import check_echo
from captures import parse_records
from harness import MARKTUN, PATIENCE, free_port, marktun, require_feature
from proxies import select
from release import copy_stored, each_release

pytestmark = each_release()


@pytest.fixture
def stored(release, tmp_path_factory):
    """In a short path, since a long one moves the control socket."""
    return copy_stored(release, tmp_path_factory.mktemp("s"))


def promised(release, *starts):
    lines = {line for line in release.interface.read_text().splitlines() if line.startswith(starts)}
    assert lines
    return lines


def check_kept(promises, found):
    if broken := sorted(promises - found):
        pytest.fail("\n".join(["the release had these, and this program has not:", *broken]))


def wait_for(promises, take_survey):
    deadline = time.monotonic() + PATIENCE
    while not promises <= (found := take_survey()) and time.monotonic() < deadline:
        time.sleep(0.02)
    check_kept(promises, found)


def test_flags(release):
    check_kept(promised(release, "flag "), survey.flags(MARKTUN))


def test_config_keys_and_defaults(release, stored):
    check_kept(promised(release, "setting "), survey.settings(MARKTUN, stored))


def test_records_of_observe_and_report(release, stored):
    require_feature("pcap")
    check_kept(promised(release, "field observe:", "field report:", "figure "),
               survey.records(MARKTUN, stored))


def test_metrics_of_observe(release, stored, processes):
    require_feature("pcap")
    require_feature("microhttpd")
    exporter = survey.Exporter(MARKTUN, stored, processes)
    with exporter.pipe:
        wait_for(promised(release, "metric observe ", "label observe "), exporter.survey)


def test_status_records_and_metrics_of_a_proxy(release, pair, sockets):
    require_feature("microhttpd")
    proxies = survey.Proxies(MARKTUN, pair, sockets, release.has_paths)
    if release.has_paths:
        proxies.go_through_an_outage()
    at_the_end = promised(release, "field proxy:summary", "field proxy:flow")
    wait_for(promised(release, "field status", "field paths:", "field proxy:", "metric proxy ",
                      "label proxy ") - at_the_end, proxies.survey)
    check_kept(at_the_end, proxies.finish())


def test_stored_keys_and_configs_make_a_tunnel(stored, processes, sockets):
    """They are what `init` wrote, but for the ports, which must be free."""
    tunnel, entrance, target = free_port(), free_port(), sockets.tcp_server()
    for end, port in ("server", target), ("client", entrance):
        config = stored / f"link-{end}.ini"
        text = config.read_text().replace(":7000", f":{tunnel}").replace(":6379", f":{port}")
        config.write_text(text.replace(":5353", f":{free_port()}"))
        processes.start_proxy(config)
    check_echo(sockets.connect(entrance))


def excerpts(records, kind, *names):
    found = [[record.get(name) for name in names] for record in select(records, type=kind)]
    assert found
    return sorted(found, key=str)


def test_a_stored_capture_opens_whole(stored):
    """Estimates may improve, so only what is counted must be as the release had it."""
    require_feature("pcap")
    then = parse_records((stored / "tap.jsonl").read_text())
    now = survey.observe(MARKTUN, stored / "tap.pcap")
    for excerpt in (
            ("flow", "flow", "client", "server", "marks", "start", "packets_c2s", "packets_s2c"),
            ("block", "flow", "direction", "block", "packets", "first_number", "first_offset",
             "mean_offset", "double_offset")):
        assert excerpts(now, *excerpt) == excerpts(then, *excerpt)


@pytest.mark.parametrize("tap", ["tap.pcap", "tap.jsonl"])
def test_stored_records_open_whole(stored, tap):
    require_feature("pcap")
    then = parse_records((stored / "report.jsonl").read_text())
    now = survey.report(MARKTUN, stored, "client.jsonl", tap, "server.jsonl")
    counts = "summary", "from", "to", "direction", "sent", "lost", "blocks"
    assert (excerpts(select(now, metric="loss", method="altmark"), *counts)
            == excerpts(select(then, metric="loss", method="altmark"), *counts))
    assert excerpts(now, "verdict", "code") == excerpts(then, "verdict", "code")
    marktun("report", "client.jsonl", "--html", "page.html", cwd=stored)
