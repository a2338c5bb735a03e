"""The web pages in a real browser."""

import os
import signal

import pytest

from browser import DESKTOP, PHONE, Browser
from harness import free_port, require_feature, wait_until
from meshes import Mesh

SOAK = bool(os.environ.get("MARKTUN_SOAK"))
needs_soak = pytest.mark.skipif(not SOAK, reason="needs MARKTUN_SOAK")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    require_feature("microhttpd")
    with Browser(tmp_path_factory.mktemp("browser")) as opened:
        yield opened


def start_mesh(processes, *names):
    """The mesh, and the address of its first site's pages."""
    mesh, port = Mesh(processes, *names), free_port()
    mesh.sites[names[0]].set_global("web", f"127.0.0.1:{port}")
    return mesh.start().wait_until_up(), f"http://127.0.0.1:{port}/"


def overflow(browser, selector):
    return browser.evaluate(f"(e => e.scrollWidth - e.clientWidth)({selector})")


def test_an_open_page_follows_the_mesh_and_says_when_its_proxy_is_gone(browser, processes):
    mesh, url = start_mesh(processes, "ams", "fra", "lon")
    browser.events.clear()
    for path in "faults", "pair?from=ams&to=lon", "":
        browser.open(url + path, PHONE)
        assert overflow(browser, "document.documentElement") == 0, path
    assert overflow(browser, "document.querySelector('.scroll')") == 0
    browser.evaluate("document.querySelector('.matrix td a').focus()")

    mesh.sites["lon"].process.stop()
    browser.wait_for("lon has been stopped")
    assert browser.text().count("✕") == 4 + 1 and "Stale" not in browser.text()
    assert browser.evaluate("document.activeElement.title").startswith("ams → fra")
    assert not [entry for entry in browser.seen("Log.entryAdded") if "favicon" not in str(entry)]

    mesh.sites["ams"].process.stop()
    browser.wait_for("Stale: the proxy does not answer")
    assert "lon has been stopped" in browser.text()
    mesh.sites["ams"].start()
    wait_until(lambda: "Stale" not in browser.text() + browser.evaluate("document.title"),
               "the page to recover")

    assert not browser.seen("Runtime.exceptionThrown")
    fetched = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert url + "live.js" in fetched and all(each.startswith(url) for each in fetched)
    browser.open(url.replace("127.0.0.1", "rebound.test"))
    assert "not served under that host name" in browser.text()


@needs_soak
def test_a_page_goes_stale_while_its_proxy_hangs(browser, processes):
    mesh, url = start_mesh(processes, "ams", "fra")
    browser.open(url)
    mesh.sites["ams"].process.send_signal(signal.SIGSTOP)
    browser.wait_for("Stale")
    mesh.sites["ams"].process.send_signal(signal.SIGCONT)
    wait_until(lambda: "Stale" not in browser.text(), "the page to recover")


@needs_soak
def test_a_page_reloads_itself_where_scripts_are_off(browser, processes):
    mesh, url = start_mesh(processes, "ams", "fra", "lon")
    browser.call("Emulation.setScriptExecutionDisabled", value=True)
    try:
        browser.open(url)
        mesh.sites["lon"].process.stop()
        browser.wait_for("lon has been stopped")
    finally:
        browser.call("Emulation.setScriptExecutionDisabled", value=False)


@needs_soak
def test_thirty_sites_fit_a_phone_and_a_desktop(browser, processes):
    url = start_mesh(processes, *(f"site{number:02}" for number in range(30)))[1]
    for width in PHONE, DESKTOP:
        browser.open(url, width)
        assert browser.evaluate("document.querySelectorAll('.matrix td a').length") == 30 * 29
        assert overflow(browser, "document.querySelector('.scroll')") == 0
