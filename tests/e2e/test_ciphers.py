"""The library of AES-GCM is chosen at run time, and the program needs none of the optional ones."""

import ctypes.util
import os
import re
from pathlib import Path

import pytest

from applications import MIB, check_echo
from harness import MARKTUN, require_feature, require_tools, run


@pytest.fixture
def soname():
    require_feature("ipsec_mb")
    if not re.search(r"\baes\b", Path("/proc/cpuinfo").read_text()):
        pytest.skip("needs a processor with AES")
    return ctypes.util.find_library("IPSec_MB") or pytest.skip("needs libipsec-mb")


def libraries_chosen(pair, sockets, **environment):
    """The client's, which runs with this environment, and the server's."""
    port = pair.add_service("echo", sockets.tcp_server())
    pair.configure(cipher="aes256gcm")
    pair.server.start()
    pair.client.start(env={**os.environ, **environment})
    check_echo(sockets.connect(port), MIB)
    sites = pair.client, pair.server
    for site in sites:
        site.process.wait_for_log("aes256gcm comes from ")
    return [re.search(r"comes from (\S+)", site.process.log())[1] for site in sites]


@pytest.mark.parametrize("source", [None, "unsigned imb_get_version(void) { return 0x1ff00; }"],
                         ids=["unloadable", "another version"])
def test_an_end_without_libipsec_mb_talks_to_one_with_it(pair, sockets, tmp_path, soname, source):
    require_feature("libcrypto")
    require_tools("cc", "ldd")
    assert soname not in run("ldd", MARKTUN).stdout
    (tmp_path / soname).write_text("no library")
    if source:
        run("cc", "-shared", "-o", tmp_path / soname, "-x", "c", "-", input=source)
    assert libraries_chosen(pair, sockets, LD_LIBRARY_PATH=str(tmp_path)) == [
        "libcrypto", "libipsec-mb"]


def test_libsodium_serves_where_the_system_gives_libcrypto_no_aes(pair, sockets, tmp_path, soname):
    (tmp_path / soname).write_text("no library")
    config = tmp_path / "openssl.cnf"
    config.write_text("openssl_conf = a\n[a]\nproviders = b\n[b]\nnull = c\n[c]\nactivate = 1\n")
    assert libraries_chosen(pair, sockets, LD_LIBRARY_PATH=str(tmp_path),
                            OPENSSL_CONF=str(config)) == ["libsodium", "libipsec-mb"]
