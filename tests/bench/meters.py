"""What running processes cost: instructions, processor time and memory."""

import contextlib
import functools
import os
import re
import signal
from pathlib import Path

from lab import BenchError, run

EVENT = "instructions:u"


def processor_seconds(processes):
    """User and kernel time of all their threads, from the scheduler's nanosecond count."""
    return sum(int(path.read_text().split()[0]) for process in processes
               for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def family_seconds(processes):
    """The same with their descendants, and with threads and children that have ended. It is
    counted in hundredths of a second."""
    parents, ticks = {}, {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            pid = int(path.parent.name)
            parents[pid], ticks[pid] = int(fields[1]), sum(map(int, fields[11:15]))
    family = [process.pid for process in processes]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == member]
    return sum(ticks.get(pid, 0) for pid in family) / os.sysconf("SC_CLK_TCK")


def resident_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(re.search(r"VmRSS:\s*(\d+)", status)[1])


class PerfStat:
    name = "perf stat"

    def __init__(self, lab):
        self.lab = lab
        self.wrapper = ()

    def start(self, processes):
        self.perf = self.lab.start("perf", "stat", "-x,", "-I", 100, "-e", EVENT, "-p",
                                   ",".join(str(process.pid) for process in processes))
        self.perf.wait_for_text(EVENT)

    def stop(self):
        self.perf.stop(signal.SIGINT)
        return sum(map(float, re.findall(r"^[\s\d.]+,([\d.]+),", self.perf.output(), re.M)))


class Callgrind:
    name = "callgrind"

    def __init__(self, lab):
        self.folder = lab.folder
        self.prefix = f"--vgdb-prefix={lab.folder}/vgdb"
        self.wrapper = ("valgrind", "--quiet", "--tool=callgrind", self.prefix,
                        f"--callgrind-out-file={lab.folder}/callgrind.%p")

    def command(self, word):
        for process in self.processes:
            run("vgdb", self.prefix, f"--pid={process.pid}", word)

    def start(self, processes):
        self.processes = processes
        self.command("zero")

    def stop(self):
        self.command("dump")
        dumps = [self.folder / f"callgrind.{process.pid}.1" for process in self.processes]
        return sum(int(re.search(r"^totals: (\d+)", dump.read_text(), re.M)[1]) for dump in dumps)


@functools.lru_cache(maxsize=None)
def instruction_meter():
    """The class that counts user-space instructions here. Virtual machines often lack counters."""
    with contextlib.suppress(OSError, BenchError):
        counts = run("perf", "stat", "--log-fd", 1, "-x,", "-e", EVENT, "true")
        if re.search(r"^\d+,", counts, re.M):
            return PerfStat
    return Callgrind
