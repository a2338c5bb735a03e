"""Runs marktun and other tunnels in turn between two network namespaces, and compares them.

The tables go to stdout as Markdown, and progress to stderr. A missed target is a result, so the
exit status is 1 only if a measurement could not be taken.
"""

import argparse
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tables
from lab import BenchError, Lab, Wan
from peers import ALL_PEERS
from rows import ROWS

USUAL_REPEATS = 5
BYSTANDER_REPEATS = 2  # of a case on which no verdict can turn
SMOKE_DIVISOR = 32


def some_of(names):
    def parse(text):
        for word in text.split(","):
            if word not in names:
                raise argparse.ArgumentTypeError(f"'{word}' is not one of {', '.join(names)}")
        return text.split(",")
    return parse


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def parse_options():
    names = [row.name for row in ROWS]
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    add = parser.add_argument
    add("--build", type=Path, default=Path("build"), metavar="DIR", help="the CMake build folder")
    add("--rows", type=some_of(names), default=names, metavar="A,B", help=", ".join(names))
    add("--peers", type=some_of(list(ALL_PEERS)), metavar="A,B", help=", ".join(ALL_PEERS))
    add("--repeats", type=positive, metavar="N",
        help=f"runs of every case (usually {USUAL_REPEATS} of those that can decide a verdict)")
    add("--seconds", type=positive, metavar="N", help="length of each timed run")
    add("--set", action="append", default=[], metavar="KEY=VALUE",
        help="add a setting to marktun's tunnels")
    add("--perf", type=Path, metavar="DIR", help="profile each proxy into DIR/ROW-CASE-END.data")
    add("--smoke", action="store_true", help="only check, briefly, that every row and peer runs")
    options = parser.parse_args()
    options.build = options.build.resolve()
    options.scaled = (lambda size: max(size // SMOKE_DIVISOR, 1)) if options.smoke else int
    if options.smoke:
        options.repeats = options.seconds = 1
    if os.geteuid() != 0:
        parser.error("it needs root, to make network namespaces")
    if not (options.build / "marktun").exists():
        parser.error(f"{options.build}/marktun does not exist: build it first")
    return options


def chosen_cases(row, options):
    if not set(row.cases) <= set(ALL_PEERS):
        return list(row.cases)[-1:] if options.smoke else list(row.cases)
    if options.peers:
        return [case for case in row.cases if case in options.peers]
    if options.smoke and not row.smoke_all:
        return ["marktun"]
    return list(row.usual or row.cases)


def measure(row, case, repeat, options):
    argument = row.cases[case]
    wan = argument if isinstance(argument, Wan) else row.wan
    with Lab(options, re.sub(r"\W+", "-", f"{row.name} {case}"), wan, seed=repeat + 1) as lab:
        return row.measure(lab, argument)


def run_row(row, options, failures):
    """The cases take turns, so that a slow spell of the machine falls on all of them."""
    results = {}
    for repeat in range(options.repeats or (1 if row.steady else USUAL_REPEATS)):
        for case in chosen_cases(row, options):
            if repeat >= BYSTANDER_REPEATS and not options.repeats and not any(
                    tables.may_decide(target, case, results) for target in row.targets):
                continue
            start = time.monotonic()
            try:
                figures = measure(row, case, repeat, options)
                outcome = ", ".join(tables.quantity(figures[name], name) for name in figures)
            except (BenchError, OSError, subprocess.TimeoutExpired) as error:
                figures, outcome = {}, f"FAILED: {error}"
                failures.append(f"{row.name} ({case})")
            for name, value in figures.items():
                results.setdefault(case, {}).setdefault(name, []).append(value)
            print(f"{row.name:14}{case:14}{time.monotonic() - start:5.1f} s  {outcome}",
                  file=sys.stderr)
    return results


def main():
    options = parse_options()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit("interrupted"))  # unwinds, and so cleans up
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    if options.perf:
        options.perf.mkdir(parents=True, exist_ok=True)
    rows = [row for row in ROWS if row.name in options.rows]
    failures = []
    with tempfile.TemporaryDirectory(prefix="marktun-bench-") as scratch:
        options.scratch = Path(scratch)
        results = {row.name: run_row(row, options, failures) for row in rows}
    text = tables.markdown(rows, results)
    if options.smoke:
        text = f"smoke: {sum(map(len, results.values()))} passed, {len(failures)} failed"
    print(text)
    if failures:
        sys.exit("these could not be measured: " + ", ".join(failures))


if __name__ == "__main__":
    main()
