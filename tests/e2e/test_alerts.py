"""One alert for each event, from a real Prometheus with the shipped rules at their own pace.

They mostly wait, and so run only with MARKTUN_SOAK=1.
"""

import json
import re
import shutil
import time

import pytest

from harness import SOURCE, require_feature, require_tools, wait_until
from routes import client_address, link_address
from scraping import fetch
from test_faults import busiest_route, soak, start

ETC = SOURCE / "etc" / "prometheus"
PORT = 9090


def start_prometheus(routes, processes):
    """Beside the client, which is all that it scrapes. Returns a function for the firing alerts."""
    config = (ETC / "prometheus.yml").read_text().partition("      # Observers")[0]
    config = re.sub(r"targets: .*", 'targets: ["127.0.0.1:9506"]', config)
    (processes.folder / "prometheus.yml").write_text(config)
    shutil.copy(ETC / "marktun-rules.yml", processes.folder)
    processes.start("prometheus", f"--config.file={processes.folder}/prometheus.yml",
                    f"--storage.tsdb.path={processes.folder}/data",
                    f"--web.listen-address=127.0.0.1:{PORT}",
                    namespace=routes.client).wait_for_log("ready to receive")

    def ask(path):
        with routes.client.entered():
            return json.loads(fetch(PORT, f"/api/v1/{path}")[1])["data"]
    wait_until(lambda: ask("query?query=marktun_tunnel_up")["result"], "the first scrape")
    return lambda: [alert for alert in ask("alerts")["alerts"] if alert["state"] == "firing"]


@soak
@pytest.mark.parametrize("event, bound", [("loss", 60), ("outage", 20)])
def test_an_event_fires_one_alert_with_its_link(routes, processes, event, bound):
    require_tools("prometheus")
    require_feature("microhttpd")
    routes.pair.client.settings["metrics"] = "127.0.0.1:9506"
    start(routes)
    firing = start_prometheus(routes, processes)
    route = busiest_route(routes)
    if event == "loss":
        routes.lose(route, "c2s", 0.03)
    else:
        routes.cut_uplink(routes.client, 0)
    began = time.monotonic()
    alert, = wait_until(lambda: time.sleep(0.5) or firing(), "an alert", timeout=2 * bound)
    summary = alert["annotations"]["summary"]
    print(f"\nafter {time.monotonic() - began:.0f} s: {summary}", end="")
    assert time.monotonic() - began <= bound
    assert (link_address(route, 1, 2) if event == "loss" else client_address(end=1)) in summary

    time.sleep(max(began + 20 - time.monotonic(), 0))
    routes.mend(route, "c2s")
    routes.cut_uplink(routes.client, 0, cut=False)

    def resolved():
        time.sleep(1)
        alerts = firing()
        assert [one["labels"] for one in alerts] in ([], [alert["labels"]])
        return not alerts
    wait_until(resolved, "the alert's end", timeout=120)
