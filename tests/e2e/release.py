"""The first release: its program, built from git history, and the files that it stored.

MARKTUN_RELEASE may name a binary of it that is already built.
"""

import fcntl
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import SOURCE, require_tools, run

COMMIT = "64fcdd7"
CACHE = SOURCE / "build-release"
STORED = SOURCE / "tests" / "release" / "0.1.0" / "stored"
INTERFACE = SOURCE / "tests" / "release" / "0.1.0" / "interface.txt"
BUILD_TIMEOUT = 900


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


def released_program():
    """Builds it the first time. Skips where the history does not reach back to it."""
    if given := os.environ.get("MARKTUN_RELEASE"):
        return str(Path(given).resolve())
    program = CACHE / f"marktun-{COMMIT}"
    if not program.exists():
        require_tools("git", "cmake")
        if run("git", "-C", SOURCE, "cat-file", "-e", f"{COMMIT}^{{commit}}",
               status=None).returncode:
            pytest.skip(f"needs the git history back to the release, {COMMIT}")
        CACHE.mkdir(exist_ok=True)
        with open(CACHE / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not program.exists():
                build(COMMIT, program)
    return str(program)


def copy_stored(folder):
    """Git keeps no permissions, and the keys need theirs."""
    copy = Path(shutil.copytree(STORED, folder / "stored"))
    for key in copy.glob("*.key"):
        key.chmod(0o600)
    return copy
