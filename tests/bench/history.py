"""What the history costs: to read a month, and to keep at a hub."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from hub import Hub
from lab import BenchError
from speed import seconds

sys.path.append(str(Path(__file__).parents[1] / "e2e"))

from made_history import DAY, NOVEMBER, MadeHistory  # noqa: E402

FORMS = {"text": [], "JSON by the day": ["--json", "--step", "1d"], "a page": ["--html", "page"]}
LINK = ["192.0.2.1", "192.0.2.2"]
FAULTS_A_DAY = 3
WRITE_SECONDS = 30  # between two writes of the file


def month_report(lab, tunnels):
    end = NOVEMBER + lab.options.scaled(30) * DAY
    with MadeHistory(lab.folder / "hub.db") as made:
        for number in range(tunnels):
            made.add_tunnel(f"t{number}", NOVEMBER, end)
            for start in range(NOVEMBER + 600 * number, end, DAY // FAULTS_A_DAY):
                made.add_fault([f"t{number}"], start, start + 90, links=[LINK])
    made.compact()

    def report(words):
        start = time.monotonic()
        result = subprocess.run([lab.program, "history", made.path, "--since", str(NOVEMBER),
                                 "--until", str(end), *words], cwd=lab.folder, capture_output=True)
        if result.returncode:
            raise BenchError(result.stderr.decode())
        return time.monotonic() - start
    return {f"s as {form}": statistics.median(report(words) for _ in range(3))
            for form, words in FORMS.items()}


def hub_cost(lab, tunnels):
    """One idle hub with its history turned off and on by reloads, so that all else is equal."""
    hub = Hub(lab, tunnels, ["history = off"]).settle()
    config = hub.config(lab.server)
    shares = {"off": [], "hub.db": []}
    text = config.read_text()
    for history in "off", "hub.db", "hub.db", "off":
        config.write_text(text.replace("history = off", f"history = {history}"))
        hub.command(lab.server, "reload")
        time.sleep(lab.options.scaled(2))
        if "history_error" in hub.status(lab.server):
            raise BenchError("the hub cannot write its history")
        shares[history].append(hub.share(seconds(lab, WRITE_SECONDS)))
    without, keeping = map(statistics.mean, shares.values())
    return {"% of a core": max(keeping - without, 0), "% without it": without}
