"""Measurements of the observer: its speed on large captures, and its accuracy at full speed."""

import json
import random
import struct
import subprocess
import time

from lab import DEVICE, PATIENCE, BenchError
from peers import CARRIER, LOOPBACK, Marktun
from speed import seconds
from traffic import BULK_PORT, Iperf

SNAP_LENGTH = 128
FILE_HEADER_SIZE, RECORD_HEADER_SIZE, TIME_SIZE = 24, 16, 8
FLOW_OFFSET = RECORD_HEADER_SIZE + 14 + 20 + 8 + 8  # Ethernet, IPv4, UDP, the clear header


def capture_bulk_transfer(lab, path, packets):
    lab.split_merged_packets()
    proxies = Marktun(lab, [BULK_PORT])
    tcpdump = lab.server.start("tcpdump", "-i", DEVICE, "-Z", "root", "-B", 262144, "-c", packets,
                               "-s", SNAP_LENGTH, "-w", path, "ip and udp[8] = 0x0b")
    tcpdump.wait_for_text("listening on")
    iperf = Iperf(lab).start(LOOPBACK, 2 * PATIENCE)
    tcpdump.finish(PATIENCE)
    for process in (iperf.client, *proxies.ends):
        process.stop()


def spread_over_flows(source, target, flows):
    """Keeps the capture's times and size, but lets many flows take turns to replay its start."""
    data = source.read_bytes()
    starts = [FILE_HEADER_SIZE]
    while starts[-1] < len(data):
        size, = struct.unpack_from("=I", data, starts[-1] + TIME_SIZE)
        starts.append(starts[-1] + RECORD_HEADER_SIZE + size)
    names = [struct.pack("!I", name) for name in random.Random(1).sample(range(1, 2 ** 32), flows)]
    with open(target, "wb") as output:
        output.write(data[:FILE_HEADER_SIZE])
        for turn in range((len(starts) - 1) // flows):
            record = data[starts[turn]:starts[turn + 1]]
            before, after = record[TIME_SIZE:FLOW_OFFSET], record[FLOW_OFFSET + 4:]
            output.writelines(data[start:start + TIME_SIZE] + before + name + after for start, name
                              in zip(starts[turn * flows:(turn + 1) * flows], names))


def milliseconds_to_run(*command):
    start = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        raise BenchError(f"{command[0]} failed: {done.stderr}")
    return 1e3 * (time.perf_counter() - start)


def read_capture(lab, flows):
    """Against `tcpdump -r FILE -w -`, on 2 million packets of a real transfer cut to 128 bytes."""
    options = lab.options
    real = options.scratch / "bulk.pcap"
    if not real.exists():
        capture_bulk_transfer(lab, lab.folder / real.name, options.scaled(2_000_000))
        (lab.folder / real.name).rename(real)
    path = real if flows == 1 else options.scratch / f"{flows}.pcap"
    if not path.exists():
        spread_over_flows(real, path, options.scaled(flows))
    return {"ms tcpdump": milliseconds_to_run("tcpdump", "-Z", "root", "-r", path, "-w", "-"),
            "ms": milliseconds_to_run(options.build / "marktun", "observe", path)}


def real_loss(lab):
    """The share of the client's data packets that the kernel says never reached the server."""
    listing = json.loads(lab.server.run("nft", "--json", "list", "counters"))["nftables"]
    counted = {item["counter"]["name"]: item["counter"]["packets"]
               for item in listing if "counter" in item}
    udp = dict(zip(*(row for row in lab.server.net_table("snmp") if row[0] == "Udp:")))
    backlog = lab.client.device_statistics()["tx"]["dropped"]
    lost = counted["dropped"] + int(udp["RcvbufErrors"]) + backlog
    if not lost:
        raise BenchError("nothing was dropped, so there is nothing to compare")
    return lost / (counted["arrived"] + backlog)


def loss_at_full_speed(lab, _):
    """The built-in observer's loss against the kernel's count of drops: 0.5% by nftables, plus any
    overflow of the socket. The veth splits GSO packets, so that each can be counted."""
    lab.split_merged_packets()
    data = f"udp dport {CARRIER} @th,64,8 0x0b"
    lab.server.run("nft", "-f", "-", stdin=f"""table ip bench {{
        counter arrived {{}}
        counter dropped {{}}
        chain input {{
            type filter hook input priority 0
            {data} counter name arrived
            {data} numgen random mod 200 0 counter name dropped drop
        }}
    }}""")
    proxies = Marktun(lab, [BULK_PORT], settings=["observe = yes"], records=True)
    rate = Iperf(lab).start(LOOPBACK, seconds(lab, 4)).rate()
    measured = {record["method"]: record["value"] for record in proxies.stop_and_read_records()
                if (record["type"], record.get("metric"), record.get("direction"))
                == ("summary", "loss", "c2s") and record["span"] in ("upstream", "end_to_end")}
    truth = real_loss(lab)
    figures = {"Gbit/s": rate / 1e9, "% lost": 100 * truth}
    for method in ("seq", "q", "l"):
        if method not in measured:
            raise BenchError(f"the proxy recorded no loss by method {method}")
        figures[f"% off by {method}"] = 100 * abs(measured[method] / truth - 1)
    return figures
