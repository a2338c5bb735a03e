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
                         ids=["unloadable", "without the functions"])
def test_an_end_without_libipsec_mb_talks_to_one_with_it(pair, sockets, tmp_path, soname, source):
    require_feature("libcrypto")
    require_tools("cc", "ldd")
    assert soname not in run("ldd", MARKTUN).stdout
    (tmp_path / soname).write_text("no library")
    if source:
        run("cc", "-shared", "-o", tmp_path / soname, "-x", "c", "-", input=source)
    assert libraries_chosen(pair, sockets, LD_LIBRARY_PATH=str(tmp_path)) == [
        "libcrypto", "libipsec-mb"]


# Stands for a later version: the installed one's plainest code, under the name for every processor.
NEWER = r"""
#include <dlfcn.h>
#include <stdio.h>
typedef void call();
static call *real(const char *name) { return (call *)dlsym(dlopen("%s", RTLD_NOW), name); }
#define ARGUMENTS void *a, void *b, char *c, void *d, long e, void *f, void *g, long h, \
    char *i, long j
#define KIND(suffix) \
    void aes_gcm_pre_256_##suffix(void *a, void *b) \
    { fputs("the newer one expands a key\n", stderr); real("aes_gcm_pre_256_sse")(a, b); } \
    void aes_gcm_enc_256_##suffix(ARGUMENTS) \
    { real("aes_gcm_enc_256_sse")(a, b, c, d, e, f, g, h, i, j); *i ^= %d; } \
    void aes_gcm_dec_256_##suffix(ARGUMENTS) \
    { real("aes_gcm_dec_256_sse")(a, b, c, d, e, f, g, h, i, j); }
KIND(vaes_avx2) KIND(sse)
"""


@pytest.mark.parametrize("sound", [True, False])
def test_a_newer_libipsec_mb_is_used_if_it_is_sound(pair, sockets, tmp_path, soname, sound):
    require_tools("cc")
    if not soname.endswith(".1"):
        pytest.skip("needs version 1 of libipsec-mb")
    run("cc", "-std=c11", "-shared", "-fPIC", "-o", tmp_path / "libIPSec_MB.so.2", "-x", "c", "-",
        input=NEWER % (soname, not sound))
    assert libraries_chosen(pair, sockets, LD_LIBRARY_PATH=str(tmp_path)) == ["libipsec-mb"] * 2
    # A trial takes one key, and each of the two kinds may be tried. A session takes two more.
    assert (pair.client.process.log().count("the newer one") > 2) == sound


def test_libsodium_serves_where_the_system_gives_libcrypto_no_aes(pair, sockets, tmp_path, soname):
    (tmp_path / soname).write_text("no library")
    config = tmp_path / "openssl.cnf"
    config.write_text("openssl_conf = a\n[a]\nproviders = b\n[b]\nnull = c\n[c]\nactivate = 1\n")
    assert libraries_chosen(pair, sockets, LD_LIBRARY_PATH=str(tmp_path),
                            OPENSSL_CONF=str(config)) == ["libsodium", "libipsec-mb"]
