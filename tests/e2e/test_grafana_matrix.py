"""The queries of the dashboard's matrices, on a real Prometheus that scrapes a real mesh."""

import json
from urllib.parse import urlencode

from harness import SOURCE, free_port, require_feature, require_tools, wait_until
from meshes import Mesh, both_ways
from scraping import fetch

DOWN = -1


def start_prometheus(processes, targets):
    port, config = free_port(), processes.folder / "prometheus.yml"
    config.write_text(json.dumps({"scrape_configs": [{
        "job_name": "marktun", "scrape_interval": "500ms", "static_configs": [{"targets": targets}]
    }]}))
    processes.start("prometheus", f"--config.file={config}",
                    f"--storage.tsdb.path={processes.folder}/data",
                    f"--web.listen-address=127.0.0.1:{port}").wait_for_log("ready to receive")
    return port


def cells(port, panel):
    """The values by (row, column), as the panel's transformation arranges them."""
    fields = next(step["options"] for step in panel["transformations"]
                  if step["id"] == "groupingToMatrix")
    status, body = fetch(port, "/api/v1/query?" + urlencode({"query": panel["targets"][0]["expr"]}))
    assert status == 200, body
    items = json.loads(body)["data"]["result"]
    found = {(item["metric"][fields["rowField"]], item["metric"][fields["columnField"]]):
             float(item["value"][1]) for item in items}
    assert len(found) == len(items)
    return found


def test_each_pair_has_one_cell_and_a_stopped_site_is_down(processes):
    require_tools("prometheus")
    require_feature("microhttpd")
    mesh = Mesh(processes, "ams", "fra", "lon")
    targets = [f"127.0.0.1:{free_port()}" for _ in mesh]
    for site, target in zip(mesh, targets):
        site.set_global("metrics", target)
    mesh.start()
    port = start_prometheus(processes, targets)
    dashboard = json.loads((SOURCE / "etc" / "grafana" / "marktun.json").read_text())
    loss, rtt = (panel for panel in dashboard["panels"] if panel["type"] == "table")

    def measured(panel, least):
        return {pair for pair, value in cells(port, panel).items() if least <= value < 1}

    pairs = both_ways(("ams", "fra"), ("ams", "lon"), ("fra", "lon"))
    wait_until(lambda: measured(loss, 0) == measured(rtt, 1e-6) == pairs, "every cell")
    mesh.sites["lon"].process.stop()
    for panel in loss, rtt:
        wait_until(lambda: {pair for pair, value in cells(port, panel).items() if value == DOWN}
                   == {("ams", "lon"), ("fra", "lon")}, "the pairs to lon to be down")
