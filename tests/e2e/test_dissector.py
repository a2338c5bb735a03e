"""The Wireshark dissector reads what our own decoder reads."""

import os
import random
import shutil
import tempfile
from collections import Counter

import pytest

import captures as c
from harness import SOURCE, require_feature, require_tools, run

BITS = {"spin": 0x2000, "vec": 0x1800, "delay": 0x400, "t": 0x200, "q": 0x100, "l": 0x80,
        "r": 0x40, "e": 0x20, "ect0": 0x10, "ect1": 0x8, "colour": 0x4, "double": 0x2}
NOBODY = 65534


def dissect(datagrams, fields, *options, snap=262144):
    """For each field, its values in the order of the packets."""
    require_tools("tshark")
    # Wireshark may run no Lua as root, and another user may not be able to enter the checkout.
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
    columns = [word for field in fields for word in ("-e", field)]
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        script = shutil.copy(SOURCE / "etc" / "wireshark" / "marktun.lua", folder)
        os.chmod(script, 0o644)
        result = run("tshark", "-n", "-X", f"lua_script:{script}", "-r", "-", "-T", "fields",
                     "-E", "aggregator=;", *columns, "-e", "_ws.lua.error", *options,
                     input=c.pcap(c.raw_frames(datagrams), snap=snap), text=False,
                     cwd=folder, env={"PATH": os.environ["PATH"], "HOME": folder}, **user)
    assert b"Lua" not in result.stderr
    rows = [line.split("\t") for line in result.stdout.decode().splitlines()]
    assert not any(row[-1] for row in rows)
    return [[value for row in rows for value in row[index].split(";") if value]
            for index in range(len(fields))]


def numbers(datagrams, names, **options):
    columns = dissect(datagrams, [f"marktun.{name}" for name in names], **options)
    return [[int(value, 0) for value in column] for column in columns]


def test_every_field_is_read_from_its_place():
    generator = random.Random(3)
    marks = [generator.getrandbits(16) for _ in range(200)]
    datagrams = [c.Datagram(c.START, False, c.data_packet(2**32 - 1 - index, word, 0x3FFE,
                                                          size=32 + index, sizes=0xF9))
                 for index, word in enumerate(marks)]
    masks = {**BITS, "server": 0x8000, "key_phase": 0x4000}
    names = [*masks, "number", "length", "flow", "q_log2", "period"]
    columns = dict(zip(names, numbers(datagrams, names)))
    for name, mask in masks.items():
        assert columns[name] == [(word & mask) // (mask & -mask) for word in marks], name
    assert columns["number"] == [2**32 - 1 - index for index in range(200)]
    assert columns["length"] == list(range(32, 232))
    assert (columns["flow"][0], columns["q_log2"][0], columns["period"][0]) == (c.FLOW, 15, 9)


@pytest.mark.parametrize("merge, snap", [(list, 44), (c.merged, 262144)], ids=["cut", "merged"])
def test_it_agrees_with_observe(merge, snap):
    require_feature("pcap")
    datagrams = merge(c.marked_flow(1000))
    senders, packet_numbers, flows = numbers(datagrams, ["server", "number", "flow"], snap=snap)
    records, _ = c.observe(c.pcap(c.raw_frames(datagrams), snap=snap))
    (flow,) = [record for record in records if record["type"] == "flow"]
    assert Counter(senders) == {0: flow["packets_c2s"], 1: flow["packets_s2c"]}
    assert set(flows) == {int(flow["flow"], 16)}
    sent = [number for number, server in zip(packet_numbers, senders) if not server]
    loss = c.summaries(records)["loss upstream c2s seq"]
    assert loss["value"] == pytest.approx(1 - len(sent) / (max(sent) + 1))


def test_the_info_column_leaves_out_grease_and_other_traffic():
    generator = random.Random(4)
    payloads = [c.data_packet(7, 0xBFFE, enabled=0x3900), b"\x08" + bytes(99), b"", b"\x0b" * 9,
                *(b"\x0b" + generator.randbytes(60) for _ in range(100))]
    datagrams = [c.Datagram(c.START, False, payload) for payload in payloads]
    info, losses = dissect(datagrams, ["_ws.col.Info", "marktun.l"], "-Y", "marktun")
    assert info == ["Flow 5eed0001 s2c #7 S V3 Q", "Handshake, cookie or path-MTU probe"]
    assert losses == []
