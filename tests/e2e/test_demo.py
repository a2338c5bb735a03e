"""`marktun demo`: what it prints and saves, that it can fail, and that it leaves nothing behind."""

import json
import math
import os
import re
import signal
import time
from pathlib import Path

import pytest

from harness import MARKTUN, marktun, require_feature, wait_until

CAPABLE = 0.2  # at least this share of the packets carries stream data, and so can be marked CE


def table_of(output):
    """The true and measured number of each row, by its section and label."""
    rows, section = {}, None
    for line in output.splitlines():
        if cells := re.match(r"  (\w.*?) +([\d.]+)(?: ms|%) +([\d.]+)(?: ms|%)  ", line):
            rows[section, cells[1]] = float(cells[2]), float(cells[3])
        elif not line.startswith(" "):
            section = line.split("  ")[0]
    return rows


def check_share(output, section, label, percent):
    """The path did what it was asked to, as closely as its count of packets allows (Bernstein's
    inequality, at one in a million). The demo itself holds the estimates to this truth."""
    counts = re.search(r"([\d,]+) packets from the client, ([\d,]+) from the server", output)
    expected = percent / 100 * min(int(count.replace(",", "")) for count in counts.groups())
    margin = 5 + math.sqrt(25 + 29 * expected)
    assert table_of(output)[section, label][0] >= percent * (1 - margin / expected)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = marktun("demo", "--duration", "4s", "--pcap", "tap.pcap", "--html", "page.html",
                     cwd=folder, env={**os.environ, "LC_ALL": "C"})
    return folder, result


def test_it_shows_every_signal_beside_the_truth(usual):
    _, result = usual
    assert "Passed:" in result.stdout and "100%" in result.stderr
    assert "5 ms, 0.5% loss" in result.stdout
    for method in "spin seq q ql l r qr e ip".split():
        assert re.search(rf" {method} \d", result.stdout), method
    for method in "vec delay t altmark double".split():  # a busy machine can starve these
        assert re.search(rf" {method} [\d-]", result.stdout), method
    table = table_of(result.stdout)
    assert min(table["Round-trip time", "whole path"]) >= 40
    check_share(result.stdout, "Loss", "tap to server", 2)
    check_share(result.stdout, "Congestion marks (CE)", "server to tap", 1 * CAPABLE)


def test_piped_output_is_plain_and_narrow(usual):
    _, result = usual
    assert result.stdout.isascii() and "\033" not in result.stdout + result.stderr
    assert max(map(len, result.stdout.splitlines())) <= 100


def test_the_saved_tap_gives_the_same_figures(usual):
    require_feature("pcap")
    folder, result = usual
    records = map(json.loads, marktun("observe", "--json", folder / "tap.pcap").stdout.splitlines())
    best = {(record["metric"], record["span"], record["direction"]): record["value"]
            for record in records if record["type"] == "summary" and record["method"] == "best"}
    table = table_of(result.stdout)
    assert 100 * best["loss", "downstream", "c2s"] == pytest.approx(
        table["Loss", "tap to server"][1], rel=0.006)
    assert 1000 * best["rtt", "server_side", "both"] == pytest.approx(
        table["Round-trip time", "server side of the tap"][1], rel=0.006)


def test_the_page_is_whole_and_names_the_path(usual):
    page = (usual[0] / "page.html").read_text()
    assert "<svg" in page and "Tap to server: 15 ms, 2% loss" in page
    assert page.rstrip().endswith("</html>")


def test_flags_move_the_fault():
    output = marktun("demo", "--duration", "3s", "--seed", "7", "--delay", "2ms", "--delay",
                     "tap-client=20ms", "--jitter", "server-tap=2ms", "--loss", "0", "--loss",
                     "tap-client=4%", "--ce", "0", "--ce", "client-tap=5%").stdout
    table = table_of(output)
    assert "2-4 ms, 0% loss" in output
    assert min(table["One-way delay", "tap to client"]) >= 20
    check_share(output, "Loss", "tap to client", 4)
    check_share(output, "Congestion marks (CE)", "client to tap", 5 * CAPABLE)
    assert table["Congestion marks (CE)", "server to tap"] == (0, 0)


