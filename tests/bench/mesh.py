"""A mesh whose sites all run on one host, and the time that `marktun mesh` takes to show it."""

import json
import signal
import time

from lab import PATIENCE, BenchError
from peers import CARRIER, LOOPBACK, key_pair

SITES = 30
SETTLE_SECONDS = 12  # a new tunnel searches for its MTUs, traces its paths, and probes hardest
ASKINGS = 5


def start(lab, names):
    keys = {name: key_pair() for name in names}
    lab.write("sites.ini", *(f"[site {name}]\naddress = {LOOPBACK}:{CARRIER + index}\n"
                             f"public_key = {keys[name][1]}" for index, name in enumerate(names)))
    proxies = {}
    for name in reversed(names):  # those that listen go first
        config = lab.write(f"{name}.ini", "[global]", "include = sites.ini", "[mesh]",
                           f"site = {name}", *lab.options.set,
                           f"private_key_file = {lab.write(f'{name}.key', keys[name][0])}")
        proxies[name] = lab.client.start(lab.program, "run", config).wait_for_text("ready")
    for proxy in proxies.values():
        proxy.wait_for_text(": up", len(names) - 1)
    return proxies


def ask(lab, name):
    """The pairs, and the seconds that they took."""
    begun = time.monotonic()
    command = lab.start(lab.program, "mesh", lab.folder / f"{name}.ini", "--json")
    if command.popen.wait(PATIENCE):
        raise command.error("failed")
    taken = time.monotonic() - begun
    records = map(json.loads, command.output().splitlines())
    return [record for record in records if record["type"] == "pair"], taken


def answer_time(lab, dead):
    """The slowest of several answers, each at another site. The first is asked for at once after
    the deaths, while the tunnels to those sites still seem to be up."""
    names = [f"s{index:02}" for index in range(max(lab.options.scaled(SITES), dead + 3))]
    proxies = start(lab, names)
    time.sleep(lab.options.scaled(SETTLE_SECONDS))
    living = names[dead:]
    for name in names[:dead]:
        proxies[name].stop(signal.SIGKILL)
    slowest = blank = 0
    for name in living[:ASKINGS]:
        pairs, taken = ask(lab, name)
        if len(pairs) != len(names) * (len(names) - 1):
            raise BenchError("the view lacks pairs")
        slowest = max(slowest, taken)
        blank = max(blank, sum("rtt" not in pair for pair in pairs
                               if pair["from"] in living and pair["to"] in living))
    return {"s for mesh": slowest, "living pairs without an RTT": blank}
