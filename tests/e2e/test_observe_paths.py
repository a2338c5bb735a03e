"""`observe` stays readable with the many flows of one tunnel."""

import random
import struct

import captures as c
from harness import marktun

FIRST_PORT = 41000


def losses(path, count):
    """Evenly spaced loss that begins with a heavy load would be a policer's, and so no fault."""
    if path:
        return set(range(5, count, 10 + path))
    return set(random.Random(1).sample(range(count), count // 10))


def paths(count, lossy=(), client=b"\xc0\0\2\1", first_flow=1):
    """The first carries the traffic, and the others a twentieth of it."""
    frames = []
    for path in range(count):
        every = 20 if path else 1
        missing = losses(path, 3000 // every) if path in lossy else set()
        for number in range(3000 // every):
            time = c.START + number * every * c.MILLISECOND + path * 1000
            for from_server in False, True:
                if not from_server and number in missing:
                    continue
                at = time + 10 * c.MILLISECOND * from_server
                marks = (c.SERVER * from_server | c.SPIN * c.spin_at(at, from_server)
                         | c.L * (not from_server and number - 3 in missing))
                frame = bytearray(c.ipv4(c.Datagram(at, from_server, c.data_packet(
                    number, marks, c.SPIN | c.L, 32, first_flow + path))))
                struct.pack_into("4s", frame, 12 + 4 * from_server, client)
                struct.pack_into("!H", frame, 20 + 2 * from_server, FIRST_PORT + path)
                frames.append((at, bytes(frame)))
    return frames


def text_of(frames, *options, **run_options):
    result = marktun("observe", "-", *options, input=c.pcap(sorted(frames)), text=False,
                     **run_options)
    return (result.stdout + result.stderr).decode()


def test_64_flows_take_one_table_and_one_verdict():
    text = text_of(paths(64, lossy=(7, 3)))
    lines = text.splitlines()
    assert len(lines) < 85 and max(map(len, lines)) <= 100
    lines = lines[lines.index("64 flows: client 192.0.2.1, server 192.0.2.2:7000"):]
    ports = [line.split()[0] for line in lines[4:68]]
    assert ports[:4] == ["41003", "41007", "*41000", "41001"] and len(set(ports)) == 64
    sentence = " ".join(text.split())
    assert ("2 of the 64 flows have trouble: client ports 41003, 41007. The busiest flow is not "
            "among them. Port 41003 is the worst. The trouble is on the client's side") in sentence


def test_the_verdict_tells_a_shared_fault_and_no_fault():
    shared = text_of(paths(8, lossy=range(8)))
    assert "All 8 flows have trouble" in shared and shared.count("Incident ") == 1
    assert "No trouble seen on any of the 8 flows." in text_of(paths(8))


def test_an_interval_takes_two_rows():
    rows = [line for line in text_of(paths(64, lossy=(3,)), "--interval", "1s").splitlines()
            if line.startswith("14:13:22 ")]
    assert [row.split()[1] for row in rows] == ["00000001", "00000004"]
    assert rows[0].endswith("busiest of 64") and rows[1].endswith("worst of 1 in trouble")


def test_other_flows_and_a_chosen_one_are_shown_in_full():
    other = paths(1, client=b"\xc0\0\2\7", first_flow=0x99)
    mixed = paths(8) + other
    assert text_of(other) in text_of(mixed)
    assert text_of(mixed, "--flow", "00000001") == text_of(paths(1))
    assert text_of(paths(2)).count("Flow ") == 2
    assert "has no flow 77" in text_of(mixed, "--flow", "77", status=1)
    assert "--flow 'x'" in text_of([], "--flow", "x", status=2)


def test_records_keep_every_flow():
    records, _ = c.observe(c.pcap(sorted(paths(64))))
    assert len([record for record in records if record["type"] == "flow"]) == 64
