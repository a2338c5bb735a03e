"""Every link in the manual, and every page that the code names, leads somewhere."""

import re

from harness import SOURCE

PAGES = [SOURCE / "README.md", *sorted((SOURCE / "docs").rglob("*.md"))]
CODE = ["CMakeLists.txt", "Containerfile", "dev",
        "common", "etc", "observer-lite", "proxy", "tests"]


def read_prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def list_anchors(page):
    """As GitHub makes them from the headings."""
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"(?m)^#+ (.*)", read_prose(page))}


def exists(file, anchor):
    return file.exists() and (not anchor or anchor in list_anchors(file))


def test_links_between_pages():
    links = [(page, name, anchor) for page in PAGES
             for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", read_prose(page))]
    assert len(links) > len(PAGES)
    assert [f"{page.relative_to(SOURCE)}: {name}#{anchor}" for page, name, anchor in links
            if not exists(page.parent / name if name else page, anchor)] == []


def test_pages_that_the_code_names():
    files = [file for name in CODE for file in (SOURCE / name, *(SOURCE / name).rglob("*"))
             if file.is_file() and "__pycache__" not in file.parts]
    names = [(file, name, anchor) for file in files for name, anchor in re.findall(
        r"\b(docs/[\w/-]+\.\w+)(?:#([\w-]+))?", file.read_text(errors="replace"))]
    assert names
    assert [f"{file.relative_to(SOURCE)}: {name}" for file, name, anchor in names
            if not exists(SOURCE / name, anchor)] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(SOURCE)})" not in readme] == []
