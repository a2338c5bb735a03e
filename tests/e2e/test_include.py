"""A config in several files, and keys from systemd's credentials."""

import os

import pytest

from applications import check_echo, check_reset
from harness import free_port, marktun
from proxies import status
from sites import write_config

SERVICE = "[service {}]\nlisten = 127.0.0.1:{}\n"


@pytest.fixture
def folder(pair, tmp_path):
    pair.client.settings["include"] = "conf.d/*.ini"
    (tmp_path / "conf.d").mkdir()
    return tmp_path / "conf.d"


def check(site, **options):
    return marktun("check", site.write(), **options)


def test_a_reload_sees_files_come_and_go(pair, sockets, folder):
    port = pair.add_service("echo", sockets.tcp_server())
    section = {"service echo": pair.client.sections.pop("service echo")}
    pair.start()
    write_config(folder / "echo.ini", section)
    marktun("reload", pair.client.config)
    connection = sockets.connect(port)
    check_echo(connection)
    (folder / "echo.ini").rename(folder / "echo.ini.off")
    marktun("reload", pair.client.config)
    check_reset(connection)
    assert status(pair.client)["services"] == []


@pytest.mark.parametrize("pattern", ["conf.d/*.ini", "conf.d", "conf.d/", "*/?.ini"])
def test_files_are_read_in_order_and_printed_as_one(pair, folder, pattern):
    pair.client.settings["include"] = pattern
    for port, name in enumerate("baZ1", 1):
        (folder / f"{name}.ini").write_text(SERVICE.format(name, port), encoding="utf-16")
    (folder / "f.ini").mkdir()
    printed = check(pair.client).stdout
    assert [line[9] for line in printed.splitlines() if line.startswith("[service")] == [*"1Zab"]
    assert "\ninclude" not in printed


@pytest.mark.parametrize("text, message", [
    ("\n[service b]\nlisen = a:1", "b.ini:3: unknown key 'lisen'"),
    ("listen = a:1", "b.ini:1: 'listen' stands before any section"),
    ("#\n[global]\nlog_level = debug", "b.ini:2: [global] belongs in the main config"),
    ("[service b]\n", "b.ini:1: [service b] is empty"),
    ("[service b]\nlisten = a:2\ntunnel = lnk", "b.ini:3: tunnel: there is no [tunnel lnk]"),
    ("[service b]\nlisten = a:2\ntarget = a:3", "b.ini:3: [service b] has both"),
    (SERVICE.format("a", 2), "b.ini:1: [service a] is repeated for [tunnel link]; the first is on "
                             "line 4 of {}/a.ini"),
    (SERVICE.format("b", 1), "b.ini:2: TCP port 1 is taken: [service a] listens on 127.0.0.1:1 "
                             "(line 5 of {}/a.ini)"),
])
def test_an_error_names_its_file_and_line(pair, folder, text, message):
    (folder / "a.ini").write_text("\n\n\n" + SERVICE.format("a", 1))
    (folder / "b.ini").write_text(text)
    assert check(pair.client, status=2).stderr.startswith(f"{folder}/{message.format(folder)}")


def test_what_is_missing(pair, folder):
    assert check(pair.client).stderr == ""
    (folder / "gone.ini").symlink_to("nowhere")
    assert "link-client.ini:2: include: cannot read" in check(pair.client, status=2).stderr
    pair.client.settings["include"] = "one.ini"
    assert "No such file" in check(pair.client, status=2).stderr
    pair.client.settings["include"] = "cnof.d/*.ini"
    assert "include: there is no folder" in check(pair.client).stderr


def test_key_files_of_an_included_tunnel(pair, tmp_path):
    home = tmp_path / "odd [*]"
    (home / "d").mkdir(parents=True)
    write_config(home / "d" / "t.ini", {"tunnel link": pair.client.tunnel})
    config = write_config(home / "main.ini", {"global": {"include": "d/*.ini"}})
    assert "t.ini:2: private_key_file: cannot read" in marktun("check", config, status=2).stderr
    key = pair.client.key_file
    for place in home, home / "d":
        os.link(key, place / key.name)
        assert str(place / key.name) in marktun("check", config).stdout


def test_the_main_config_is_not_included_again(pair):
    pair.client.settings["include"] = "*-client.ini"
    pair.client.sections["service a"] = {"listen": f"127.0.0.1:{free_port()}"}
    check(pair.client)


def test_keys_from_credentials(pair, tmp_path):
    store = tmp_path / "credentials"
    store.mkdir()
    pair.client.key_file.rename(store / "key").chmod(0o440)
    pair.client.tunnel["private_key_file"] = "${CREDENTIALS_DIRECTORY}/key"
    environment = {**os.environ, "CREDENTIALS_DIRECTORY": str(store)}
    assert check(pair.client, env=environment).stderr == ""
    assert "LoadCredential=" in check(pair.client, status=2, env={}).stderr
    pair.server.start()
    pair.client.start(env=environment)
    pair.wait_until_up()
    marktun("reload", pair.client.config, env={})
    pair.client.tunnel["private_key_file"] = "$CREDENTIALS_DIRECTORY/key"
    assert "only ${CREDENTIALS_DIRECTORY}" in check(pair.client, status=2, env=environment).stderr
