"""Writes a folder of stored histories: remake_history.py FOLDER, with MARKTUN naming the program.

A real pair with four paths meets loss on one path, an outage and a restart of its server. What
that program reported is kept beside the files, and every later one must report the same. Run it
once for each version of the schema, and never edit what it wrote.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "e2e"))

from applications import Sockets  # noqa: E402
from histories import ask  # noqa: E402
from processes import Processes  # noqa: E402
from proxies import tunnel_status  # noqa: E402
from relay import Relay  # noqa: E402
from sites import Pair  # noqa: E402


def live(pair, relay):
    pair.start()
    time.sleep(8)
    path, = (path for path in tunnel_status(pair.client)["path_list"] if path["active"])
    relay.faults[int(path["local"].rpartition(":")[2]), False] = 0.3
    time.sleep(15)
    relay.faults.clear()
    time.sleep(70)
    relay.loss = 1
    time.sleep(6)
    relay.loss = 0
    time.sleep(10)
    pair.server.process.stop()
    time.sleep(5)
    pair.server.start()
    time.sleep(10)


def main(folder):
    start = int(time.time())
    with tempfile.TemporaryDirectory() as scratch:
        with Processes(Path(scratch)) as processes, Sockets() as sockets:
            pair = Pair(processes)
            pair.configure(paths=4)
            pair.client.settings["history"] = "client.db"
            pair.server.settings["history"] = "server.db"
            live(pair, Relay(pair, sockets, 0))
        files = [shutil.copyfile(Path(scratch) / name, folder / name)
                 for name in ("client.db", "server.db")]
    report = ask(*files, "--since", start, "--until", int(time.time()) + 1, "--json")
    (folder / "report.jsonl").write_text(report.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
