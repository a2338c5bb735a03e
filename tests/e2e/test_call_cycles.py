"""No cycle of calls crosses a folder, and none has more than six files.

The calls are read from the object files' symbols, so no way of declaring a function hides one. A
call through a hook is not among them: that is how a lower part reaches a higher one.
"""

from pathlib import Path, PurePosixPath

import pytest

from harness import MARKTUN, SOURCE, require_tools, run

MOST_FILES = 6


def symbols():
    """For each C file of the product, the symbols that it defines and those that it needs."""
    require_tools("nm")
    objects = {}
    for target in Path(MARKTUN).parent.glob("CMakeFiles/marktun*.dir"):
        for path in target.rglob("*.c.o"):
            source = path.relative_to(target).with_suffix("")
            if (SOURCE / source).exists():
                objects[str(path)] = PurePosixPath(source)
    if not objects:
        pytest.skip("needs the object files of a build")
    defines, needs = {}, {}
    for line in run("nm", "--print-file-name", "--portability", "--extern-only",
                    *objects).stdout.splitlines():
        path, symbol = line.rsplit(": ", 1)
        name, kind = symbol.split()[:2]
        (needs if kind in "Uw" else defines).setdefault(objects[path], set()).add(name)
    return defines, needs


def calls(defines, needs):
    home = {name: file for file, names in defines.items() for name in names}
    return {file: {home[name] for name in names if name in home} for file, names in needs.items()}


def cycles(graph):
    """The largest sets of files in which each reaches every other."""
    def reached(start):
        found, new = set(), {start}
        while new := {callee for file in new for callee in graph.get(file, ())} - found:
            found |= new
        return found

    reach = {file: reached(file) for file in graph}
    return {frozenset(other for other in reach[file] if file in reach.get(other, ()))
            for file in graph if file in reach[file]}


def breaches(graph):
    return [sorted(map(str, cycle)) for cycle in cycles(graph)
            if len(cycle) > MOST_FILES or len({file.parent for file in cycle}) > 1]


def ring(*names):
    files = [PurePosixPath(name) for name in names]
    return {file: {callee} for file, callee in zip(files, files[1:] + files[:1])}


def test_cycles_are_small_and_stay_in_their_folder():
    graph = calls(*symbols())
    callees = graph[PurePosixPath("proxy/daemon/driver.c")]
    assert PurePosixPath("proxy/transport/tunnel.c") in callees
    if found := breaches(graph):
        pytest.fail("\n".join(" ".join(cycle) for cycle in found), pytrace=False)


def test_a_breach_is_found():
    assert breaches(ring("a/x.c", "a/b/y.c"))
    assert breaches(ring(*(f"a/{number}.c" for number in range(MOST_FILES + 1))))
    assert not breaches(ring(*(f"a/{number}.c" for number in range(MOST_FILES))))
