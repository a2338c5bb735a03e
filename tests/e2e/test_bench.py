"""How the benchmark judges its figures. `./dev bench --smoke` checks that it can take them."""

import importlib

import pytest

from harness import SOURCE


@pytest.fixture
def judge(monkeypatch):
    """Gives the line of a row's first target, from the runs of each case."""
    monkeypatch.syspath_prepend(SOURCE / "tests" / "bench")
    rows, tables = map(importlib.import_module, ("rows", "tables"))

    def line(name, runs):
        target = next(row for row in rows.ROWS if row.name == name).targets[0]
        return tables.judge(target, {case: {target.figure: runs[case]} for case in runs})
    return line


def test_throughput_is_held_against_the_fastest_encrypted_peer(judge):
    line = judge("tcp", {"marktun": [1, 3, 9], "ssh": [4], "stunnel": [2], "socat": [8]})
    assert line[1:4] == ["3.00 Gbit/s (1.00–9.00)", "ssh: 4.00 Gbit/s", "0.750×"]
    assert line[5].startswith("**missed**")


def test_only_a_case_that_cannot_change_a_verdict_sits_out(judge):
    rows, tables = map(importlib.import_module, ("rows", "tables"))
    speed, cost = rows.ROWS[0].targets

    def deciding(target, runs):
        cases = {case: {target.figure: values} for case, values in runs.items()}
        return {case for case in rows.PEERS if tables.may_decide(target, case, cases)}

    runs = {"marktun": [1, 1], "ssh": [8, 8], "stunnel": [1, 5], "kcptun": [1, 3], "socat": [9, 9]}
    unmeasured = set(rows.ENCRYPTED) - set(runs)
    assert deciding(speed, runs) == {"marktun", "ssh", "stunnel"} | unmeasured
    assert deciding(cost, runs) == {"marktun", "stunnel", "kcptun"} | unmeasured


def test_latency_is_held_against_the_quickest(judge):
    peers = {"ss-tunnel": [100], "wireguard-go": [200], "direct": [30]}
    assert judge("ping-udp", {"marktun": [99], **peers})[5].startswith("met")
    assert judge("ping-udp", {"marktun": [101], **peers})[5].startswith("**missed**")


def test_a_target_without_its_figures_is_never_met(judge):
    assert judge("wan", {"marktun": [190]})[5] == "not compared"
    assert judge("wan", {"direct": [190]})[5] == "not run"
    assert judge("tcp", {"marktun": [9], "kcptun": [1]})[5] == "met (some peers not run)"
    peers = {"ss-tunnel": [2], "nebula": [2], "wireguard-go": [2]}
    assert judge("ping-udp", {"marktun": [1], **peers})[5] == "met"
