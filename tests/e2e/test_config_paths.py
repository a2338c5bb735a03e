"""The keys that say which paths a client keeps."""

import pytest

from harness import marktun
from sites import make_key

PEER = "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="


def check(folder, lines, status=0):
    make_key(folder / "site.key")
    (folder / "site.ini").write_text(
        f"[tunnel t]\n{lines}\nprivate_key_file = site.key\npeer_public_key = {PEER}\n")
    result = marktun("check", folder / "site.ini", status=status)
    return result.stderr if status else result.stdout.splitlines()


@pytest.mark.parametrize("lines, printed", [
    ("connect = a:1", ["paths = 1", "steer = yes", "trace = no", "bind = any"]),
    ("connect = a:1\ntrace = on", ["paths = 1", "trace = yes"]),
    ("connect = a:1\npaths = 2", ["paths = 2", "trace = yes"]),
    ("listen = 0.0.0.0:1\ntrace = no", ["paths = 64", "trace = no"]),
    ("connect = A:1,[::1]:2 , 192.0.2.1:3,", ["connect = a:1, [::1]:2, 192.0.2.1:3"]),
    ('connect = "a:1 b:2" # two', ["connect = a:1, b:2"]),
    ("connect = a:1\nbind = eth0.5, 192.0.2.7 [2001:DB8::1],::2",
     ["bind = eth0.5, 192.0.2.7, 2001:db8::1, ::2"]),
])
def test_what_is_read(tmp_path, lines, printed):
    assert set(printed) <= set(check(tmp_path, lines))


@pytest.mark.parametrize("lines, cause", [
    ("connect = a:1, b", ":2: connect: 'b': write HOST:PORT"),
    ("connect = a:1, A:1", "listed twice"),
    ("connect = ,", "has no value"),
    ("connect = " + ", ".join(f"a:{port}" for port in range(1, 10)), "at most 8"),
    ("connect = a:1\npaths = 65", "64"),
    ("connect = a:1\nbind = 192.0.2.7:4000", "write no port"),
    ("connect = a:1\nbind = 192.0.2.7/24", "prefix length"),
    ("connect = a:1\nbind = 192.0.2.700", "an address of this host"),
    ("connect = a:1\nbind = eth0, eth0", "listed twice"),
    ("connect = [::1]:1\nbind = 192.0.2.7", ":3: bind: none of these can reach [::1]:1"),
    ("listen = 0.0.0.0:1\nbind = eth0", "belongs at the end that connects"),
])
def test_what_is_refused(tmp_path, lines, cause):
    assert cause in check(tmp_path, lines, status=2)
