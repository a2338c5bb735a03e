"""`marktun observe` on captures as people make them."""

import lzma
import os
import pty
import random
import signal
import struct
import subprocess

import pytest

import captures as c
from harness import MARKTUN, data_path, marktun, require_tools, run, wait_until

DATAGRAMS = c.marked_flow()
FRAMES = c.raw_frames(DATAGRAMS)
PLAIN = c.pcap(FRAMES)


@pytest.fixture(scope="module")
def expected():
    return c.summaries(c.observe(PLAIN)[0])


def test_the_figures_are_those_of_the_path(expected):
    assert expected["rtt round_trip c2s best"]["value"] == 0.040
    assert expected["rtt client_side both spin"]["value"] == 0.010
    assert expected["rtt server_side both spin"]["value"] == 0.030
    loss = expected["loss upstream c2s seq"]
    assert (loss["value"], loss["n"], loss["flow"]) == (0.01, 3000, "5eed0001")
    assert loss["low"] < 0.01 < loss["high"]
    assert expected["loss upstream s2c seq"]["value"] == 0


def extended_ipv6(datagram):
    hop_by_hop, routing = bytes([43, 0, 1, 4, 0, 0, 0, 0]), bytes([51, 2]) + bytes(22)
    authentication, options = bytes([60, 2]) + bytes(14), bytes([17, 1]) + bytes(14)
    return c.ipv6(datagram, hop_by_hop + routing + authentication + options + c.udp(datagram), 0)


def ipv4_fragments(datagram):
    """The later fragment holds what looks like a whole packet."""
    return [c.ipv4(datagram, c.udp(datagram)[:48], fragment=0x2000),
            c.ipv4(datagram, fragment=6)]


def ipv6_fragments(datagram):
    return [c.ipv6(datagram, struct.pack("!BxHI", 17, 1, 7) + c.udp(datagram)[:48], 44),
            c.ipv6(datagram, struct.pack("!BxHI", 17, 48, 7) + c.udp(datagram), 44)]


FRAMINGS = {
    "ethernet with a trailer": (c.ETHERNET, lambda d: [c.ethernet(c.ipv4(d)) + bytes(40)]),
    "vlan": (c.ETHERNET, lambda d: [c.ethernet(c.ipv6(d), b"\x81\0\0\5")]),
    "qinq": (c.ETHERNET, lambda d: [c.ethernet(c.ipv4(d), b"\x88\xa8\0\5\x81\0\0\6")]),
    "mpls": (c.ETHERNET, lambda d: [bytes(12) + b"\x88\x47\0\1\0\xff\0\2\1\xff" + c.ipv4(d)]),
    "pppoe": (c.ETHERNET, lambda d: [bytes(12) + b"\x88\x64\x11\0\0\1\0\0\0\x21" + c.ipv4(d)]),
    "cooked v1": (c.COOKED_V1, lambda d: [c.cooked_v1(c.ipv4(d))]),
    "cooked v2": (c.COOKED_V2, lambda d: [c.cooked_v2(c.ipv6(d))]),
    "forwarded, cooked v1": (c.COOKED_V1, lambda d: [c.cooked_v1(c.ipv4(d), kind)
                                                     for kind in (0, 4)]),
    "bridged, cooked v2": (c.COOKED_V2, lambda d: [c.cooked_v2(c.ipv4(d), *place)
                                                   for place in ((0, 2), (0, 3), (4, 4))]),
    "bsd loopback": (0, lambda d: [struct.pack("<I", 30) + c.ipv6(d)]),
    "openbsd loopback": (108, lambda d: [struct.pack("!I", 2) + c.ipv4(d)]),
    "ipv4 options": (228, lambda d: [c.ipv4(d, options=bytes([1] * 12))]),
    "ipv6 extensions": (229, lambda d: [extended_ipv6(d)]),
    "ipv4 fragments": (c.RAW, ipv4_fragments),
    "ipv6 fragments": (c.RAW, ipv6_fragments),
}


@pytest.mark.parametrize("name", FRAMINGS)
def test_every_framing_gives_the_same_figures(name, expected):
    link, frames_of = FRAMINGS[name]
    frames = [(datagram.time, frame) for datagram in DATAGRAMS for frame in frames_of(datagram)]
    records, log = c.observe(c.pcap(frames, link))
    assert c.summaries(records) == expected
    assert log == ""


@pytest.mark.parametrize("make", [
    c.pcapng,
    lambda frames: c.pcap(frames, nanoseconds=True),
    lambda frames: c.pcap(frames, order=">"),
    lambda frames: c.pcap(frames, snap=20 + 8 + 16),
], ids=["pcapng", "nanoseconds", "big-endian", "shortest snap length"])
def test_every_file_format_gives_the_same_figures(make, expected):
    assert c.summaries(c.observe(make(FRAMES))[0]) == expected


def test_stray_udp_is_no_flow_and_changes_nothing(expected):
    mixed = sorted([*DATAGRAMS, *c.stray_datagrams(2900)], key=lambda datagram: datagram.time)
    records, log = c.observe(c.pcap(c.raw_frames(mixed), snap=64))
    assert {record.get("flow") for record in records} == {"5eed0001"}
    assert c.summaries(records) == expected
    assert log == ""


