"""The code keeps the shape that docs/architecture.md draws."""

import re
from pathlib import PurePosixPath

import pytest

from harness import SOURCE

# From the bottom up. A file may include from its own floor and from those below. A folder that is
# not named stands on its parent's floor, so a new sub-folder needs a line only to stand apart.
FLOORS = [
    ["common"],
    ["proxy/io"],
    ["observer-lite/signals"],
    ["observer-lite/incidents"],
    ["observer-lite/measure"],
    ["observer-lite/capture"],
    ["observer-lite/join"],
    ["observer-lite/join/input"],
    ["observer-lite/output"],
    ["proxy/crypto"],
    ["proxy/marking"],
    ["proxy/transport/frames"],
    ["proxy/transport/streams"],
    ["proxy/transport/path"],
    ["proxy/transport", "proxy/transport/handshake"],
    ["proxy/faults", "proxy/paths"],
    ["proxy/history"],
    ["proxy/config"],
    ["proxy/mesh"],
    ["proxy/firewall"],
    ["proxy/services"],
    ["proxy/monitor"],
    ["proxy/routes"],
    ["proxy/web"],
    ["proxy/daemon"],
    ["proxy/demo"],
    ["proxy/cli"],
]

# What the order alone would allow: these folders include nothing from those.
APART = {
    "observer-lite": ["proxy"],
    "proxy/crypto": ["observer-lite"],
    "proxy/transport/path": ["proxy/transport/streams"],
}

# These take bytes and the time as arguments, so that virtual time can test them.
CORE = ["proxy/transport", "proxy/paths",
        "proxy/marking", "proxy/crypto", "observer-lite/signals",
        "observer-lite/incidents", "observer-lite/measure"]
WORLDLY_FOLDERS = ["proxy/io", "observer-lite/capture", "observer-lite/output"]
WORLDLY = re.compile(r"""
    \#include\ (?: "common/clock\.h" | <(?:uv|pcap|netdb|poll|unistd|sys/epoll|sys/ioctl)\b )
    | (?<![\w.>]) (?: socket | bind | connect | listen | accept4? | [gs]etsockopt | getaddrinfo
                    | send | sendto | sendm?msg | recv | recvfrom | recvm?msg | uv_\w+
                    | time | clock | clock_(?:gettime|now|steady) | gettimeofday | timespec_get
                    | sleep | usleep | nanosleep ) \(""", re.VERBOSE)


def within(path, folders):
    return any(path.is_relative_to(folder) for folder in folders)


def floor(path):
    floors = {folder: number for number, folders in enumerate(FLOORS) for folder in folders}
    return next((floors[str(folder)] for folder in path.parents if str(folder) in floors), None)


def includes(tree):
    """Pairs of a file and a file of ours that it includes."""
    return [(path, PurePosixPath(name)) for path, text in tree.items()
            for name in re.findall(r'^\s*#\s*include "(.*)"', text, re.MULTILINE)]


def homeless(tree):
    return [f"{path} is on no floor" for path in tree if floor(path) is None]


def wrong_way(tree):
    def forbidden(path, other):
        return floor(other) is None or floor(other) > (floor(path) or 0) or any(
            path.is_relative_to(folder) and within(other, APART[folder]) for folder in APART)
    return [f"{path} includes {other}" for path, other in includes(tree) if forbidden(path, other)]


def worldly_core(tree):
    core = {path: re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
            for path, text in tree.items() if within(path, CORE)}
    return ([f"{path} has {found}" for path in core for found in WORLDLY.findall(core[path])] +
            [f"{path} includes {other}" for path, other in includes(core)
             if within(other, WORLDLY_FOLDERS)])


# Each rule, with files that break it.
BREACHES = [
    (homeless, {"proxy/new/a.c": ""}),
    (wrong_way, {"proxy/io/a.c": '#include "proxy/transport/tunnel.h"'}),
    (wrong_way, {"proxy/transport/path/new/a.c": '#include "proxy/transport/tunnel.h"'}),
    (wrong_way, {"observer-lite/output/a.c": '#include "proxy/io/loop.h"'}),
    (wrong_way, {"common/a.c": '#include "../proxy/io/loop.h"'}),
    (worldly_core, {"proxy/marking/a.c": "nanos now = clock_steady();"}),
    (worldly_core, {"proxy/transport/path/a.c": "sendto(fd, bytes, size, 0, to, length);"}),
    (worldly_core, {"proxy/transport/a.c": '#include "proxy/io/loop.h"'}),
]


@pytest.fixture(scope="module")
def tree():
    files = {PurePosixPath(path.relative_to(SOURCE)): path.read_text()
             for top in ("common", "observer-lite", "proxy")
             for path in (SOURCE / top).rglob("*.[ch]")}
    assert len(includes(files)) > 100
    return files


@pytest.mark.parametrize("rule", [homeless, wrong_way, worldly_core])
def test_the_code_keeps_the_rule(tree, rule):
    if breaches := rule(tree):
        pytest.fail("\n".join(breaches), pytrace=False)


@pytest.mark.parametrize("rule, files", BREACHES)
def test_a_breach_is_found(rule, files):
    assert rule({PurePosixPath(name): text for name, text in files.items()})
