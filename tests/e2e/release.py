"""The releases: their programs, built from git history, and the files that they stored."""

import fcntl
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from harness import SOURCE, require_tools, run

CACHE = SOURCE / "build-release"
BUILD_TIMEOUT = 900


class Release(NamedTuple):
    version: str
    commit: str
    has_paths: bool = True  # and incidents

    @property
    def stored(self):
        return SOURCE / "tests" / "release" / self.version / "stored"

    @property
    def interface(self):
        return self.stored.with_name("interface.txt")


RELEASES = [Release("0.1.0", "64fcdd7", has_paths=False), Release("0.2.0", "80695c8")]


def each_release(only=lambda release: True):
    """Runs a test once for each, as its argument `release`."""
    return pytest.mark.parametrize("release", list(filter(only, RELEASES)),
                                   ids=lambda release: release.version)


def build(commit, program):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("git", "-C", SOURCE, "archive", "--output", folder / "source.tar", commit)
        run("tar", "-x", "-f", folder / "source.tar", "-C", folder)
        # Unoptimised, it builds several times as fast, and is quick enough.
        run("cmake", "-S", folder, "-B", folder / "build", "-DBUILD_TESTING=OFF",
            "-DMARKTUN_LTO=OFF", "-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_C_FLAGS_DEBUG=-O0")
        run("cmake", "--build", folder / "build", "-j", os.cpu_count(), timeout=BUILD_TIMEOUT)
        shutil.copy(folder / "build" / "marktun", program.with_suffix(".part"))
    program.with_suffix(".part").rename(program)


def released_program(release=RELEASES[0]):
    """Builds it the first time. Skips where the history does not reach back to it."""
    program = CACHE / f"marktun-{release.commit}"
    if not program.exists():
        require_tools("git", "cmake")
        if run("git", "-C", SOURCE, "cat-file", "-e", f"{release.commit}^{{commit}}",
               status=None).returncode:
            pytest.skip(f"needs the git history back to {release.version}, or {program}")
        CACHE.mkdir(exist_ok=True)
        with open(CACHE / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not program.exists():
                build(release.commit, program)
    return str(program)


def copy_stored(release, folder):
    """Git keeps no permissions, and the keys need theirs."""
    copy = Path(shutil.copytree(release.stored, folder / "stored"))
    for key in copy.rglob("*.key"):
        key.chmod(0o600)
    return copy
