"""Small libraries that change what one process sees of its host."""

import os
from pathlib import Path

from harness import require_tools, run


def preloading(name, folder):
    """Builds NAME.c in `folder`, and returns an environment that preloads it."""
    require_tools("cc")
    library = folder / f"{name}.so"
    run("cc", "-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64", "-shared", "-fPIC", "-o", library,
        Path(__file__).with_name(f"{name}.c"))
    sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return {**os.environ, "LD_PRELOAD": str(library), "ASAN_OPTIONS": sanitizer}
