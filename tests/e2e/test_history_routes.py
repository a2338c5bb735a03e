"""Two sites' histories of a fault on real routers."""

from harness import require_feature, wait_until
from histories import ask, records
from proxies import status
from routes import client_port, hops
from test_locating import start


def traced_path_in_use(routes):
    def traced():
        path, = (path for path in routes.paths() if path["active"])
        return len(path["hops_c2s"]) == 5 and None not in path["hops_c2s"] and path
    return wait_until(traced, "the hops of the path in use")


def test_an_escaped_fault_is_one_degraded_time_with_its_link_and_a_change_of_route(routes):
    require_feature("sqlite")
    sites = routes.pair.client, routes.pair.server
    for site in sites:
        site.settings["history"] = site.config.with_suffix(".db").name
    start(routes, 8)
    active = traced_path_in_use(routes)
    route = routes.route_of(client_port(active), "c2s")
    link = hops(route, "c2s")[1:3]
    routes.lose(route, "c2s", 0.2)
    wait_until(lambda: all(any(link in fault["links"] and "left_after" in fault
                               for fault in status(site)["faults"]) for site in sites),
               "both sites to place the fault, and to leave it", timeout=45)
    traced_path_in_use(routes)
    wait_until(lambda: records(sites[0].config, kind="route_change"), "the change of route")
    for site in sites:
        site.process.stop()

    configs = [site.config for site in sites]
    fault, = records(*configs, kind="fault")
    assert link in fault["links"] and fault["hit_traffic"]
    # The server may have closed the fault, with the tunnel, before its own stop.
    assert records(configs[0], kind="fault")[0]["interrupted"]
    period, = records(*configs)
    assert period["unavailable"] == 0 and period["lost_c2s"] > 0
    assert abs(period["degraded"] - (fault["end"] - fault["start"])) <= 2
    assert records(*configs, kind="move")[0]["from_path"] == active["path"]
    change, = (change for change in records(*configs, kind="route_change")
               if change["direction"] == "c2s" and link[1] in change["old_hops"])
    assert link[1] not in change["new_hops"]
    text = ask(*configs).stdout
    print(text)
    assert f"{link[0]} -> {link[1]}" in " ".join(text.split())
