"""Reads every statement that a proxy makes of its faults, and holds each to the truth."""

import json
import time
from dataclasses import dataclass, field

import pytest

from proxies import read_records, select, status

POLL_INTERVAL = 0.5
BOUND = 60  # seconds in which a fault is to be placed


@dataclass
class Truth:
    """What a fault may say. An unknown cause, `both` for a direction and no place are never false.

    `links` are the true ones, of which a placed fault must name one; `never` are addresses to which
    none of its links may lead. `real` holds all links that exist.
    """

    kinds: set = field(default_factory=lambda: {"loss", "outage"})
    causes: set = field(default_factory=lambda: {"path"})
    direction: str | None = None
    findings: set = field(default_factory=lambda: {"link"})
    links: list = field(default_factory=list)
    never: set = field(default_factory=set)
    real: set | None = None
    tunnels: set | None = None

    def check(self, fault):
        text, links = fault["text"], [tuple(link) for link in fault["links"]]
        assert fault["kind"] in self.kinds, text
        assert fault["cause"] in self.causes | {"unknown"}, text
        assert fault["direction"] in (self.direction or fault["direction"], "both"), text
        assert fault["finding"] in self.findings | {"unplaced"}, text
        assert set(fault["tunnels"]) <= (self.tunnels or set(fault["tunnels"])), text
        assert fault.get("left_after", 0) < 2 * BOUND, text
        if links:
            assert any(link in links or (link[0], None) in links for link in self.links), text
        assert not self.never & {end for _, end in links}, text
        if self.real:
            assert all(link in self.real or None in link for link in links), text


class Witness:
    """Of one site, which it makes keep records. Make it before the site starts.

    A busy host has faults of its own. Those are true, and so are passed over unless they are what
    the test is about.
    """

    def __init__(self, site):
        self.site = site
        self.records = site.config.with_suffix(".jsonl")
        site.settings.update(records=self.records, records_level="events")
        self.truth = Truth(kinds=set())
        self.since = 0

    def expect(self, **truth):
        self.truth = Truth(**truth)
        self.since = time.monotonic()

    def counts(self, fault):
        return fault["cause"] != "host" or "host" in self.truth.causes

    def faults(self):
        """Those of now, each checked."""
        found = [fault for fault in status(self.site)["faults"] if self.counts(fault)]
        for fault in found:
            self.truth.check(fault)
        return found

    def finish(self):
        """Checks all that it has written too. Returns the last record of each fault."""
        written = [fault for fault in select(read_records(self.records), type="fault")
                   if self.counts(fault)]
        for fault in written:
            self.truth.check(fault)
        return list({fault["id"]: fault for fault in written}.values())


def watch(witnesses, done, what, timeout=2 * BOUND):
    """Asks each witness again and again, until `done` holds of the one fault of each. Returns
    those."""
    deadline = time.monotonic() + timeout
    while True:
        found = [witness.faults() for witness in witnesses]
        assert all(len(faults) <= 1 for faults in found), json.dumps(found, indent=1)
        if all(faults and done(faults[0]) for faults in found):
            print(f"\n{what} after {time.monotonic() - witnesses[0].since:.0f} s: "
                  f"{found[0][0]['text']}", end="")
            return [faults[0] for faults in found]
        if time.monotonic() > deadline:
            pytest.fail(f"waited {timeout} s in vain for a fault {what}: {json.dumps(found)}")
        time.sleep(POLL_INTERVAL)


def watch_for(witnesses, seconds):
    """The same for a fixed time. Returns each one's faults at the end."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for witness in witnesses:
            witness.faults()
        time.sleep(POLL_INTERVAL)
    return [witness.faults() for witness in witnesses]


def is_placed(fault):
    return fault["finding"] != "unplaced"


def is_over(fault):
    return "end" in fault
