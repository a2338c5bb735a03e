"""What `cmake --install` leaves. With MARKTUN_TEST_PACKAGES=1, the .deb and a fresh clone too."""

import os
import re
from pathlib import Path

import pytest

from harness import MARKTUN, SOURCE, free_port, marktun, require_tools, run

UNIT = "lib/systemd/system/marktun@.service"
SYSCTL = "lib/sysctl.d/30-marktun.conf"
COMPLETION = "share/bash-completion/completions/marktun"
CONTENTS = ["bin/marktun", "share/man/man1/marktun.1", "share/man/man5/marktun.ini.5", UNIT,
            COMPLETION, SYSCTL, "share/doc/marktun/etc/samples/client.ini",
            "share/doc/marktun/docs/reference/keys.md"]
BUILD_TIMEOUT = 1200

slow = pytest.mark.skipif(not os.environ.get("MARKTUN_TEST_PACKAGES"),
                          reason="builds anew; set MARKTUN_TEST_PACKAGES=1, as .ci/run does")


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    require_tools("cmake")
    folder = tmp_path_factory.mktemp("prefix")
    run("cmake", "--install", Path(MARKTUN).parent, "--prefix", folder)
    return folder


@pytest.fixture(scope="module")
def options():
    """Each command's long options, from its help."""
    commands = re.findall(r"(?m)^  ([a-z]+) ", marktun("--help").stdout)
    return {command: set(re.findall(r"(?m)^  (?:-.,|   ) (--\S+)", marktun(command, "-h").stdout))
            for command in commands}


@pytest.fixture(scope="module")
def package():
    return run(SOURCE / "dev", "package", timeout=BUILD_TIMEOUT).stdout.strip()


def render(page):
    require_tools("groff")
    result = run("groff", "-man", "-Tascii", "-ww", "-P-cbou", "-rLL=100n", page)
    assert result.stderr == ""
    return result.stdout


def complete(prefix, *words):
    script = ('source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
              '_marktun "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"')
    return set(run("bash", "-c", script, prefix / COMPLETION, MARKTUN, *words).stdout.split())


def test_contents(prefix):
    assert [name for name in CONTENTS if not (prefix / name).is_file()] == []


def test_the_manual_has_every_command_and_option(prefix, options):
    text = render(prefix / "share/man/man1/marktun.1")
    sections = dict(re.findall(r"(?ms)^   marktun (\w+)(.*?)(?=^ {0,3}\S)", text))
    assert sections.keys() == options.keys()
    for command, section in sections.items():
        tags = set(re.findall(r"(?m)^ {7}(?:-., )?(--[\w-]+)", section))
        assert tags >= options[command] - {"--help"}


def test_the_config_manual_has_every_key(prefix):
    text = render(prefix / "share/man/man5/marktun.ini.5")
    keys = re.findall(r"(?m)^\| `(\w+)` \|", (SOURCE / "docs/reference/keys.md").read_text())
    assert "q_block (default: 64)" in text and "`" not in text and text.count("DESCRIPTION") == 1
    assert re.findall(r"(?m)^ {7}(\w+) \((?:default|required|this or)", text) == keys


def test_completion(prefix, options):
    assert complete(prefix, "") == {*options, "--help", "--version"}
    assert complete(prefix, "ch") == {"check"}
    assert complete(prefix, "observe", "-i", "lo") >= {"lo"}
    for command, names in options.items():
        assert complete(prefix, command, "-") == names


def test_the_service_is_valid_and_confined(prefix):
    require_tools("systemd-analyze")
    unit = prefix / UNIT
    assert f"ExecStart={prefix}/bin/marktun run" in unit.read_text()
    result = run("systemd-analyze", "verify", "--man=no", unit)
    assert "marktun" not in result.stdout + result.stderr
    # Exposure runs from 0 to 100.
    rating = run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit,
                 status=None)
    if "unrecognized option" in rating.stderr:
        pytest.skip("this systemd-analyze cannot rate a unit file")
    assert rating.returncode == 0, rating.stdout


