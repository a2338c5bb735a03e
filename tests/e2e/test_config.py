"""`marktun check` on real files: as people save them, the samples, and key files."""

import base64
import os
import re
import shutil
from pathlib import Path

import pytest

from harness import SOURCE, marktun
from sites import make_key, write_config

SAMPLES = SOURCE / "etc" / "samples"
PEER = "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="
LONG_NAME = "a-service-name-" * 4
CLEAN = f"""\
[global]
log_level = debug
records = {"deep/" * 60}figures-é\U0001F4C8.jsonl
[tunnel ams-fra]
connect = fra.example.net:7000
private_key_file = site.key
peer_public_key = {PEER}
marks = spin, delay, q, l
altmark_period = 500ms
observe = yes
[service {LONG_NAME}]
protocol = udp
listen = [::1]:5353
"""


def each_pair(replacement):
    return re.sub(r"(?m)^(\w+) = (.*)$", replacement, CLEAN)


SAVED_FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16-unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1-comment": b"# caf\xe9\n" + CLEAN.encode(),
    "no-final-newline": CLEAN.rstrip(),
    "indented": each_pair(r"  \t\1\t=\t\2  "),
    "no-break-spaces": each_pair("\u00a0\\1\u00a0=\u00a0\\2"),
    "tight": each_pair(r"\1=\2"),
    "colons": each_pair(r"\1: \2"),
    "hash-comments": CLEAN.replace("\n", " # it's a = [comment]\n"),
    "semicolon-comments": CLEAN.replace("\n", "\t;comment\n"),
    "comments-without-space": CLEAN.replace("\n", "; comment\n"),
    "long-comments": CLEAN.replace("\n", " # " + "x = y " * 5000 + "\n"),
    "long-padding": each_pair(r"\1" + " " * 300 + "=" + " " * 300 + r"\2"),
    "double-quotes": each_pair(r'\1 = "\2" # comment'),
    "single-quotes": each_pair(r"\1 = '\2'"),
    "upper-keys": each_pair(lambda pair: f"{pair[1].upper()} = {pair[2]}"),
    "upper-keywords": re.sub(r"global|tunnel|debug|udp|spin|yes|ms$|fra\.ex",
                             lambda word: word[0].upper(), CLEAN, flags=re.M),
    "spaced-header": CLEAN.replace("[tunnel ams-fra]", '  [ tunnel  "ams-fra" ]'),
    "list-with-spaces": CLEAN.replace("spin, delay, q, l", "l q  delay spin"),
    "spaced-unit": CLEAN.replace("500ms", "500 ms"),
    "other-unit": CLEAN.replace("500ms", "0.5s"),
    **{word: CLEAN.replace("yes", word) for word in ("true", "On", "1")},
}


@pytest.fixture
def config(tmp_path):
    make_key(tmp_path / "site.key")
    (tmp_path / "site.ini").write_text(CLEAN, encoding="utf-8")
    return tmp_path / "site.ini"


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_settings(config, form):
    expected = marktun("check", config).stdout
    assert set(CLEAN.splitlines()) - set(expected.replace(f"{config.parent}/", "").split("\n")) \
        == set()
    saved = SAVED_FORMS[form]
    config.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    result = marktun("check", config)
    assert (result.stdout, result.stderr) == (expected, "")


def test_what_check_prints_is_the_same_config_and_holds_no_secret(config):
    printed = marktun("check", config.name, cwd=config.parent).stdout
    assert (config.parent / "site.key").read_text()[:12] not in printed
    config.write_text(printed)
    assert marktun("check", config).stdout == printed


def test_a_fault_in_utf_16_has_its_line(config):
    config.write_text(CLEAN.replace("observe", "obsrve"), encoding="utf-16", newline="\r\n")
    result = marktun("check", config, status=2)
    assert result.stdout == ""
    assert result.stderr == (f"{config}:10: unknown key 'obsrve' in [tunnel ams-fra]; "
                             "did you mean 'observe'?\n")


