"""Fixtures, and the reporting that ctest and ./dev read."""

import atexit
import shutil
import tempfile
from pathlib import Path

import pytest

from applications import Sockets
from campus import Campus
from namespaces import Network
from processes import Processes
from routes import Routes
from sites import Pair

CTEST_SKIPPED = 77


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as group:
        yield group


@pytest.fixture
def pair(processes):
    """A client and a server with matching keys, not yet started."""
    return Pair(processes)


@pytest.fixture
def sockets():
    with Sockets() as made:
        yield made


@pytest.fixture
def network():
    with Network() as made:
        yield made


@pytest.fixture
def unprivileged(network, sockets):
    """Processes with a folder of their own, as a plain user cannot reach pytest's."""
    folder = tempfile.mkdtemp(prefix="marktun-routes-")
    atexit.register(shutil.rmtree, folder)  # after a failure's logs have been read
    with Processes(Path(folder)) as group:
        yield group


@pytest.fixture
def routes(network, unprivileged):
    return Routes(network, unprivileged)


@pytest.fixture
def campus(network, unprivileged):
    return Campus(network, unprivileged)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    fixtures = getattr(item, "funcargs", {})
    group = fixtures.get("unprivileged") or fixtures.get("processes")
    if report.failed and group:
        report.sections.append(("logs", group.logs()))


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.stats.get("skipped", []):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        terminalreporter.write_line(f"skipped: {report.nodeid}: {reason}")
    for report in terminalreporter.stats.get("xfailed", []):
        terminalreporter.write_line(f"expected failure: {report.nodeid}: {report.wasxfail}")


def pytest_sessionfinish(session, exitstatus):
    outcomes = session.config.pluginmanager.get_plugin("terminalreporter").stats
    nothing_failed = exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
    if nothing_failed and "skipped" in outcomes and "passed" not in outcomes:
        session.exitstatus = CTEST_SKIPPED