def test_the_service_gets_full_buffers_without_a_privilege(prefix):
    limits = dict(re.findall(r"(?m)^net\.core\.(\w+) = (\d+)$", (prefix / SYSCTL).read_text()))
    assert min(int(limits["rmem_max"]), int(limits["wmem_max"])) >= 8 << 20
    assert "CAP_NET_ADMIN" not in (prefix / UNIT).read_text()


@slow
def test_the_package_passes_lintian(package):
    require_tools("lintian")
    run("lintian", "--fail-on", "error,warning", "--suppress-tags", "no-copyright-file", package)


@slow
@pytest.mark.xfail(reason="the project has no licence yet")
def test_the_package_has_a_licence(package):
    assert "/usr/share/doc/marktun/copyright" in run("dpkg-deb", "--contents", package).stdout


@slow
def test_the_package(package, tmp_path):
    needed = run("dpkg-deb", "--field", package, "Depends").stdout
    assert "libsodium" in needed and "ipsec" not in needed
    listing = run("dpkg-deb", "--contents", package).stdout.splitlines()
    assert all(re.match(r"[-d]rw.r-.r-. root/root .* \./usr/", line) for line in listing)
    run("dpkg-deb", "--raw-extract", package, tmp_path / "root")
    usr = tmp_path / "root" / "usr"
    packed = [f"{name}.gz" if name.startswith("share/man/") else name for name in CONTENTS]
    assert [name for name in packed if not (usr / name).is_file()] == []
    assert "ExecStart=/usr/bin/marktun run" in (usr / UNIT).read_text()
    assert os.access(tmp_path / "root/DEBIAN/postinst", os.X_OK)
    run(usr / "bin/marktun", "demo", cwd=tmp_path)


def install_from_clone(tmp_path, *choices):
    require_tools("git")
    clone = tmp_path / "clone"
    run("git", "clone", "--quiet", SOURCE, clone)
    run("cmake", "-S", clone, "-B", clone / "build", "-DBUILD_TESTING=OFF",
        f"-DMARKTUN_STRICT={os.environ.get('MARKTUN_STRICT', 'OFF')}", *choices)
    run("cmake", "--build", clone / "build", "-j", os.cpu_count(), timeout=BUILD_TIMEOUT)
    run("cmake", "--install", clone / "build", "--prefix", tmp_path / "prefix")
    run("rm", "-rf", clone)
    return tmp_path / "prefix/bin/marktun"


@slow
def test_a_fresh_clone(tmp_path):
    run(install_from_clone(tmp_path), "demo", cwd=tmp_path)


@slow
def test_a_build_without_the_optional_libraries(tmp_path):
    features = "PCAP", "ZLIB", "ZSTD", "MICROHTTPD", "SQLITE", "LIBCRYPTO", "NFTABLES", "IPSEC_MB"
    program = install_from_clone(tmp_path, *(f"-DMARKTUN_WITH_{name}=OFF" for name in features))
    libraries = run("ldd", program).stdout
    assert not re.search("libpcap|libz|libmicrohttpd|libsqlite|libcrypto|libnft", libraries)
    run(program, "demo", "--pcap", "tap.pcap", cwd=tmp_path)

    run(program, "observe", "tap.pcap", cwd=tmp_path)
    assert "libpcap" in run(program, "observe", "-i", "lo", status=1).stderr
    run("gzip", "tap.pcap", cwd=tmp_path)
    assert "zlib" in run(program, "observe", "tap.pcap.gz", cwd=tmp_path, status=1).stderr

    run(program, "init", f"127.0.0.1:{free_port()}", "-s", f"a={free_port()}", cwd=tmp_path)
    with open(tmp_path / "link-client.ini", "a") as config:
        config.write(f"[global]\nmetrics = 127.0.0.1:{free_port()}\n")
    result = run(program, "run", "link-client.ini", cwd=tmp_path, status=None, timeout=30)
    assert result.returncode in (1, 2) and "libmicrohttpd" in result.stderr
