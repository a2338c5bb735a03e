"""The command line as a whole, and the key commands."""

import base64
import re

import pytest

from harness import marktun

# RFC 7748, section 6.1.
PRIVATE = bytes.fromhex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
PUBLIC = bytes.fromhex("8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a")


def test_version():
    assert re.fullmatch(r"marktun \d+\.\d+\.\d+\n", marktun("--version").stdout)


def test_no_command_is_bad_usage():
    result = marktun(status=2)
    assert result.stdout == "" and result.stderr == marktun("--help").stdout


def test_every_command_has_help_that_fits_a_terminal():
    overview = marktun("--help").stdout
    commands = re.findall(r"^  ([a-z]+) ", overview, re.M)
    assert "genkey" in commands
    for command in commands:
        text = marktun(command, "--help").stdout
        assert text.startswith(f"Usage: marktun {command}")
        assert text == marktun("help", command).stdout
        assert [line for line in (overview + text).splitlines() if len(line) > 80] == []


@pytest.mark.parametrize("words, cause", [
    (["genky"], "unknown command 'genky'; did you mean 'genkey'?"),
    (["--verison"], "unknown option '--verison'; did you mean '--version'?"),
    (["xyzzy"], "unknown command 'xyzzy'\n"),
    (["\x1b[2J"], "unknown command '\\x1b[2J'"),
    (["genkey", "--hlep"], "did you mean '--help'?"),
    (["genkey", "extra"], "too many arguments"),
])
def test_bad_usage_names_its_cause(words, cause):
    result = marktun(*words, status=2)
    assert cause in result.stderr and result.stdout == ""


def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        assert "cannot write" in marktun("genkey", stdout=full, status=1).stderr


def test_genkey_prints_distinct_clamped_keys():
    keys = {base64.b64decode(marktun("genkey").stdout) for _ in range(8)}
    assert len(keys) == 8
    assert all(len(key) == 32 and key[0] & 7 == 0 and key[31] >> 6 == 1 for key in keys)


@pytest.mark.parametrize("mode, warns", [(0o644, True), (0o600, False)])
def test_genkey_warns_of_a_file_that_others_can_read(tmp_path, mode, warns):
    with open(tmp_path / "key", "w") as file:
        (tmp_path / "key").chmod(mode)
        assert ("others can read" in marktun("genkey", stdout=file).stderr) == warns


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_pubkey_matches_the_rfc(encoding):
    text = (base64.b64encode(PRIVATE).decode() + "\r\n").encode(encoding)
    assert marktun("pubkey", input=text, text=False).stdout == base64.b64encode(PUBLIC) + b"\n"


@pytest.mark.parametrize("key", [b"", PRIVATE[:31], PRIVATE + b"!", PRIVATE * 200],
                         ids=["empty", "short", "long", "huge"])
def test_pubkey_refuses_what_is_no_key_without_showing_it(key):
    result = marktun("pubkey", input=base64.b64encode(key).decode(), status=2)
    assert "holds no key" in result.stderr and "dwdtCn" not in result.stderr + result.stdout
