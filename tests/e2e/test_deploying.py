"""What supervisors and log collectors rely on: health checks, the log, and the container image."""

import json
import os
import re
import shutil
import time
from datetime import datetime, timezone

import pytest

from applications import check_echo
from harness import (MARKTUN, SANITIZED, SOURCE, free_port, marktun, require_feature, require_root,
                     require_tools, run, wait_until)
from proxies import reload
from scraping import fetch
from sites import make_key

TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"


def unix_time(text):
    return datetime.strptime(text, "%Y-%m-%dT%H:%M:%S.%fZ").replace(tzinfo=timezone.utc).timestamp()


def test_it_is_alive_throughout_and_ready_while_any_tunnel_is_up(pair, tmp_path):
    require_feature("microhttpd")
    port = free_port()
    server = pair.server
    server.settings["metrics"] = f"127.0.0.1:{port}"
    unused = {**server.tunnel, "peer_public_key": make_key(tmp_path / "unused.key")}
    server.sections = {"tunnel unused": unused, **server.sections}

    def statuses(method="GET"):
        return [fetch(port, path, method)[0] for path in ("/healthz", "/readyz")]

    server.start()
    assert statuses() == statuses("HEAD") == [200, 503]
    pair.client.start()
    pair.wait_until_up()
    assert statuses() == [200, 200]
    assert statuses("POST") == [405, 405]
    pair.client.process.stop()
    wait_until(lambda: statuses() == [200, 503], "it to be no longer ready")


def test_text_lines_start_with_the_time_in_utc(pair):
    pair.server.key_file.chmod(0o644)  # draws a warning while the config is read
    before = time.time()
    lines = pair.server.start(env={**os.environ, "TZ": "JST-9"}).log().splitlines()
    assert " warning: " in lines[0]
    for line in lines:
        stamp = re.match(rf"({TIME}) (info|warning): ", line)[1]
        assert before - 0.001 <= unix_time(stamp) <= time.time()


def test_only_the_journal_gets_lines_without_a_time(pair, processes):
    inherited = pair.client.start(env={**os.environ, "JOURNAL_STREAM": "8:12345"})
    assert re.match(TIME, inherited.log())
    named = 'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/2) exec "$0" run "$1"'
    journalled = processes.start("sh", "-c", named, MARKTUN, pair.server.write())
    journalled.wait_for_log("ready")
    assert all(re.match("(info|warning): ", line) for line in journalled.log().splitlines())


def test_every_line_is_json_from_the_first_whatever_it_quotes(pair):
    site = pair.server
    site.settings["log_format"] = "json"
    site.key_file.chmod(0o644)
    proxy = site.start()
    for name in 'a"b\\c\u00e9', "\\" * 3000:
        site.settings["records"] = f"absent/{name}"
        reload(site, "reload refused")
    proxy.stop()
    entries = [json.loads(line) for line in proxy.log_path.read_bytes().splitlines()]
    assert all(entry.keys() == {"time", "level", "message"} and re.fullmatch(TIME, entry["time"])
               for entry in entries)
    assert entries[0]["level"] == "warning" and site.key_file.name in entries[0]["message"]
    assert any('a"b\\c\u00e9' in entry["message"] for entry in entries)


def test_a_reload_changes_the_format(pair):
    proxy = pair.server.start()
    pair.server.settings["log_format"] = "json"
    reload(pair.server)
    assert '"message":"reloaded' in proxy.log()
    pair.server.settings["log_format"] = "xml"
    assert "json" in marktun("check", pair.server.write(), status=2).stderr


def test_the_images_files_are_enough_for_a_plain_user(pair, processes, sockets, tmp_path):
    """In a chroot, which needs neither a container engine nor a base image."""
    require_root()
    require_tools("chroot", "strip")
    require_feature("sqlite")
    if SANITIZED:
        pytest.skip("the sanitizers need /proc")
    root, config = tmp_path / "image", "/etc/marktun/marktun.ini"
    run(SOURCE / "etc/package/make-image-root.sh", MARKTUN, root)
    (root / "etc/hosts").write_text("127.0.0.1 target.test\n")
    port = pair.add_service("echo", f"target.test:{sockets.tcp_server()}")
    pair.server.settings["history"] = "server.db"  # as init writes it
    shutil.copy(pair.server.write(), root / config[1:])
    os.chown(shutil.copy(pair.server.key_file, root / "etc/marktun"), 65532, 65532)
    inside = ["chroot", "--userspec=65532:65532", root, "/usr/bin/marktun"]
    processes.start(*inside, "run", config).wait_for_log("ready")
    pair.client.start()
    check_echo(sockets.connect(port))
    assert "tunnel link: up" in run(*inside, "status", config).stdout
    wait_until((root / "var/lib/marktun/server.db").exists, "the history file")