@pytest.mark.parametrize("name, cause", [
    ("absent.ini", "No such file"), (".", "Is a directory"), ("/dev/zero", "too large"),
    ("site.key", "looks like a key"),
])
def test_what_is_no_config(config, name, cause):
    assert cause in marktun("check", name, cwd=config.parent, status=2).stderr


def test_a_pipe_as_key_file_does_not_block(config):
    (config.parent / "site.key").unlink()
    os.mkfifo(config.parent / "site.key")
    assert ":6: private_key_file: cannot read" in marktun("check", config, status=2).stderr


@pytest.mark.parametrize("mode", [0o644, 0o640, 0o604])
def test_a_key_file_that_others_can_read_draws_a_warning(config, mode):
    (config.parent / "site.key").chmod(mode)
    result = marktun("check", "--quiet", config)
    assert f"{config}:6: others can read the key file" in result.stderr and result.stdout == ""


@pytest.mark.parametrize("name", ["site.key", "site.ini"])
def test_records_cannot_overwrite_an_input(config, name):
    config.write_text(re.sub("records = .*", f"records = {name}", CLEAN))
    assert ":3: records would write to" in marktun("check", config, status=2).stderr


@pytest.mark.parametrize("role", ["listen", "connect"])
def test_hidden_delay_draws_a_warning_where_it_hides_nothing(config, role):
    tunnel = {role: "127.0.0.1:7000", "private_key_file": "site.key", "peer_public_key": PEER,
              "hidden_delay": "500ms"}
    result = marktun("check", write_config(config, {"tunnel t": tunnel}))
    assert ("hidden_delay hides nothing" in result.stderr) == (role == "listen")


def test_a_deep_folder_still_gets_a_control_socket(config):
    deep = config.parent / ("x" * 120)
    deep.mkdir()
    for name in "site.ini", "site.key":
        shutil.copy(config.parent / name, deep)
    control = re.search("control = (.*)", marktun("check", deep / "site.ini").stdout)[0]
    assert len(control) < 108
    assert control in marktun("check", f"../{deep.name}/site.ini", cwd=deep).stdout


def test_500_tunnels_share_a_port_and_warn_once(config):
    (config.parent / "site.key").chmod(0o644)
    sections = {}
    for index in range(500):
        peer = base64.b64encode((index + 9).to_bytes(32, "little")).decode()
        sections[f"tunnel t{index}"] = {"listen": "0.0.0.0:7000", "private_key_file": "site.key",
                                        "peer_public_key": peer}
        sections[f"service s{index}"] = {"tunnel": f"t{index}", "target": "db:5432"}
    result = marktun("check", write_config(config, sections))
    assert result.stdout.count("[tunnel ") == result.stdout.count("[service ") == 500
    assert result.stderr.count("others can read") == 1


@pytest.mark.parametrize("site", ["client", "server"])
def test_a_sample_needs_only_its_keys(tmp_path, site):
    make_key(tmp_path / f"{site}.key")
    text = (SAMPLES / f"{site}.ini").read_text()
    config = tmp_path / f"{site}.ini"
    config.write_text(text)
    assert "peer_public_key is not a key" in marktun("check", config, status=2).stderr
    config.write_text(re.sub(r"\w+_PUBLIC_KEY", PEER, text))
    assert marktun("check", config).stderr == ""


def test_the_client_sample_shows_every_key_with_its_default(tmp_path):
    make_key(tmp_path / "client.key")
    text = (SAMPLES / "client.ini").read_text().replace("SERVER_PUBLIC_KEY", PEER)
    config = tmp_path / "client.ini"
    config.write_text(text)
    defaults = marktun("check", config).stdout
    config.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    changed = set(marktun("check", config).stdout.splitlines()) - set(defaults.splitlines())
    assert {line.split()[0] for line in changed} == {"metrics", "records"}
    assert set(re.findall(r"(?m)^\w+ =", defaults)) == set(re.findall(r"\w+ =", text))


def test_a_proxy_cannot_dump_its_keys(pair):
    limits = Path(f"/proc/{pair.server.start().pid}/limits").read_text()
    assert re.search(r"Max core file size +0 +0 ", limits)
