"""A capture that is merely repackaged gives the same records, and what cannot be read is named."""

import gzip
import os
import pty
import random
import struct
import subprocess

import pytest

import captures as c
import wrappings as w
from harness import MARKTUN, data_path, marktun, require_feature, require_tools, run

DATAGRAMS = [d._replace(time=d.time + 7000 * d.from_server + d.time // 10**6 % 5 * 1000)
             for d in c.marked_flow(1200)]
FRAMES = c.raw_frames(DATAGRAMS)
PLAIN = c.pcap(FRAMES)


def records_of(*inputs, log="", **options):
    result = marktun("observe", *inputs, "--json", "--point", "p", text=False, **options)
    assert log in result.stderr.decode() if log else not result.stderr
    return [record for record in c.parse_records(result.stdout) if "flow" in record]


@pytest.fixture(scope="module")
def plain():
    records = records_of("-", input=PLAIN)
    assert c.summaries(records)["loss upstream c2s seq"]["value"] == 0.01
    return records


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in files]


def zstd(content, *options):
    require_feature("zstd")
    require_tools("zstd")
    return run("zstd", "-c", *options, input=content, text=False).stdout


def gzipped(content):
    require_feature("zlib")
    return gzip.compress(content, 1)


WRAPPINGS = {**{name: (c.RAW, *mirror) for name, mirror in w.MIRRORS.items()}, **w.LINKS}


@pytest.mark.parametrize("name", WRAPPINGS)
def test_mirrors_and_links_are_unwrapped(name, plain):
    link, _, wrap = WRAPPINGS[name]
    capture = c.pcap([(time, wrap(frame)) for time, frame in FRAMES], link)
    assert records_of("-", input=capture) == plain


def test_tshark_finds_the_same_packet_in_each_wrapping():
    require_tools("tshark")
    # tshark does not look into this frame type.
    wrappings = [WRAPPINGS[name] for name in WRAPPINGS if name != "erspan 3, ip"]
    file = w.Pcapng()
    blocks = [file.section()] + [file.interface(link) for link, _, _ in wrappings]
    blocks += [file.packet(index, FRAMES[0][0], wrap(FRAMES[0][1]))
               for index, (_, _, wrap) in enumerate(wrappings)]
    rows = run("tshark", "-r", "-", "-d", "udp.port==10800,vxlan", "-d", "udp.port==4754,gre",
               "-d", "mpls.label==32,pwethcw", "-o", "ip.defragment:false",
               "-T", "fields", "-E", "occurrence=l",
               "-e", "frame.protocols", "-e", "ip.src", "-e", "udp.dstport",
               input=b"".join(blocks), text=False).stdout.decode().splitlines()
    assert len(rows) == len(wrappings)
    for row, (_, protocol, _) in zip(rows, wrappings):
        protocols, *inner = row.split("\t")
        assert protocol in protocols and inner == ["192.0.2.1", str(c.PORT)], row


def test_nflog_in_either_byte_order_counts_a_packet_at_two_hooks_once(plain):
    frames = [(time, w.nflog(frame, ">", hook)) for time, frame in FRAMES for hook in (0, 4)]
    assert records_of("-", input=c.pcap(frames, w.NFLOG, order=">")) == plain


@pytest.mark.parametrize("port", [4754, 4789, 6081, 37008])
def test_a_tunnel_on_a_mirrors_port_is_still_a_tunnel(port, plain, monkeypatch):
    monkeypatch.setattr(c, "PORT", port)
    records = records_of("-", input=c.pcap(c.raw_frames(DATAGRAMS)))
    assert c.summaries(records) == c.summaries(plain)