def test_a_tap_that_misses_packets_fails_the_demo():
    output = marktun("demo", "--duration", "2s", "--tap-loss", "20%", status=1).stdout
    assert re.search(r"client to tap .* FAIL", output)
    assert "is outside" in output and "Failed:" in output and "Passed" not in output


def test_the_traffic_leaves_a_dark_route_and_a_lossy_one():
    output = marktun("demo", "--paths", env={**os.environ, "LC_ALL": "C"}, timeout=120).stdout
    assert output.isascii() and "\033" not in output and max(map(len, output.splitlines())) <= 100
    dark, = re.findall(r"Route (\d) goes dark", output)
    lossy, = re.findall(r"Route (\d) starts to lose 5%", output)
    last = re.findall(r"The traffic moves to route (\d)", output)[-1]
    assert len({dark, lossy, last}) == 3
    bars = re.findall(r"[#.]{8}", [line for line in output.splitlines() if "#" in line][-1])
    assert bars.index("########") == int(last) - 1
    # No tunnel could notice the dark and deliver again within one round trip.
    pause, unit = re.search(r"\nDark route +[\d.]+ m?s +([\d.]+) (m?s)", output).groups()
    assert unit == "s" or float(pause) > 20
    assert "byte for byte" in output and "Passed:" in output


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def start_demo(processes, scratch):
    """Returns it, once its traffic flows, and the ids of its proxies."""
    scratch.mkdir()
    demo = processes.start(MARKTUN, "demo", "--duration", "4s",
                           env={**os.environ, "TMPDIR": str(scratch)})
    demo.wait_for_log("25%")
    children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children")
    if not children.exists():
        pytest.skip("needs a kernel that lists a process's children")
    proxies = [int(pid) for pid in children.read_text().split()]
    assert len(proxies) == 2
    return demo, proxies


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_it(processes, tmp_path, number):
    demo, proxies = start_demo(processes, tmp_path / "scratch")
    demo.send_signal(number)
    assert demo.wait() == -number
    wait_until(lambda: not any(map(is_running, proxies)), "the proxies to end")
    assert not list((tmp_path / "scratch").iterdir())


def test_a_dead_proxy_fails_the_demo(processes, tmp_path):
    demo, proxies = start_demo(processes, tmp_path / "scratch")
    os.kill(proxies[0], signal.SIGKILL)
    assert demo.wait() == 1
    assert "proxy was ended by signal 9" in demo.log()
    assert not is_running(proxies[1])


def test_a_stalled_machine_does_not_fail_it(processes, tmp_path):
    demo, _ = start_demo(processes, tmp_path / "scratch")
    demo.send_signal(signal.SIGSTOP)
    time.sleep(1)  # the stall itself
    demo.send_signal(signal.SIGCONT)
    assert demo.wait() == 0
    assert "stalled for too long" in demo.log()


@pytest.mark.parametrize("arguments, cause", [
    (["--loss", "tap=1%"], "names no leg"),
    (["--loss", "tap-server=50%"], "more than 10%"),
    (["--delay", "5"], "needs a unit"),
    (["--jitter", "1s"], "more than 250ms"),
    (["--ce", "101%"], "--ce"),
    (["--loss", "1%", "--paths"], "--loss does not go with --paths"),
    (["--seed", "-1"], "whole number"),
    (["--duration", "0"], "from 2s"),
    (["--duration", "2s", "--delay", "100ms"], "at least 20s"),
])
def test_bad_flags_name_their_cause(arguments, cause):
    assert cause in marktun("demo", *arguments, status=2).stderr


@pytest.mark.parametrize("flag", ["--pcap", "--html"])
def test_an_unwritable_file_is_reported_before_the_run(tmp_path, flag):
    result = marktun("demo", flag, tmp_path / "absent" / "file", status=1)
    assert "No such file" in result.stderr and not result.stdout
