"""A bad capture gives the right figure or none, with a warning that names the cause."""

import random
import struct

import pytest

import captures as c
import wrappings as w
from harness import data_path, marktun, require_feature

MICROSECOND = 1000
SPINS = {"round_trip": 0.040, "client_side": 0.010, "server_side": 0.030}


def jittered(datagrams, seed=1):
    """Off the grid of milliseconds, which would hide a coarse clock."""
    generator = random.Random(seed)
    return sorted((d._replace(time=c.START + (d.time - c.START) * 1013 // 1000
                              + generator.randrange(50) * MICROSECOND) for d in datagrams),
                  key=lambda d: d.time)


TUNNEL = jittered(c.marked_flow(4000))


def marks_of(datagram):
    marks = int.from_bytes(datagram.payload[2:4], "big")
    return 4 * bool(marks & c.SPIN) | 2 * bool(marks & c.Q) | bool(marks & c.L)


def as_quic(datagram):
    sealed = random.Random(datagram.time).randbytes(20)
    return c.ipv4(datagram._replace(payload=bytes([0x40 | marks_of(datagram) << 3]) + bytes(18)
                                    + sealed))


def as_tcp(datagram, size=100):
    number = int.from_bytes(datagram.payload[12:16], "big")
    header = struct.pack("!IIBB6x", number * size, number, 0x50 | marks_of(datagram) << 1, 0x10)
    return c.ipv4(datagram, c.ports(datagram) + header + bytes(size), protocol=6)


KINDS = {"tunnel": (c.ipv4, []), "quic": (as_quic, ["--decode", f"quic:{c.PORT}=SQL"]),
         "quic, spin only": (as_quic, ["--decode", f"quic:{c.PORT}=S--"]),
         "quic, no L": (as_quic, ["--decode", f"quic:{c.PORT}=SQ-"]),
         "tcp": (as_tcp, ["--decode", f"tcp:{c.PORT}=SQL"])}
FRAMES = {name: [(d.time, make(d)) for d in TUNNEL] for name, (make, _) in KINDS.items()}


def observe(kind, frames, may_have_outage=False):
    records, _ = c.observe(c.pcap(frames), *KINDS[kind][1])
    codes = c.warning_codes(records)
    if not may_have_outage:
        assert {record["kind"] for record in records if record["type"] == "incident"} <= {"loss"}
    return c.summaries(records), codes


