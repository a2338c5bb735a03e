"""Reading a /metrics page."""

import http.client
import re

from harness import PATIENCE, require_tools, run


def fetch(port, path="/metrics", method="GET", host="127.0.0.1"):
    """The status and the body."""
    connection = http.client.HTTPConnection(host, port, timeout=PATIENCE)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def scrape(port):
    status, page = fetch(port)
    assert status == 200
    return page


def samples(page):
    """By the name and labels, as the page writes them."""
    pairs = [line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#")]
    assert len(dict(pairs)) == len(pairs), "a series is repeated"
    return {series: float(value) for series, value in pairs}


def total(page, name, **labels):
    """The sum of the series that have these labels, or None if there is none."""
    wanted = set(labels.items())
    values = [value for series, value in samples(page).items() if series.split("{")[0] == name
              and wanted <= set(re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', series))]
    return sum(values) if values else None


def check_with_promtool(page):
    require_tools("promtool")
    run("promtool", "check", "metrics", input=page)
    assert all(series.startswith("marktun_") for series in samples(page))