@pytest.mark.parametrize("ip", [c.ipv4, c.ipv6])
def test_ecn_is_read_from_ip(ip):
    frames = [(d.time, ip(d, ecn=3 if d.from_server and d.time % 10**7 == 0 else 2))
              for d in DATAGRAMS]
    figures = c.summaries(c.observe(c.pcap(frames))[0])
    assert figures["ce upstream s2c ip"]["value"] == 0.1
    assert figures["ect0 upstream c2s ip"]["value"] == 1


def test_merged_packets_are_split(expected):
    records, log = c.observe(c.pcap(c.raw_frames(c.merged(DATAGRAMS))))
    for key in "loss upstream c2s seq", "loss upstream c2s q", "loss upstream s2c q":
        assert c.summaries(records)[key]["value"] == expected[key]["value"]
    assert log == ""


def test_merged_packets_that_were_cut_are_not_loss():
    batches = c.merged(c.marked_flow(lost=lambda number: False), most=7)
    records, log = c.observe(c.pcap(c.raw_frames(batches), snap=96))
    losses = [record for record in records if record.get("metric") == "loss"]
    assert losses and not [loss for loss in losses if loss["value"] > 0]
    assert "merged_cut" in c.warning_codes(records)
    assert "-s 0" in log


def test_blocks_keep_nanoseconds_through_jq():
    require_tools("jq")
    late = [(time + 123, frame) for time, frame in FRAMES]
    output = marktun("observe", "-", "--json", input=c.pcapng(late), text=False).stdout
    kept = run("jq", "-c", 'select(.type == "block" and .direction == "c2s")', input=output,
               text=False).stdout
    _, block, last = c.parse_records(kept)
    assert last["partial"] and not block["partial"]
    assert (block["block"], block["packets"]) == (c.START // 10**9 + 1, 990)
    assert round(block["first_offset"] * 1e9) == 123


def test_times_after_2038_are_read():
    later = c.marked_flow(500, start=3 * 10**18)
    records, _ = c.observe(c.pcap(c.raw_frames(later)))
    assert int(c.summaries(records)["loss upstream c2s seq"]["time"]) == 3 * 10**9


@pytest.mark.parametrize("capture, code", [
    (PLAIN[:-50], "truncated"),
    (c.pcapng(FRAMES)[:-5], "truncated"),
    (PLAIN + b"\x7f" * 100, "damaged"),
    (c.pcapng([*FRAMES, (2**64 - 1, FRAMES[0][1])]), "bad_time"),
], ids=["pcap cut", "pcapng cut", "garbage", "time"])
def test_a_damaged_file_gives_its_results_and_a_warning(capture, code):
    records, log = c.observe(capture)
    assert c.summaries(records)["loss upstream c2s seq"]["value"] == 0.01
    assert c.warning_codes(records) == {code}
    assert log.startswith("warning: ")


@pytest.mark.parametrize("capture, message", [
    (b"", "it is empty"),
    (b'{"type":"summary","time":1790000060.0}\n', "not a pcap or pcapng capture"),
    (lzma.compress(PLAIN[:99]), "compressed with xz"),
    (c.pcap(FRAMES, link=105), "its link type 105 "),
    (c.pcap([]), "no marked flow in 0 frames"),
    (c.pcap(c.raw_frames(c.stray_datagrams(5000))), "no marked flow in 5000 frames"),
    (c.pcap(FRAMES, snap=40), "snap length is too short"),
], ids=["empty", "text", "xz", "link", "no frames", "stray", "snap"])
def test_a_useless_capture_says_why(capture, message):
    records, log = c.observe(capture, status=1)
    assert message in log
    assert not c.summaries(records)


@pytest.mark.parametrize("arguments, status, message", [
    ([], 2, "give one input"),
    (["a.pcap", "-i", "lo"], 2, "give one input"),
    (["-", "--interval", "5"], 2, "needs a unit"),
    (["-", "--interval", "0"], 2, "less than 1ms"),
    (["-", "--decode", "quic:443=SXY"], 2, "unknown letter"),
    (["-", "--metrics", "9507"], 2, "--metrics '9507'"),
    (["absent.pcap"], 1, "cannot read absent.pcap: No such file"),
    (["absent-*"], 1, "no file matches"),
])
def test_bad_usage_names_its_cause(arguments, status, message):
    assert message in marktun("observe", *arguments, status=status).stderr


def test_intervals_follow_packet_time_and_the_point_is_the_file(tmp_path):
    path = tmp_path / 'ams "edge".pcap'
    path.write_bytes(PLAIN)
    records = c.parse_records(marktun("observe", path, "--json", "--interval", "500 ms").stdout)
    assert {record["point"] for record in records} == {'ams "edge"'}
    intervals = [record for record in records if record["type"] == "interval"
                 and (record["metric"], record["direction"], record["method"])
                 == ("loss", "c2s", "seq")]
    assert len(intervals) == 6
    assert round(sum(record["value"] * record["n"] for record in intervals)) == 30


def test_the_text_leads_with_the_answer():
    text = marktun("observe", "-", input=PLAIN, text=False).stdout.decode()
    lines = [" ".join(line.split()) for line in text.splitlines() if line]
    assert lines[0] == "Flow 5eed0001: client 192.0.2.1:40000, server 192.0.2.2:7000"
    assert lines[2] == "RTT 10.0 ms 30.0 ms 40.0 ms"
    assert lines[3].startswith("loss to server 1.00% ")
    assert lines[4] == "loss to client 0% 0% 0%"
    assert lines[5].startswith("The trouble is on the client's side: 1.00% of packets are lost")
    assert any(line.startswith("loss upstream c2s seq 1.00%") for line in lines[6:])
    assert "\033" not in text


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_colour_is_for_terminals_that_want_it(no_colour):
    screen, terminal = pty.openpty()
    marktun("observe", "-", input=c.pcap(FRAMES[:20]), text=False, stdout=terminal,
            env={**os.environ, "TERM": "xterm", "NO_COLOR": no_colour})
    assert (b"\033[" in os.read(screen, 4096)) == (not no_colour)
    os.close(screen)
    os.close(terminal)


def test_many_flows_take_a_row_each():
    flows = [d for flow in range(30) for d in c.marked_flow(50, flow=flow)]
    capture = c.pcap(c.raw_frames(sorted(flows, key=lambda datagram: datagram.time)))
    text = marktun("observe", "-", input=capture, text=False).stdout.decode()
    assert text.count("Flow ") == 20
    assert all(f"{flow:08x}" in text for flow in range(30))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_pipe_streams_and_a_signal_ends_it_with_a_summary(processes, number):
    observer = processes.start(MARKTUN, "observe", "-", "--json", stdin=subprocess.PIPE)
    observer.popen.stdin.write(PLAIN[:-10])
    observer.popen.stdin.flush()
    wait_until(lambda: '"interval"' in observer.log(), "an interval while the pipe is open")
    assert observer.stop(number) == 0
    observer.popen.stdin.close()
    records = c.parse_records(observer.log())
    assert c.summaries(records)["loss upstream c2s seq"]["value"] == 0.01


def test_tcp_spin_and_vec():
    def segment(datagram):
        spin = c.spin_at(datagram.time, datagram.from_server)
        edge = spin != c.spin_at(datagram.time - c.MILLISECOND, datagram.from_server)
        sequence = (datagram.time - c.START) // 1000
        return c.ports(datagram) + struct.pack("!IIBB6x", sequence, sequence,
                                               0x50 | spin << 3 | 6 * edge, 0x10)
    frames = [(d.time, c.ipv4(d, segment(d), protocol=6))
              for d in c.marked_flow(lost=lambda number: False)]
    figures = c.summaries(c.observe(c.pcap(frames), "--decode", f"tcp:{c.PORT}=SVV")[0])
    assert figures["rtt round_trip c2s vec"]["value"] == 0.040
    assert figures["rtt server_side both spin"]["value"] == 0.030


def test_quic_bits_that_are_noise_give_no_figures():
    generator = random.Random(2)
    noise = [d._replace(payload=bytes([0x40 | generator.getrandbits(6)]) + bytes(30))
             for d in DATAGRAMS]
    records, _ = c.observe(c.pcap(c.raw_frames(noise)), "--decode", f"quic:{c.PORT}=SQR")
    assert not [record for record in records if record.get("metric") in ("rtt", "loss")]
    assert any("noise" in code for code in c.warning_codes(records))


def spin_microseconds(figures, direction):
    figure = figures[f"rtt round_trip {direction} spin"]
    return figure["n"], *(round(figure[field] * 1e6) for field in ("min", "value", "max"))


def test_a_real_quic_capture_with_spin():
    capture = data_path("quic/v18_long_spin.pcap").read_bytes()
    figures = c.summaries(c.observe(capture, "--decode", "quic:4433=S--")[0])
    assert spin_microseconds(figures, "c2s") == (2, 17171, (17171 + 24787) // 2, 24787)
    assert spin_microseconds(figures, "s2c") == (3, 19410, 22208, 28557)


def test_a_real_quic_capture_with_q_and_r():
    capture = data_path("quic/titalia_qrloss.pcap").read_bytes()
    figures = c.summaries(c.observe(capture, "--decode", "quic:6121=SQR")[0])
    assert spin_microseconds(figures, "c2s") == (213, 20147, 25404, 38955)
    assert spin_microseconds(figures, "s2c") == (213, 20199, 25394, 34823)
    for key, lost, sent in [("upstream c2s q", 3, 704), ("upstream s2c q", 12, 4224),
                            ("three_quarters c2s r", 10, 704), ("three_quarters s2c r", 49, 3968)]:
        figure = figures[f"loss {key}"]
        assert (round(figure["value"] * figure["n"], 3), figure["n"]) == (lost, sent)