def assert_right_or_absent(figures):
    for key, figure in figures.items():
        metric, span, direction, method = key.split()
        if metric == "rtt":
            assert figure["value"] == pytest.approx(SPINS[span], rel=0.1), key
        elif metric == "loss":
            truth = 0.01 * (direction == "c2s" and span != "downstream")
            assert figure["low"] - 0.002 <= truth <= figure["high"] + 0.002, key


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_capture_has_figures_and_no_warning(kind):
    figures, codes = observe(kind, FRAMES[kind])
    assert_right_or_absent(figures)
    assert "rtt client_side both best" in figures and not codes


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("one_in", [2, 5, 11, 30])
@pytest.mark.parametrize("at_random", [False, True])
def test_a_sampled_capture(kind, one_in, at_random):
    generator = random.Random(one_in)
    figures, codes = observe(kind, [
        frame for index, frame in enumerate(FRAMES[kind])
        if (generator.randrange(one_in) if at_random else index // 2 % one_in) == 0])
    if kind == "quic, spin only" and not codes:
        # Nothing shows the sampling while every period is seen. Each edge is then a little late.
        assert figures["rtt round_trip c2s best"]["value"] == pytest.approx(0.040, abs=one_in / 1e3)
    else:
        assert codes & {"sampled", "noise"}
        assert_right_or_absent(figures)


@pytest.mark.parametrize("lost", [lambda n: random.Random(n).random() < 0.5,
                                  lambda n: 500 < n < 2200], ids=["half", "outage"])
def test_heavy_loss_that_the_sender_confirms_is_not_sampling(lost):
    figures, codes = observe("tunnel", c.raw_frames(c.marked_flow(4000, lost)), True)
    assert figures["loss upstream c2s seq"]["value"] > 0.4 and "sampled" not in codes


@pytest.mark.parametrize("kind", ["tunnel", "quic"])
@pytest.mark.parametrize("tick, left", [
    (10**6, 3), (2 * 10**6, 2), (10**7, 0), (10**9 / 64.0001, 0), (10**8, 0),
    (10**9, 0), (10**13, 0)])
def test_a_coarse_clock(kind, tick, left):
    figures, codes = observe(kind, [(c.START + int((time - c.START) // tick * tick), frame)
                                    for time, frame in FRAMES[kind]])
    assert_right_or_absent(figures)
    assert len({key.split()[1] for key in figures if key.startswith("rtt")}) == left
    assert "loss upstream c2s best" in figures
    assert codes == ({"coarse_time"} if left < 3 else set())


@pytest.mark.parametrize("kind", ["tunnel", "quic", "tcp"])
@pytest.mark.parametrize("absurd", [
    lambda time: 0, lambda time: (2**32 - 1) * 10**9, lambda time: time + 3600 * 10**9,
    lambda time: time - 60 * 10**9], ids=["1970", "2106", "an hour on", "a minute back"])
def test_absurd_times_cost_no_packet_and_give_no_rtt(kind, absurd):
    generator = random.Random(1)
    sound, _ = observe(kind, FRAMES[kind])
    figures, codes = observe(kind, [
        (absurd(time) if 40 < index < 7900 and generator.random() < 0.03 else time, frame)
        for index, (time, frame) in enumerate(FRAMES[kind])])
    assert codes == {"bad_time"}
    assert figures["loss upstream c2s q"] == sound["loss upstream c2s q"]
    for key in "rtt round_trip c2s best", "rtt client_side both best":
        assert sound[key]["min"] <= figures[key]["min"] <= figures[key]["max"] <= sound[key]["max"]


@pytest.mark.parametrize("time", [0, (2**32 - 1) * 10**9])
def test_absurd_times_at_the_ends_of_a_file(time):
    first, *middle, last = FRAMES["tunnel"]
    figures, codes = observe("tunnel", [(time, first[1]), *middle, (time, last[1])])
    assert codes == {"bad_time"} and figures["loss upstream c2s seq"]["n"] == 4000


def test_random_times_leave_one_flow_with_its_loss():
    generator = random.Random(1)
    figures, codes = observe("tunnel", [(generator.randrange(2**32) * 10**9, frame)
                                        for _, frame in FRAMES["tunnel"]])
    assert_right_or_absent(figures)
    assert "bad_time" in codes and figures["loss upstream c2s seq"]["n"] == 4000


def test_a_sampled_capture_clears_no_path():
    frames = c.raw_frames(c.marked_flow(lost=lambda number: False))[::9]
    text = marktun("observe", "-", input=c.pcap(frames), text=False).stdout
    assert b"cannot clear the path" in text and b"No trouble" not in text


def test_frames_without_times_still_give_loss():
    file = w.Pcapng()
    blocks = [file.block(3, file.pack("I", len(frame)) + frame) for _, frame in FRAMES["tunnel"]]
    records, _ = c.observe(file.section() + file.interface(c.RAW) + b"".join(blocks))
    assert c.summaries(records)["loss upstream c2s seq"]["value"] == 0.01
    assert not [record for record in records if record.get("metric") == "rtt"]
    assert "bad_time" in c.warning_codes(records)


@pytest.mark.parametrize("kind", ["tunnel", "quic", "tcp"])
@pytest.mark.parametrize("step", [10**8, 2 * 10**9, 7 * 10**9])
def test_a_clock_that_is_set_back_is_not_sorted_into_the_past(kind, step):
    sound, _ = observe(kind, FRAMES[kind])
    figures, codes = observe(kind, [(time - step * (index > 5000), frame)
                                    for index, (time, frame) in enumerate(FRAMES[kind])])
    assert_right_or_absent(figures)
    assert codes == {"clock_step"} and "rtt client_side both best" in figures
    assert figures["loss upstream c2s q"]["value"] == sound["loss upstream c2s q"]["value"]


def test_a_small_step_back_is_not_reordering():
    figures, codes = observe("tunnel", [(time - 30 * c.MILLISECOND * (index > 5000), frame)
                                        for index, (time, frame) in enumerate(FRAMES["tunnel"])])
    assert_right_or_absent(figures)
    assert figures["reorder upstream c2s seq"]["value"] == 0 and not codes


def test_frames_beyond_the_window_give_no_rtt():
    written = sorted(jittered(c.marked_flow(15000)),
                     key=lambda d: ((d.time - c.START) // (7 * 10**9), d.from_server))
    figures, codes = observe("tunnel", c.raw_frames(written))
    assert_right_or_absent(figures)
    assert "out_of_order" in codes and "loss end_to_end c2s best" in figures


@pytest.mark.parametrize("kind, share", [("tunnel", 1), ("quic", 1), ("quic", 0.1), ("tcp", 1)])
def test_repeated_packets_hide_no_loss(kind, share):
    generator = random.Random(1)
    sound, _ = observe(kind, FRAMES[kind])
    frames = sorted((time + copy * 1500 * MICROSECOND, frame) for time, frame in FRAMES[kind]
                    for copy in range(1 + (generator.random() < share)))
    figures, codes = observe(kind, frames)
    assert codes == {"seen_twice" if kind == "tunnel" else "repeated"}
    for key in "loss upstream c2s q", "rtt client_side both best", "rtt round_trip s2c best":
        assert figures[key]["value"] == sound[key]["value"]


@pytest.mark.parametrize("in_packets", [False, True])
def test_drops_that_a_pcapng_file_counts_are_blamed_on_no_side(in_packets):
    # The 40 packets that are missing may be those that the capture dropped.
    file = w.Pcapng()
    blocks = [file.section(), file.interface(c.RAW)]
    blocks += [file.packet(0, *frame, drops=in_packets and index % 199 == 0)
               for index, frame in enumerate(FRAMES["tunnel"])]
    capture = b"".join(blocks) + file.statistics(0, 10, 30)
    records, log = c.observe(capture)
    figures = c.summaries(records)
    assert "dropped 40 frames" in log and "capture_drops" in c.warning_codes(records)
    assert not {"loss upstream c2s best", "loss downstream c2s best"} & set(figures)
    assert figures["loss end_to_end c2s best"]["value"] == pytest.approx(0.01, rel=0.05)
    assert b"client's side" not in marktun("observe", "-", input=capture, text=False).stdout


def test_drops_that_loss_further_on_would_hide_are_blamed_on_no_side():
    # The capture drops 1% throughout. Later the path loses 5% beyond the tap, as L tells.
    reporting = c.marked_flow(8000, lambda number: number > 4000 and number % 21 == 0)
    numbered = {(d.time, d.from_server): d for d in c.marked_flow(8000, lambda number: False)}
    numbered.update({(d.time, d.from_server): d for d in reporting})
    seen = [d for d in numbered.values() if d.from_server or d.time // c.MILLISECOND % 100 != 7]
    figures, codes = observe("tunnel", c.raw_frames(seen))
    assert "capture_drops" in codes and "loss upstream c2s best" not in figures
    assert figures["loss end_to_end c2s best"]["value"] == pytest.approx(0.025, rel=0.1)


@pytest.mark.parametrize("size, upstream, code",
                         [(0, 0.01, "pure_acks"), (100, 0, "observer_loss")])
def test_lost_pure_acks_are_loss_though_their_sender_reports_none(size, upstream, code):
    seen = [d for d in c.marked_flow(6400, lambda number: False)
            if not d.from_server and d.time // c.MILLISECOND % 100 != 50]
    figures, codes = observe("tcp", [(d.time, as_tcp(d, size)) for d in seen])
    for span in "upstream", "end_to_end":
        assert figures[f"loss {span} c2s best"]["value"] == pytest.approx(upstream, abs=0.0003)
    assert codes == {code}
    assert ("loss downstream c2s best" in figures) == bool(size)


def test_a_given_capture_of_pure_acks():
    records, _ = c.observe(data_path("cases/tcp-acks.pcap").read_bytes(), "--decode", "tcp:80=-QL")
    upstream = c.summaries(records)["loss upstream c2s best"]
    assert upstream["value"] == pytest.approx(144 / 6400, abs=5e-4)


@pytest.mark.parametrize("speed, every, directions", [
    (100, 1, 2), (40, 20, 2), (10, 1, 2), (10, 10, 2), (100, 5, 1), (10, 5, 1)])
def test_a_short_fast_quic_flow_gives_every_rtt(speed, every, directions):
    datagrams = [d._replace(time=c.START + (d.time - c.START) // speed)
                 for d in c.marked_flow(225, lambda number: False)
                 if d.time // c.MILLISECOND % every == 10 * d.from_server % every
                 and d.from_server < directions]
    figures, _ = observe("quic, spin only", [(d.time, as_quic(d)) for d in datagrams])
    rtt = figures["rtt round_trip c2s spin"]
    assert (rtt["n"], rtt["min"], rtt["max"]) == (4, 0.040 / speed, 0.040 / speed)
    if directions == 2:
        assert figures["rtt client_side both spin"]["n"] == 5


def test_a_straggler_behind_the_first_edge_is_no_edge():
    datagrams = c.marked_flow(225, lambda number: False)
    edge = next(index for index, d in enumerate(datagrams) if marks_of(d) & 4 and not d.from_server)
    datagrams.insert(edge + 1, datagrams.pop(edge - 2)._replace(time=datagrams[edge].time + 9000))
    figures, _ = observe("quic, spin only", [(d.time, as_quic(d)) for d in datagrams])
    assert figures["rtt round_trip c2s spin"]["min"] >= 0.039


def test_a_delay_sample_after_an_empty_spin_period_ends_no_round_trip():
    require_feature("zstd")
    records, _ = c.observe(data_path("cases/draft-delay.pcap.zst").read_bytes(),
                           "--decode", "quic:443=SD-")
    figures = c.summaries(records)
    for direction in "c2s", "s2c":
        rtt = figures[f"rtt round_trip {direction} delay"]
        assert 0.040 < rtt["min"] <= rtt["max"] < 0.042 and rtt["n"] > 80
    assert figures["rtt client_side both best"]["max"] < 0.012
