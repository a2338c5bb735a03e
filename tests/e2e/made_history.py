"""Long history files, made up by the documented schema. The benchmark uses them too."""

import contextlib
import json
import math
import random
import shutil
import sqlite3
from pathlib import Path

STORED = Path(__file__).parents[1] / "release/history-1"
NOVEMBER = 1793491200  # 2026-11-01 00:00 UTC
HOUR, DAY = 3600, 86400


def encode_rtts(seconds):
    codes = [round(math.log(rtt * 1e6, 1.01)) for rtt in seconds]
    encoded, previous = bytearray(), 0
    for code in sorted(set(codes)):
        count = codes.count(code)
        value = 2 * (code - previous) + (count > 1)
        encoded += bytes([value & 127 | 128, value >> 7] if value > 127 else [value])
        encoded += bytes([count] * (count > 1))
        previous = code
    return bytes(encoded)


def bits(minute, spans):
    """The seconds of a minute that lie in any of the (start, end) spans."""
    mask = 0
    for start, end in spans:
        if start < minute + 60 and end > minute:
            mask |= (1 << min(end - minute, 60)) - (1 << max(start - minute, 0))
    return mask


class MadeHistory:
    """A file with the stored one's tables, and no rows but those that are added."""

    def __init__(self, path):
        self.path = shutil.copyfile(STORED / "client.db", path)
        self.database = sqlite3.connect(path)
        for table in "tunnels", "minutes", "faults", "routes":
            self.database.execute(f"DELETE FROM {table}")
        self.random = random.Random(1)
        self.faults = 0

    def add_tunnel(self, name, start, end, role="client", keys=None, rtt=0.040, jitter=0.002,
                   outages=(), stops=(), lossy=()):
        """Each second has 1,000 packets to the server and 100 back; `lossy` ones lose 2%."""
        keys = keys or (f"client of {name}", f"server of {name}")
        tunnel = self.database.execute("INSERT INTO tunnels VALUES (NULL, ?, ?, ?, ?, ?, 0)",
                                       (name, role, *keys, end)).lastrowid
        samples = [encode_rtts([rtt + self.random.expovariate(1 / jitter) for _ in range(60)])
                   for _ in range(64)]

        def row(minute):
            measured = bits(minute, [(start, end)]) & ~bits(minute, stops)
            unavailable = bits(minute, outages) & measured
            seconds, dark = measured.bit_count(), unavailable.bit_count()
            lost = 1000 * dark + 20 * (bits(minute, lossy) & measured & ~unavailable).bit_count()
            return (minute, tunnel, seconds, dark, measured if 0 < seconds < 60 else None,
                    unavailable if 0 < dark < 60 else None, 1000 * seconds, lost, 100 * seconds,
                    100 * dark, round(rtt * 1e6),
                    self.random.choice(samples) if dark < seconds else b"")
        rows = (values for values in map(row, range(start - start % 60, end, 60)) if values[2])
        self.database.executemany(f"INSERT INTO minutes VALUES ({', '.join('?' * 12)})", rows)
        self.database.execute("UPDATE proxy SET last_seen = ?", (end,))
        return tunnel

    def add_fault(self, tunnels, start, end, kind="loss", links=(), **fields):
        self.faults += 1
        record = {"type": "fault", "id": str(self.faults), "kind": kind, "start": start,
                  **({"end": end} if end else {}), "cause": "path", "tunnels": tunnels,
                  "direction": "out", "sent": 10000, "lost": 200, "hit_traffic": True,
                  "finding": "link" if links else "unplaced", "links": links, "text": "...",
                  **fields}
        self.database.execute("INSERT INTO faults VALUES (1, ?, ?, ?, 0, ?)",
                              (self.faults, start, end, json.dumps(record)))

    def add_route(self, tunnel, time, old, new):
        self.database.execute("INSERT INTO routes VALUES (?, ?, 'c2s', 0, 0, ?, ?)",
                              (time, tunnel, old, new))

    def compact(self):
        """Afterwards: lays the rows out in the order of time, as a proxy writes them."""
        with contextlib.closing(sqlite3.connect(self.path)) as database:
            database.execute("VACUUM")

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.database.commit()
        self.database.close()
