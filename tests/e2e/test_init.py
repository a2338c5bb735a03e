"""`marktun init`, and through it the parsing of options."""

import re

import pytest

from harness import marktun


def settings(config):
    """What `check` prints, by section."""
    result = marktun("check", config)
    assert result.stderr == ""
    return {title: dict(re.findall(r"(?m)^(\w+) = (.*)$", body))
            for title, body in re.findall(r"(?ms)^\[(.*?)\]$(.*?)(?:\n\n|\Z)", result.stdout)}


def test_without_a_service_it_writes_a_path_monitor(tmp_path):
    assert "marktun paths link-client.ini" in marktun("init", "host", cwd=tmp_path).stdout
    client, server = (settings(tmp_path / f"link-{site}.ini") for site in ("client", "server"))
    assert list(client) == list(server) == ["global", "tunnel link"]
    assert [(site["tunnel link"]["paths"], site["tunnel link"]["trace"])
            for site in (client, server)] == [("8", "yes"), ("64", "yes")]


def test_the_two_sites_match(tmp_path):
    result = marktun("init", "-s", "db=db.internal:5432", "fra.example.net", "--name=fra",
                     "-sdns=53,udp,listen=5353", "--service", "web=[::1]:8080,reverse",
                     "--dir", "new/folder", cwd=tmp_path, umask=0)
    folder = tmp_path / "new" / "folder"
    assert {path.name: path.stat().st_mode & 0o777 for path in folder.iterdir()} == {
        "fra-client.ini": 0o644, "fra-client.key": 0o600,
        "fra-server.ini": 0o644, "fra-server.key": 0o600}
    for site, peer in ("client", "server"), ("server", "client"):
        key = (folder / f"fra-{site}.key").read_text()
        assert marktun("pubkey", input=key).stdout in (folder / f"fra-{peer}.ini").read_text()
        assert key.strip() not in result.stdout
        assert f"marktun run fra-{site}.ini" in result.stdout

    client, server = settings(folder / "fra-client.ini"), settings(folder / "fra-server.ini")
    assert client["tunnel fra"]["connect"] == "fra.example.net:7000"
    assert server["tunnel fra"]["listen"] == "0.0.0.0:7000"
    assert client["tunnel fra"]["observe"] == server["tunnel fra"]["observe"] == "yes"
    assert client["service db"]["listen"] == "127.0.0.1:5432"
    assert server["service db"]["target"] == "db.internal:5432"
    assert client["service dns"]["listen"] == "127.0.0.1:5353"
    assert client["service dns"]["protocol"] == server["service dns"]["protocol"] == "udp"
    assert client["service web"]["target"] == "[::1]:8080"
    assert server["service web"]["listen"] == "127.0.0.1:8080"


@pytest.mark.parametrize("words, listen", [
    (["[2001:db8::1]"], "[::]:7000"),
    (["192.0.2.1:443", "--listen", "7001"], "0.0.0.0:7001"),
    (["--listen", "192.0.2.9:1", "--", "host"], "192.0.2.9:1"),
])
def test_the_server_address(tmp_path, words, listen):
    marktun("init", "-s", "a=1", *words, cwd=tmp_path)
    assert settings(tmp_path / "link-server.ini")["tunnel link"]["listen"] == listen


@pytest.mark.parametrize("name", ["link-client.key", "link-server.ini"])
def test_nothing_is_overwritten_or_left_behind(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert f"{name} exists" in marktun("init", "a", "-s", "a=1", cwd=tmp_path, status=2).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_folder_that_cannot_be_made_is_a_failure(tmp_path):
    (tmp_path / "file").touch()
    result = marktun("init", "a", "-s", "a=1", "--dir", tmp_path / "file", status=1)
    assert "Not a directory" in result.stderr


@pytest.mark.parametrize("words, cause", [
    ("-s a=1", "init needs SERVER[:PORT]"),
    ("host -s", "--service needs a value"),
    ("host --name --dir x", "--name needs a value"),
    ("host --name a --name b", "--name is given twice"),
    ("host --servce=a=1", "unknown option '--servce'; did you mean '--service'?"),
    ("host -s a=1 --name ../x", "is not a name"),
    ("host:0 -s a=1", "port must be"),
    ("0.0.0.0 -s a=1", "at which the client reaches"),
    ("2001:db8::1 -s a=1", "needs brackets"),
    ("host -s 6379", "NAME=[HOST:]PORT"),
    ("host -s a=db", "HOST:PORT"),
    ("host -s a=1,upd", "'upd' is not udp"),
    ("host -s a=1 -s a=2", "[service a] is repeated"),
    ("host -s a=x:1 -s b=y:1", "TCP port 1 is taken"),
    ("host -s a=7000,udp,reverse", "UDP port 7000 is taken"),
])
def test_bad_usage_writes_nothing(tmp_path, words, cause):
    assert cause in marktun("init", *words.split(), cwd=tmp_path, status=2).stderr
    assert list(tmp_path.iterdir()) == []