def test_pcapng_with_any_mix_of_interfaces_and_sections(plain):
    kinds = [(c.RAW, 6, 44, 0, bytes), (c.ETHERNET, 9, 128, 0, c.ethernet),
             (c.RAW, 12, 200, c.START // 10**9, w.vxlan),
             (w.PPP, 128 + 40, 64, c.START // 10**9 - 5, lambda packet: b"\x21" + packet)]
    generator, blocks = random.Random(1), []
    for order, frames in ("<", FRAMES[:999]), (">", FRAMES[999:]):
        file = w.Pcapng(order)
        generator.shuffle(kinds)
        blocks += [file.section(), *(file.interface(*kind[:4]) for kind in kinds),
                   file.block(0x0A, bytes(3_000_000))]
        for time, frame in frames:
            index = generator.randrange(len(kinds))
            blocks.append(file.packet(index, time, kinds[index][4](frame)))
        blocks.append(file.statistics(0, 0, 2**64 - 1))
    assert records_of("-", input=b"".join(blocks)) == plain


@pytest.mark.parametrize("kind", ["pcapng", "modpcap", "nsecpcap"])
def test_files_that_editcap_writes(kind, plain):
    require_tools("editcap")
    capture = run("editcap", "-F", kind, "-", "-", input=PLAIN, text=False).stdout
    assert records_of("-", input=capture) == plain


@pytest.mark.parametrize("pack", [
    gzipped, zstd,
    lambda data: gzipped(data[:5001]) + gzipped(data[5001:]) + bytes(512),
    lambda data: struct.pack("<III", 0x184D2A50, 4, 0) + zstd(data[:3]) + zstd(data[3:], "--long"),
], ids=["gzip", "zstd", "gzip members", "zstd frames"])
def test_compression_is_told_by_content(pack, plain, tmp_path):
    path, = write(tmp_path, {"tap.pcap": pack(PLAIN)})
    assert records_of(path) == records_of("-", input=path.read_bytes()) == plain


@pytest.mark.parametrize("pack", [gzipped, zstd])
def test_a_packed_file_that_is_cut_or_corrupt_says_so(pack):
    packed = pack(PLAIN)
    for capture, code in (packed[:-2], "truncated"), (packed[:-4] + b"junk", "damaged"):
        assert code in c.warning_codes(c.observe(capture, status=None)[0])


@pytest.mark.parametrize("pack", [gzipped, zstd])
@pytest.mark.parametrize("command, head", [
    ("observe", c.pcapng([]) + struct.pack("<II", 0x0A, 2**31)), ("report", b"\n"),
    ("observe", c.pcap([]))], ids=["one block", "records", "empty frames"])
def test_a_decompression_bomb_costs_bounded_memory(pack, command, head, tmp_path):
    if os.environ.get("MARKTUN_SANITIZED") == "ON":
        pytest.skip("ASan needs the address space")
    path, = write(tmp_path, {"bomb": pack(head) + pack(bytes(2**20)) * 96})
    result = run("prlimit", f"--data={48 * 2**20}", MARKTUN, command, path, status=1)
    assert "memory" not in result.stderr and "flow" in result.stderr


def test_a_zstd_window_that_is_too_large_is_refused():
    assert "over 128 MiB" in c.observe(zstd(PLAIN, "--long=30"), status=1)[1]


def test_a_rotated_set_in_any_order_is_one_point(plain, tmp_path):
    files = {f"ams-{start}.pcap": (c.pcap, c.pcapng)[start % 2](FRAMES[start:][:7])
             for start in range(0, len(FRAMES), 7)}
    paths = write(tmp_path / "set", {**files, "ams-new.pcap": b""})
    random.Random(1).shuffle(paths)
    few_descriptors = run("prlimit", "--nofile=16", MARKTUN, "observe", "--json", *paths).stdout
    assert c.parse_records(few_descriptors) == [{**record, "point": "ams"} for record in plain]
    assert records_of(tmp_path / "set") == records_of(tmp_path / "set/a*") == plain


def by_direction(from_server):
    return c.raw_frames(d for d in DATAGRAMS if d.from_server == from_server)


def test_a_file_or_pipe_for_each_direction_is_one_point(plain, tmp_path):
    paths = write(tmp_path, {"in": c.pcap(by_direction(False)),
                             "out": c.pcapng(by_direction(True))})
    assert records_of(*paths) == records_of(paths[1], "-", input=paths[0].read_bytes()) == plain


def test_files_that_overlap_count_each_packet_once(plain, tmp_path):
    paths = write(tmp_path, {"a": c.pcap(FRAMES[:1500]), "b": c.pcap(FRAMES[1000:])})
    assert records_of(*paths, log="repeats 500 packets") == plain


def test_the_bad_file_of_a_set_is_named(tmp_path):
    paths = write(tmp_path, {"a": c.pcap(FRAMES[:99])[:-1], "b": c.pcap(FRAMES[99:]), "c": b"text"})
    assert "The file a is truncated" in marktun("observe", *paths[:2]).stderr
    assert f"{paths[2]}: it is not a pcap" in marktun("observe", *paths, status=1).stderr


def test_report_takes_folders_globs_and_packed_records(tmp_path):
    frames = c.raw_frames(c.marked_flow(4000))
    sent = c.raw_frames(c.marked_flow(4000, lambda number: False))
    near, far = write(tmp_path, {"near.pcap": c.pcap(sent), "far.pcap": c.pcap(frames)})

    def report(*points, **options):
        return marktun("report", "--json", *points, text=False, **options).stdout

    write(tmp_path / "far", {"far-1": zstd(c.pcap(frames[5000:])), "far-0": b"",
                             "far-2": gzipped(c.pcapng(frames[:5000])), ".hidden": b"junk"})
    assert (report(near, tmp_path / "far") == report(near, tmp_path / "far/far-*")
            == report(near, far))

    lines = marktun("observe", far, "--json", text=False).stdout.splitlines(keepends=True)
    whole, = write(tmp_path, {"far.jsonl": b"".join(lines)})
    write(tmp_path / "logs", {"r": b"".join(lines[40:]), "r.1.gz": gzipped(b"".join(lines[:40]))})
    assert (report(near, tmp_path / "logs") == report(near, "-", input=zstd(b"".join(lines)))
            == report(near, whole))

    packed = tmp_path / "logs/r.1.gz"
    assert "would overwrite" in marktun("report", near, "--html", packed, status=2).stderr
    write(tmp_path / "logs", {"z.pcap": PLAIN})
    assert "give one kind" in marktun("report", near, tmp_path / "logs", status=1).stderr


@pytest.mark.parametrize("turn", [3 * c.MILLISECOND, 250 * c.MILLISECOND, 10**9])
@pytest.mark.parametrize("interface_of", [lambda d: d.from_server, lambda d: d.payload[15] % 3],
                         ids=["by direction", "by packet"])
def test_interfaces_that_were_written_in_turns(turn, interface_of, plain):
    written = sorted(DATAGRAMS, key=lambda d: (d.time // turn, interface_of(d)))
    assert records_of("-", input=c.pcap(c.raw_frames(written))) == plain


def test_frames_in_any_order_within_the_window(plain):
    assert records_of("-", input=c.pcap(random.Random(1).sample(FRAMES, len(FRAMES)))) == plain


@pytest.mark.parametrize("link, wrap, name", [
    (c.RAW, lambda p: w.outer_ipv4(50, p), "IP protocol 50 (IPsec ESP)"),
    (c.RAW, lambda p: w.in_udp(6343, bytes(40) + p), "UDP port 6343 (sFlow, which is sampled)"),
    (c.RAW, lambda p: w.in_gre(0, 0x883E, p), "EtherType 0x883e"),
    (c.RAW, lambda p: w.tzsp(p, 18), "TZSP encapsulation 18 (IEEE 802.11)"),
    (c.RAW, lambda p: w.erspan_3(p, 7), "ERSPAN frame type 7"),
    (c.RAW, lambda p: w.nested(p, 9), "mirrors nested more than 8 deep"),
    (c.RAW, lambda p: w.vxlan(p)[:60], "headers that the snap length cut off"),
    (c.ETHERNET, lambda p: bytes(12) + b"\x88\xe5" + p, "EtherType 0x88e5 (MACsec)"),
    (w.PPP, lambda p: b"\0\xfd" + p, "PPP protocol 0x00fd"),
    (127, bytes, "link type 127"),
])
def test_what_cannot_be_read_is_named(link, wrap, name):
    capture = c.pcapng([(time, wrap(frame)) for time, frame in FRAMES[:50]], link)
    assert f"50 frames of {name}" in c.observe(capture, status=1)[1]


def test_an_interface_of_an_unknown_kind_leaves_the_others_readable(plain):
    file = w.Pcapng()
    blocks = [file.section(), file.interface(c.RAW), file.interface(189),
              file.packet(1, FRAMES[0][0], bytes(48)),
              *(file.packet(0, *frame) for frame in FRAMES)]
    assert records_of("-", input=b"".join(blocks), log="1 frame of link type 189") == plain


def test_a_large_file_shows_progress_only_on_a_terminal(tmp_path):
    path, = write(tmp_path, {"large": c.pcapng(FRAMES) + w.Pcapng().block(0x0A, bytes(2**25))})
    assert marktun("observe", path).stderr == ""
    for command in "observe", "report":
        screen, terminal = pty.openpty()
        subprocess.run([MARKTUN, command, path], stdout=subprocess.DEVNULL, stderr=terminal,
                       env={**os.environ, "TERM": "xterm"}, timeout=60)
        shown = os.read(screen, 4096)
        assert shown.startswith(b"reading: 0% of 32.") and b"\r\033[K" in shown
        os.close(screen)
        os.close(terminal)


@pytest.mark.parametrize("name", ["batched.pcap", "vxlan.pcap", "two-interfaces.pcapng"])
def test_a_real_capture_repackaged(name):
    assert records_of(data_path(f"cases/tap-{name}")) == records_of(data_path("cases/tap.pcap"))


@pytest.mark.parametrize("order", "<>")
def test_nflog_frames_that_were_read_in_batches_keep_their_own_times(order, plain):
    frames = [(time - time % 10**9 + 10**9, w.nflog(frame, order, time=time))
              for time, frame in FRAMES]
    assert records_of("-", input=c.pcap(frames, w.NFLOG)) == plain


def test_a_real_nflog_capture():
    path = data_path("cases/nflog.pcap")
    rtt = c.summaries(records_of(path))["rtt round_trip c2s best"]
    assert rtt["value"] == pytest.approx(0.0408, abs=0.0002)
    assert "No trouble" in marktun("observe", path).stdout


def in_big_endian_ethernet(frames):
    return c.pcap([(time, c.ethernet(frame)) for time, frame in frames], c.ETHERNET, order=">",
                  nanoseconds=True)


@pytest.mark.parametrize("first", [c.pcap, c.pcapng])
@pytest.mark.parametrize("second", [c.pcap, c.pcapng, in_big_endian_ethernet])
def test_captures_that_were_appended_to_one_file(first, second, plain):
    assert records_of("-", input=first(FRAMES[:900]) + second([]) + second(FRAMES[900:])) == plain
